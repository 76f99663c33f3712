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
    /// The other way round.
    owners: BTreeMap<usize, usize>,
}

impl Edition {
    /// A budget of the `first` config is known again by its name, else by a domain, else by one
    /// that is within it, else by its place.
    pub fn new(json: &Value, first: &Config) -> Result<Self, ConfigError> {
        let config = Config::from_json(json.to_string().as_bytes())?;
        let mut json = json.clone();
        if let Some(fields) = json.as_object_mut() {
            fields.remove("region");
        }
        let by_id: BTreeMap<_, _> = config.budgets.iter().map(|b| b.id).zip(0..).collect();
        let has_as_many = config.budgets.len() == first.budgets.len();
        let place = |(index, budget): (usize, &Budget)| {
            let mut domains = budget
                .domains
                .iter()
                .filter(|_| first.budgets[index].scope.is_whole());
            (by_id.get(&budget.id).copied())
                .or_else(|| domains.find_map(|domain| config.budget_for(domain.as_bytes())))
        };
        let mut places: Vec<_> = first.budgets.iter().enumerate().map(place).collect();
        for index in 0..places.len() {
            let above = places[index]
                .into_iter()
                .flat_map(|place| config.chain(place));
            for (level, place) in first.chain(index).zip(above) {
                places[level].get_or_insert(place);
            }
        }
        for (index, place) in places.iter_mut().enumerate() {
            *place = place.or(has_as_many.then_some(index));
        }
        let cluster = |config: &Config| config.gossip.as_ref().map(|g| g.cluster.clone());
        Ok(Self {
            json: json.to_string().into_bytes(),
            finds_endpoint: cluster(&config) == cluster(first),
            owners: (places.iter().zip(0..))
                .filter_map(|(&place, index)| Some((place?, index)))
                .collect(),
            places,
            config,
        })
    }

    /// Its own index for one of the fleet's budgets.
    pub fn place(&self, budget: usize) -> Option<usize> {
        self.places[budget]
    }

    /// The fleet's budgets that a request for one of them draws on under this config, and their places.
    pub fn chain(&self, budget: usize) -> impl Iterator<Item = (usize, usize)> {
        let own = self.place(budget);
        let above = own
            .into_iter()
            .flat_map(|own| self.config.chain(own).skip(1));
        let above = above.filter_map(|place| Some((*self.owners.get(&place)?, place)));
        own.map(|own| (budget, own)).into_iter().chain(above)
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
