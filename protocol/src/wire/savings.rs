//! How a region's burst gathers at its endpoint, and passes from one endpoint to the next.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Rate;

use super::Instance;
use crate::tokens::Amount;
use crate::{BudgetId, Epoch, PerClass, Span};

/// A budget with a smaller burst has no savings: one class's part of them might not hold a request.
pub const LEAST_SAVED_BURST: u64 = 4;

/// A proxy's part in its region's savings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavingsReport {
    /// Under the plan that the call names, it keeps only a quarter of its burst.
    pub is_saving: bool,
    /// What it has just taken out of its buckets. A deposit is never sent again.
    pub deposits: Vec<(BudgetId, PerClass<Amount>)>,
    /// The requests that it held, in the time of the call's counts.
    pub waits: Vec<(BudgetId, Waits)>,
    /// What an endpoint that stopped has left with it.
    pub handover: Option<Handover>,
}

/// Some requests that were held.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Waits {
    /// How many.
    pub requests: u64,
    /// Their waits, added up.
    pub total: Span,
    /// The longest of them.
    pub longest: Span,
}

impl std::ops::AddAssign for Waits {
    fn add_assign(&mut self, other: Self) {
        self.requests = self.requests.saturating_add(other.requests);
        self.total = self.total + other.total;
        self.longest = self.longest.max(other.longest);
    }
}

/// One proxy's part of what an endpoint leaves when it stops. It is given out once.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Handover {
    /// The endpoint that stopped.
    pub from: Instance,
    /// The first other one that has answered the proxy. It alone may take this, however often it is sent.
    pub to: Option<Instance>,
    /// The epoch of its last plans. Only one proxy is told, so only one endpoint takes over at once.
    pub last_plan: Option<Epoch>,
    /// The proxy's part of the savings of each budget that was in use.
    pub savings: Vec<(BudgetId, PerClass<Amount>)>,
    /// How long it had been saving for the others.
    pub saved_for: Span,
}

/// A budget whose savings have room.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Collect {
    /// Which budget.
    pub budget: BudgetId,
    /// It has just come into use, so a proxy may still have the burst that it started with.
    pub is_first: bool,
}

/// The rates that would bring a region's savings to their levels in a flood.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refill {
    /// For a class that has less than its level.
    pub lack: PerClass<Rate>,
    /// For one that has more, and can live on that while the flood has the rate.
    pub excess: PerClass<Rate>,
}

impl Refill {
    /// What a region wants in all, if its requests make that `demand`.
    pub fn added_to(self, demand: PerClass<Rate>) -> PerClass<Rate> {
        PerClass::from_fn(|class| demand[class] + self.lack[class] - self.excess[class])
    }
}

/// What a region could advance of one budget.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spare {
    /// Which budget.
    pub budget: BudgetId,
    /// To either class, now.
    pub now: PerClass<Amount>,
    /// And besides that, to a [light](super::Ask::is_light) ask.
    pub set_aside: PerClass<Amount>,
    /// What its last collection brought in for either class, and so about what the next will.
    pub income: PerClass<Amount>,
}
