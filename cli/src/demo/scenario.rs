//! The demo's fleet and traffic.

use std::ops::Range;
use std::time::Duration;

use serde_json::json;
use tidegate_protocol::PerClass;
use tidegate_rig::{Blueprint, Ceiling, Load};

pub const REGIONS: [&str; 5] = ["region-a", "region-b", "region-c", "region-d", "region-e"];
pub const BUDGET: &str = "shop";
pub const DOMAIN: &str = "shop.example.com";

/// The burst and the epoch are the defaults.
pub const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 1_000,
    epoch: Duration::from_secs(1),
};

/// The time in which an idle fleet earns its burst.
pub const SAVING: Duration = Duration::from_secs(CEILING.burst * 60 / CEILING.rpm);

/// Requests a second in every region, all the time. Together they are 70% of the budget. They come
/// as page loads, but best-effort ones are even from the attack on, so that their shares can be read.
pub const USUAL: PerClass<f64> = PerClass {
    high: 10.0,
    best_effort: 4.0,
};

/// Best-effort requests a second that the attack adds in the first region.
pub const FLOOD: f64 = 300.0;

/// The clients who make the attack, and those who send the usual traffic.
pub const ATTACKERS: Range<u32> = 0..36;
pub const VISITORS: Range<u32> = 1_000..2_000;

pub fn blueprint() -> Blueprint {
    let Ceiling { rpm, burst, epoch } = CEILING;
    let budget = json!({ "name": BUDGET, "domains": [DOMAIN], "rpm": rpm, "burst": burst, "follow": { "latency": "500ms" } });
    Blueprint {
        epoch,
        ..Blueprint::new(
            json!({
                "gossip": { "expected_proxies": 1 },
                "class": { "trusted": true },
                "client": { "header": Load::CLIENT },
                "budgets": [budget],
            }),
            &REGIONS.map(|name| (name, 1)),
        )
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Peacetime,
    Attack,
    Recovery,
}

impl Phase {
    /// Its part of a run, in the paper's proportions.
    pub fn length(self, run: Duration) -> Duration {
        Duration::from_secs(run.as_secs() / if self == Self::Attack { 2 } else { 4 })
    }

    /// How long the burst and the limits take to follow the change in traffic.
    pub fn settling(self) -> Duration {
        CEILING.epoch
            * match self {
                Self::Peacetime => 0,
                Self::Attack | Self::Recovery => 5,
            }
    }

    pub fn title(self) -> String {
        let PerClass { high, best_effort } = USUAL;
        match self {
            Self::Peacetime => format!(
                "Peacetime: page loads bring each region about {high} high and {best_effort} best-effort requests a second"
            ),
            Self::Attack => format!(
                "Attack: {} clients hit {} with {FLOOD} more best-effort requests a second, amid high pages",
                ATTACKERS.len(),
                REGIONS[0]
            ),
            Self::Recovery => "Recovery: the attack stops".to_owned(),
        }
    }
}
