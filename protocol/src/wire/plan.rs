//! What a proxy may admit.

use serde::{Deserialize, Serialize};
use tidegate_allocator::{Rate, Share};

use crate::origin::InForce;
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

/// A proxy's part of its region's limit for one budget, until it falls back on the plan's [`Shares`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slice {
    /// Which budget.
    pub budget: BudgetId,
    /// In the plan's epoch.
    pub planned: PerClass<Rate>,
    /// In the epoch after it.
    pub bridge: Rate,
    /// The classes whose demand in the fleet has lately been over their share.
    pub is_over: PerClass<bool>,
    /// The classes whose savings are short beside that, and so lend the other nothing from a bucket.
    pub is_guarded: PerClass<bool>,
    /// The budget above that is short, if the slice is cut to this one's share of that.
    pub cut_by: Option<BudgetId>,
    /// How much of the budget is in force, if it follows its origin and is lowered.
    pub lowered: Option<InForce>,
}

impl Plan {
    /// The budget's own slice, if it has one.
    pub fn slice(&self, budget: BudgetId) -> Option<&Slice> {
        let found = self.slices.binary_search_by_key(&budget, |s| s.budget);
        self.slices.get(found.ok()?)
    }

    /// The rate of both classes together, for a budget in which the region has `stake`.
    pub fn rate(&self, budget: BudgetId, stake: Rate, stage: Stage) -> Rate {
        match (self.slice(budget), stage) {
            (None, _) | (_, Stage::Fallback) => self.shares.at(stage).of(stake),
            (Some(slice), Stage::Planned) => slice.planned.total(),
            (Some(slice), Stage::Bridge) => slice.bridge,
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
