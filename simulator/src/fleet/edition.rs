//! One config as proxies are given it, and which of the fleet's budgets it has.

use std::collections::BTreeMap;

use serde_json::Value;
use tidegate_allocator::{Rate, apportion};
use tidegate_protocol::BudgetId;
use tidegate_protocol::config::{Budget, Config, ConfigError};

pub struct Edition {
    /// Without its `region`.
    pub json: Vec<u8>,
    pub config: Config,
    /// Whether its `gossip.cluster` is the one that leads to the endpoint.
    pub finds_endpoint: bool,
    /// Where it has each budget of the fleet's first config.
    places: Vec<Option<usize>>,
}

impl Edition {
    /// A budget of the `first` config is known again by its name, else by a domain, else by its place.
    pub fn new(json: &Value, first: &Config) -> Result<Self, ConfigError> {
        let config = Config::from_json(json.to_string().as_bytes())?;
        let mut json = json.clone();
        if let Some(fields) = json.as_object_mut() {
            fields.remove("region");
        }
        let by_id: BTreeMap<_, _> = config.budgets.iter().map(|b| b.id).zip(0..).collect();
        let has_as_many = config.budgets.len() == first.budgets.len();
        let place = |(index, budget): (usize, &Budget)| {
            let mut domains = budget.domains.iter();
            (by_id.get(&budget.id).copied())
                .or_else(|| domains.find_map(|domain| config.budget_for(domain.as_bytes())))
                .or(has_as_many.then_some(index))
        };
        let cluster = |config: &Config| config.gossip.as_ref().map(|g| g.cluster.clone());
        Ok(Self {
            json: json.to_string().into_bytes(),
            finds_endpoint: cluster(&config) == cluster(first),
            places: first.budgets.iter().enumerate().map(place).collect(),
            config,
        })
    }

    /// Its own index for one of the fleet's budgets.
    pub fn place(&self, budget: usize) -> Option<usize> {
        self.places[budget]
    }

    /// Each region's stake in the budget of that name.
    pub fn stakes(&self, name: BudgetId) -> Vec<Rate> {
        let budget = self.config.budgets.iter().find(|budget| budget.id == name);
        let weights: Vec<u64> = self.config.regions.iter().map(|r| r.weight).collect();
        apportion(budget.map_or(Rate::ZERO, |budget| budget.rate), &weights)
    }

    pub fn budget(&self, budget: usize) -> Option<&Budget> {
        Some(&self.config.budgets[self.place(budget)?])
    }
}
