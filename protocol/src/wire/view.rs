//! What the allocator in the filter is asked, and what it answers.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Rate;

use super::Loan;
use crate::{BudgetId, Epoch, PerClass, RegionId};

/// The reports of the regions that hear each other, arranged for the allocator.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct View {
    /// The epoch that loans are wanted for.
    pub epoch: Epoch,
    /// The regions that pool their stakes, in name order.
    pub regions: Vec<RegionId>,
    /// The regions whose stakes the others share out in that epoch.
    pub failed: Vec<RegionId>,
    /// The budgets that are busy in any region of the pool.
    pub budgets: Vec<Contest>,
}

/// One budget in a [`View`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Contest {
    /// Which budget.
    pub budget: BudgetId,
    /// In the view's order. A region that did not report the budget keeps its stake out of the pool.
    pub reports: Vec<Option<Report>>,
}

/// What one region said of one budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    /// Its smoothed demand, as far as the budgets within this one have room, and its refill.
    pub demand: PerClass<Rate>,
    /// Its normal demand, once `surge` has learned it.
    pub normal: Option<PerClass<Rate>>,
}

/// The allocator's answer to a [`View`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposal {
    /// The view's epoch.
    pub epoch: Epoch,
    /// The view's regions.
    pub regions: Vec<RegionId>,
    /// One for each of the view's budgets that the proposer knows.
    pub budgets: Vec<Proposed>,
}

/// One budget in a [`Proposal`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Proposed {
    /// Which budget.
    pub budget: BudgetId,
    /// Each reporting region's part, in the proposal's order.
    pub split: Vec<Option<PerClass<Rate>>>,
    /// What the proposer's region is to lend.
    pub loans: Vec<Loan>,
}
