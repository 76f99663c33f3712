//! What clients have spent of their quotas, and who is heaviest in a flood.
//!
//! No spending is ever counted twice, or dated later than it happened. So whatever is lost or late,
//! a tab is no longer than the true one, and a client that keeps to its quota is not refused.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Rate;

use super::Instance;
use crate::quota::{Allowance, Nanos, TabId};
use crate::{BudgetId, Class, ClientId, Epoch, RegionId, Span, Time};

/// What a proxy tells of its clients.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ClientsReport {
    /// What they have spent, until the endpoint has taken it.
    pub spending: Option<Spending>,
    /// The heaviest of those that are flooding a budget.
    pub heavy: Vec<Heavy>,
    /// The [`Debts::epoch`] that it last got.
    pub knows: Option<Epoch>,
}

/// What a proxy's clients spent between two readings of its monotonic clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spending {
    /// The one endpoint that may count it, however often it is sent.
    pub to: Instance,
    /// None of the requests arrived before this.
    pub from: Time,
    /// Later in each one that a proxy sends.
    pub until: Time,
    /// In the order of their tabs.
    pub rows: Vec<Spent>,
}

/// One client's requests under one quota.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spent {
    /// Whose.
    pub tab: TabId,
    /// What it is allowed.
    pub allowance: Allowance,
    /// How many there were.
    pub tries: Tries,
    /// Whether it had a tab already, as one of a crowd of new clients has not.
    pub is_regular: bool,
}

/// Requests under a quota. Those that something else refused are left out.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tries {
    /// Within it, and so spent.
    pub admitted: u32,
    /// Over it.
    pub refused: u32,
}

impl Tries {
    /// All of them.
    pub fn total(self) -> u32 {
        self.admitted.saturating_add(self.refused)
    }
}

impl std::ops::AddAssign for Tries {
    fn add_assign(&mut self, other: Self) {
        self.admitted = self.admitted.saturating_add(other.admitted);
        self.refused = self.refused.saturating_add(other.refused);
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

/// The long tabs that an endpoint tells its proxies of in one epoch.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Debts {
    /// Which epoch.
    pub epoch: Epoch,
    /// In the order of their tabs.
    pub rows: Vec<Debt>,
}

/// One client's tab with the whole fleet.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Debt {
    /// Whose.
    pub tab: TabId,
    /// The time in which it earns one request.
    pub interval: Nanos,
    /// How long the tab is, as the reply leaves.
    pub owed: Nanos,
    /// Its requests to the whole fleet in the last epoch, if any was refused. Else zero.
    pub tries: u32,
}

/// What a region's notable clients have spent since it last said. It travels with one record.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct QuotaReport {
    /// That record's region.
    pub origin: RegionId,
    /// And its epoch.
    pub epoch: Epoch,
    /// Tells it from any other of that region, so that it is counted once.
    pub serial: u64,
    /// How long before its message it was sealed.
    pub age: Span,
    /// By what the clients are allowed.
    pub rows: Vec<(Allowance, Vec<TabUpdate>)>,
}

/// One client in a [`QuotaReport`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TabUpdate {
    /// Whose.
    pub tab: TabId,
    /// Its requests.
    pub tries: Tries,
    /// None of them came more than so many tenths of a second before the seal.
    pub tenths: u32,
}
