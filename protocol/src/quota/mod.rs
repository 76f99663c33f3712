//! The arithmetic of quotas, which proxies and endpoints share.
//!
//! What one client has spent of one quota is its *tab*. An [`Account`] has that spending in
//! requests, in a form that any two processes can merge. A [`Debt`] is what it comes to now.

mod account;
mod debt;
mod nanos;

use postcard::fixint;
use serde::{Deserialize, Serialize};

pub use account::{Account, Joined, Mark, Reset, Run, Writer};
pub use debt::Debt;
pub use nanos::{Age, Nanos};

use crate::{ClientId, Span};

/// So many requests at once are never worth a wait, however large the burst.
pub const FEW: u32 = 16;

/// One client under one quota. Only a holder of the fleet's key can
/// tell which.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct TabId {
    /// The quota.
    pub quota: QuotaId,
    /// The client, with its address enciphered if it is one.
    pub client: ClientId,
}

/// Stands for a quota's name, under one key.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct QuotaId(#[serde(with = "fixint::le")] pub u64);

/// What a quota allows each client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Allowance {
    /// The time in which one request is earned.
    pub interval: Nanos,
    /// The requests that can be saved up.
    pub burst: u32,
}

impl Allowance {
    /// The time in which the whole burst is earned.
    pub fn credit(self) -> Nanos {
        self.interval * self.burst.into()
    }

    /// The rate as a config would write it, in the unit in which it is nearest to the burst among
    /// those that make it whole. So `600/min` stays that, and does not become `10/s`.
    pub fn rate(self) -> String {
        if self.burst == 0 {
            return "0".to_owned();
        }
        let in_unit = |(unit, seconds)| {
            let period = Nanos::from(Span::from_secs(seconds));
            (period.0 as f64 / self.interval.0.max(1) as f64, unit)
        };
        let distance = |requests: f64| {
            let is_whole = requests >= 0.5 && (requests / requests.round() - 1.0).abs() < 1e-6;
            (requests / f64::from(self.burst)).ln().abs() + if is_whole { 0.0 } else { 1e3 }
        };
        let rates = Span::UNITS.map(in_unit);
        let best = rates
            .into_iter()
            .min_by(|a, b| distance(a.0).total_cmp(&distance(b.0)));
        let (requests, unit) = best.unwrap_or_default();
        format!("{}/{unit}", (requests * 100.0).round() / 100.0)
    }
}

impl TabId {
    /// A number that no other tab is likely to have. Both of its parts are keyed, so no client can
    /// choose it.
    pub fn hash(self) -> u64 {
        let (kind, bits) = match self.client {
            ClientId::Nobody => (0, 0),
            ClientId::Key(bits) => (1, bits),
            ClientId::V4(bits) => (2, bits.into()),
            ClientId::V6(bits) => (3, bits),
            ClientId::V4Network(bits, length) => (2 | u64::from(length) << 2, bits.into()),
            ClientId::V6Network(bits, length) => (3 | u64::from(length) << 2, bits),
        };
        (self.quota.0 ^ kind << 32 ^ bits).wrapping_mul(0x9e37_79b9_7f4a_7c15)
    }
}
