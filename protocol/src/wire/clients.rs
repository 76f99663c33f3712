//! What proxies tell of their clients for operators. Nothing is decided by it.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Rate;

use crate::{BudgetId, Class, ClientId, Time};

/// One epoch of one proxy.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClientsReport {
    /// When it was collected, on the proxy's monotonic clock, so that it is counted once.
    pub collected: Time,
    /// The heaviest of those that are flooding a budget.
    pub heavy: Vec<Heavy>,
    /// The quotas that had any requests, in id order.
    pub quotas: Vec<(BudgetId, Tally)>,
}

/// Requests, by what was decided of them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tally {
    /// Within the limit.
    pub admitted: u64,
    /// Over it, and stopped.
    pub refused: u64,
    /// Over it, and let through because it is not fully enforced.
    pub would_refuse: u64,
}

impl Tally {
    /// Those that went on to the origin.
    pub fn passed(self) -> u64 {
        self.admitted.saturating_add(self.would_refuse)
    }

    /// Those that were over the limit, whether or not they were stopped.
    pub fn over(self) -> u64 {
        self.refused.saturating_add(self.would_refuse)
    }
}

impl std::ops::Add for Tally {
    type Output = Self;

    fn add(mut self, other: Self) -> Self {
        self += other;
        self
    }
}

impl std::ops::AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.admitted = self.admitted.saturating_add(other.admitted);
        self.refused = self.refused.saturating_add(other.refused);
        self.would_refuse = self.would_refuse.saturating_add(other.would_refuse);
    }
}

/// One of a flooded budget's heaviest clients, at one proxy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Heavy {
    /// Which budget.
    pub budget: BudgetId,
    /// Which class.
    pub class: Class,
    /// Who.
    pub client: ClientId,
    /// Its demand over about the last minute of the flood.
    pub demand: Rate,
}
