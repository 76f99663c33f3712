//! What an endpoint knows of quotas and their clients.

use serde::{Deserialize, Serialize};

use crate::Unit;
use crate::wire::Tally;

/// One quota, over the whole fleet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct QuotaStatus {
    /// The quota's name.
    pub name: String,
    /// What metrics call it.
    pub label: String,
    /// What its rates, its bursts and its clients' spending count.
    #[serde(default)]
    pub unit: Unit,
    /// What a client is allowed if it has no rate of its own, such as `100/day`. Absent if unlimited.
    pub rate: Option<String>,
    /// And at once.
    pub burst: Option<u32>,
    /// Its requests in the last minute, in this region and those that it hears directly.
    pub last_minute: Tally,
    /// How many clients have spent something that they have yet to earn back.
    pub clients: usize,
    /// How many of those are [over](ClientSpending::is_over).
    pub clients_over: usize,
    /// Those that have spent most, in order; or those that were asked about.
    pub top: Vec<ClientSpending>,
}

/// What one client has spent of one quota.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ClientSpending {
    /// An address, a network or a key's hash.
    pub client: String,
    /// The requests that it has yet to earn back.
    pub spent: u64,
    /// The requests that it may send now.
    pub remaining: u64,
    /// Its rate, which may be that of a tier or an override.
    pub rate: String,
    /// And its burst.
    pub burst: u32,
    /// Whether it has been refused, and has stayed near its limit since.
    pub is_over: bool,
    /// Until it may send one request.
    pub room_in_ms: u64,
    /// Until it may send its whole burst.
    pub clear_in_ms: u64,
}

/// The answer to a question about clients, as `/v1/quotas` serves it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct QuotaReport {
    /// The fleet's name.
    pub fleet: String,
    /// The endpoint's region.
    pub region: String,
    /// Tells whether a key is the one that clients are hashed with.
    pub key_check: String,
    /// What a [reset](crate::wire::ResetCall) must say to forget all of this and nothing later.
    pub mark: u64,
    /// In name order.
    pub quotas: Vec<QuotaStatus>,
}

impl QuotaReport {
    /// Where the admin port has it.
    pub const PATH: &str = "/v1/quotas";
}
