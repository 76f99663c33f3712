//! What one proxy may be enforcing.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::wire::Stage;
use tidegate_protocol::{BudgetId, Epoch};

use super::sealed::Sealed;

/// Every plan that a proxy may be enforcing. Any reply can be lost, so until it confirms the latest
/// it may be on an earlier one's fallback.
#[derive(Debug)]
pub struct Plans {
    latest: Option<Sealed>,
    earlier: Share,
}

impl Plans {
    /// For a proxy that has not said what it takes, and so may be taking everything.
    pub fn unknown() -> Self {
        Self {
            latest: None,
            earlier: Share::ALL,
        }
    }

    pub fn latest(&self) -> Option<&Sealed> {
        self.latest.as_ref()
    }

    pub fn seal(&mut self, plan: Sealed) {
        self.retire_latest();
        self.latest = Some(plan);
    }

    /// The most that it may take of a budget in a later `epoch`, if it gets no further plan.
    pub fn rate(&self, budget: BudgetId, stake: Rate, epoch: Epoch) -> Rate {
        let latest = |plan: &Sealed| plan.rate(budget, stake, stage(plan, epoch));
        (self.latest().map_or(Rate::ZERO, latest)).max(self.earlier.of(stake))
    }

    /// The same for many budgets with their `stakes`, in id order.
    pub fn rates(&self, stakes: &[(BudgetId, Rate)], epoch: Epoch) -> Vec<Rate> {
        let earlier = stakes.iter().map(|&(_, stake)| self.earlier.of(stake));
        let Some(plan) = self.latest() else {
            return earlier.collect();
        };
        let both = plan.rates(stakes, stage(plan, epoch)).zip(earlier);
        both.map(|(latest, earlier)| latest.max(earlier)).collect()
    }

    /// The same for any budget and any later epoch, as a part of the stake.
    pub fn fallback(&self) -> Share {
        let latest = self.latest().map(|plan| plan.shares.fallback);
        self.earlier.max(latest.unwrap_or_default())
    }

    /// Takes a proxy's report that it has the plan for an epoch, or else takes only its `fallback`.
    pub fn confirm(&mut self, planned: Option<Epoch>, fallback: Share) {
        if planned.is_none() {
            self.earlier = fallback;
        } else if self.latest().map(|plan| plan.epoch) == planned {
            self.earlier = Share::NONE;
        }
    }

    pub fn retire_latest(&mut self) {
        self.earlier = self.fallback();
        self.latest = None;
    }
}

fn stage(plan: &Sealed, later: Epoch) -> Stage {
    if later == plan.epoch + 1 {
        Stage::Bridge
    } else {
        Stage::Fallback
    }
}
