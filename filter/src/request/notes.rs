//! What workers note of their clients in an epoch, for the endpoint to show.

use serde::{Deserialize, Serialize};
use tidegate_protocol::wire::{Heavy, Tally};
use tidegate_protocol::{BudgetId, keep_heaviest, limits};

use crate::rows;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notes {
    /// In id order.
    pub quotas: Vec<(BudgetId, Tally)>,
    pub heavy: Vec<Heavy>,
}

impl Notes {
    pub fn is_empty(&self) -> bool {
        self.quotas.is_empty() && self.heavy.is_empty()
    }

    pub fn count(&mut self, quota: BudgetId, tally: Tally) {
        *rows::entry(&mut self.quotas, quota, Tally::default) += tally;
    }

    /// Adds another worker's. Each has the whole proxy's heavy clients, so the later's stand.
    pub fn merge(&mut self, later: &Self) {
        rows::add(&mut self.quotas, &later.quotas);
        let flood = |it: &Heavy| (it.budget, it.class);
        let floods = || later.heavy.chunk_by(|a, b| flood(a) == flood(b));
        (self.heavy).retain(|it| floods().all(|rows| flood(&rows[0]) != flood(it)));
        self.heavy.extend(&later.heavy);
        keep_heaviest(&mut self.heavy, limits::TOLD_HEAVY, |it| {
            it.demand.micro_rpm()
        });
    }
}
