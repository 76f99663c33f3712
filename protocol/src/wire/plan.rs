//! What a proxy may admit.

use serde::{Deserialize, Serialize};
use tidegate_allocator::{Rate, Share};

use crate::{BudgetId, Epoch, PerClass};

/// One proxy's sealed slices for one epoch, and what it may take if no further plan comes.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Plan {
    /// The epoch that it is for.
    pub epoch: Epoch,
    /// For every budget without a slice of its own.
    pub shares: Shares,
    /// For the budgets that are on loan or too busy to divide evenly, in id order.
    pub slices: Vec<Slice>,
}

/// How old a proxy's latest plan is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Stage {
    /// It is for this epoch.
    Planned,
    /// It was for the last epoch. The region may have lent for this one before its endpoint fell
    /// silent, so the proxy takes only what the endpoint promised not to lend.
    Bridge,
    /// It is older, and the region has no loans out.
    Fallback,
}

/// A proxy's parts of its region's stake in any quiet budget, one for each [`Stage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shares {
    /// In the plan's epoch.
    pub planned: Share,
    /// In the epoch after it.
    pub bridge: Share,
    /// From then on.
    pub fallback: Share,
}

/// A proxy's part of its region's limit for one budget, at each [`Stage`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slice {
    /// Which budget.
    pub budget: BudgetId,
    /// In the plan's epoch.
    pub planned: PerClass<Rate>,
    /// In the epoch after it.
    pub bridge: Rate,
    /// From then on, as a part of the plain stake. Only the first release's endpoints give another
    /// than the plan's [`Shares`] do.
    pub fallback: Share,
}

/// The parts of the plain stakes that a proxy takes when it has no plan.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Fallback {
    /// Of any budget that is not listed.
    pub share: Share,
    /// In id order.
    pub budgets: Vec<(BudgetId, Share)>,
}

impl Plan {
    /// The budget's own slice, if it has one.
    pub fn slice(&self, budget: BudgetId) -> Option<&Slice> {
        let found = self.slices.binary_search_by_key(&budget, |s| s.budget);
        self.slices.get(found.ok()?)
    }

    /// What is left of this plan at [`Stage::Fallback`].
    pub fn fallback(&self) -> Fallback {
        Fallback {
            share: self.shares.fallback,
            budgets: self.slices.iter().map(|s| (s.budget, s.fallback)).collect(),
        }
    }

    /// The rate of both classes together, for a budget in which the region has `stake`.
    pub fn rate(&self, budget: BudgetId, stake: Rate, stage: Stage) -> Rate {
        match (self.slice(budget), stage) {
            (None, _) => self.shares.at(stage).of(stake),
            (Some(slice), Stage::Planned) => slice.planned.total(),
            (Some(slice), Stage::Bridge) => slice.bridge,
            (Some(slice), Stage::Fallback) => slice.fallback.of(stake),
        }
    }
}

impl Shares {
    /// The share at `stage`.
    pub fn at(self, stage: Stage) -> Share {
        match stage {
            Stage::Planned => self.planned,
            Stage::Bridge => self.bridge,
            Stage::Fallback => self.fallback,
        }
    }
}

impl Fallback {
    /// The part of one budget's stake.
    pub fn of(&self, budget: BudgetId) -> Share {
        let found = self.budgets.binary_search_by_key(&budget, |&(id, _)| id);
        let listed = found.ok().and_then(|index| self.budgets.get(index));
        listed.map_or(self.share, |&(_, share)| share)
    }

    /// The most that a proxy can take if it holds either of the two.
    pub fn or(&self, other: &Self) -> Self {
        let listed = self.budgets.iter().chain(&other.budgets);
        let mut budgets: Vec<_> = listed
            .map(|&(id, _)| (id, self.of(id).max(other.of(id))))
            .collect();
        budgets.sort();
        budgets.dedup();
        Self {
            share: self.share.max(other.share),
            budgets,
        }
    }
}
