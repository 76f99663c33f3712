//! What one proxy may be enforcing.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::wire::{Fallback, Plan, Stage};
use tidegate_protocol::{BudgetId, Epoch, limits};

/// Every plan that a proxy may be enforcing. Any reply can be lost, so until it confirms the latest
/// it may be on an earlier one.
#[derive(Debug)]
pub struct Plans {
    latest: Option<Plan>,
    earlier: Option<Fallback>,
}

impl Plans {
    /// For a proxy that has not said what it takes, and so may be taking everything.
    pub fn unknown() -> Self {
        let everything = Fallback {
            share: Share::ALL,
            budgets: Vec::new(),
        };
        Self {
            latest: None,
            earlier: Some(everything),
        }
    }

    pub fn latest(&self) -> Option<&Plan> {
        self.latest.as_ref()
    }

    pub fn seal(&mut self, plan: Plan) {
        self.retire_latest();
        self.latest = Some(plan);
    }

    /// The most that it may take of a budget in a later `epoch`, if it gets no further plan.
    pub fn rate(&self, budget: BudgetId, stake: Rate, epoch: Epoch) -> Rate {
        let latest = self
            .latest()
            .map(|p| p.rate(budget, stake, stage(p, epoch)));
        let earlier = self.earlier.as_ref().map(|held| held.of(budget).of(stake));
        latest.max(earlier).unwrap_or_default()
    }

    /// The same, for any budget without a slice of its own.
    pub fn share(&self, epoch: Epoch) -> Share {
        let latest = self.latest().map(|plan| plan.shares.at(stage(plan, epoch)));
        let earlier = self.earlier.as_ref().map(|held| held.share);
        latest.max(earlier).unwrap_or_default()
    }

    /// The most that it may take from then on.
    pub fn fallback(&self) -> Fallback {
        match (self.latest().map(Plan::fallback), &self.earlier) {
            (Some(latest), Some(earlier)) => latest.or(earlier),
            (latest, earlier) => latest.or_else(|| earlier.clone()).unwrap_or_default(),
        }
    }

    pub fn confirm(&mut self, planned: Option<Epoch>, fallback: Option<Fallback>) {
        if let Some(mut fallback) = fallback {
            fallback.budgets.truncate(limits::BUDGETS);
            fallback.budgets.sort();
            self.earlier = Some(fallback);
        } else if self
            .latest()
            .is_some_and(|plan| Some(plan.epoch) == planned)
        {
            self.earlier = None;
        }
    }

    pub fn retire_latest(&mut self) {
        self.earlier = Some(self.fallback());
        self.latest = None;
    }
}

fn stage(plan: &Plan, later: Epoch) -> Stage {
    if later == plan.epoch + 1 {
        Stage::Bridge
    } else {
        Stage::Fallback
    }
}
