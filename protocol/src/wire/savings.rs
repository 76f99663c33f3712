//! What is appended to each epoch's messages, so that a region's burst can gather at its endpoint.

use serde::{Deserialize, Serialize};

use super::{Call, Exchange, ExchangeReply, Extended, ProxyCall, ProxyReply};
use crate::tokens::Amount;
use crate::{BudgetId, PerClass, Span};

/// A budget with a smaller burst has no savings: one class's part of them might not hold a request.
pub const LEAST_SAVED_BURST: u64 = 4;

/// A [`ProxyCall`] from a proxy that can hold requests.
pub type SavingCall = Extended<ProxyCall, SavingsReport>;

impl Call for SavingCall {
    const KIND: u8 = ProxyCall::KIND;
    const PATH: &str = ProxyCall::PATH;
    type Reply = Extended<ProxyReply, SavingsOrders>;
}

/// An [`Exchange`] from an endpoint that gives advances. With its own record come its savings in
/// that record's budgets; one that is left out has none.
pub type SavingExchange = Extended<Exchange, Vec<Spare>>;

impl Call for SavingExchange {
    const KIND: u8 = Exchange::KIND;
    const PATH: &str = Exchange::PATH;
    type Reply = Extended<ExchangeReply, Vec<Spare>>;
}

/// A proxy's part in its region's savings.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavingsReport {
    /// Under the plan that the call names, it keeps only a quarter of its burst.
    pub is_saving: bool,
    /// What it has just taken out of its buckets. A deposit is never sent again.
    pub deposits: Vec<(BudgetId, PerClass<Amount>)>,
    /// The requests that it held, in the time of the call's counts.
    pub waits: Vec<(BudgetId, Waits)>,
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

/// Tells a proxy to save, under the plan that comes with it, and what to do for the savings next.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct SavingsOrders {
    /// The budgets that do not save under that plan, because they are flooded. In id order.
    pub flooded: Vec<BudgetId>,
    /// The next call is to bring what these budgets' buckets can spare.
    pub collect: Vec<Collect>,
    /// The proxy's part of the savings of budgets that have just become flooded.
    pub refunds: Vec<(BudgetId, PerClass<Amount>)>,
}

/// A budget whose savings have room.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Collect {
    /// Which budget.
    pub budget: BudgetId,
    /// They are nearly spent, so a bucket is to keep only the high class's reserve.
    pub is_short: bool,
}

/// What a region could advance of one budget.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spare {
    /// Which budget.
    pub budget: BudgetId,
    /// To either class, now.
    pub now: PerClass<Amount>,
    /// What its last collection brought in, and so about what the next will.
    pub income: Amount,
}
