//! What a request pays to each tree of budgets, when that is more than one cost in requests.

use tidegate_protocol::config::{Config, Stop};
use tidegate_protocol::matching::{Facts, View};
use tidegate_protocol::{Unit, limits};

use super::bucket::Rank;
use super::{BudgetClaim, cost};

/// What a request says of how much it will take, beyond its own budget's cost.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Sizes {
    /// Its `content-length`.
    pub body: Option<u64>,
    /// Its cost in each tree above its own. One that is left out is 1.
    pub costs_above: Vec<u32>,
}

/// What a request pays to each level of one tree, or to one quota.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Item {
    /// What the config's `cost` gives it, which is 1 without one.
    pub stated: u32,
    /// What it pays to be admitted. In tokens, that is a reservation.
    pub cost: u32,
    /// How heavy its client is there, if the config tells clients apart.
    pub rank: Option<Rank>,
}

/// A request's items, by [tree](Stop::tree).
pub type Bill = [Item; limits::DEPTH];

impl Sizes {
    #[inline]
    pub(super) fn read(
        config: &Config,
        claim: Option<BudgetClaim>,
        request: &View<'_, impl Facts>,
    ) -> Option<Box<Self>> {
        if !config.needs_sizes {
            return None;
        }
        let cost = |stop: Stop| {
            let budget = config.budget_of(stop.level);
            let burst = || cost::least_burst(config, budget);
            cost::under(&config.budgets[budget].costs, request, burst).unwrap_or(1)
        };
        let bases = claim.into_iter().flat_map(|it| config.bases(it.budget));
        let costs_above = Vec::from_iter(bases.skip(1).map(cost));
        let length = str::from_utf8(request.facts.header("content-length")).ok();
        let body = length.and_then(|length| length.parse().ok());
        Some(Box::new(Self { body, costs_above }))
    }

    /// The bill of a request with a `cost` in its own `budget`, and an `estimate` of its tokens.
    pub(crate) fn bill(&self, config: &Config, budget: usize, cost: u32, estimate: u32) -> Bill {
        let mut bill = Bill::default();
        let mut costs = [cost].into_iter().chain(self.costs_above.iter().copied());
        for stop in config.bases(budget) {
            let (budget, stated) = (config.budget_of(stop.level), costs.next().unwrap_or(1));
            let burst = cost::least_burst(config, budget);
            bill[stop.tree] = Item::new(config.budgets[budget].unit, stated, estimate, burst);
        }
        bill
    }
}

impl Item {
    /// For a `cost` in requests.
    pub fn of(cost: u32) -> Self {
        Self::new(Unit::Requests, cost, 0, 0)
    }

    /// A reservation is a `burst` at most, so that a full bucket admits any request. The rest is
    /// owed once the response has shown it to be real.
    pub fn new(unit: Unit, stated: u32, estimate: u32, burst: u32) -> Self {
        let cost = match (unit, stated) {
            (Unit::Requests, _) => stated,
            (Unit::Tokens, 1) => estimate.min(burst).max(1),
            (Unit::Tokens, _) => stated.min(burst).max(1),
        };
        let rank = None;
        Self { stated, cost, rank }
    }
}
