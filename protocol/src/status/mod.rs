//! What an endpoint knows of its fleet, as `/v1/status` serves it.

mod notice;
mod quota;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use tidegate_allocator::{Policy, Rate};

pub use notice::{Failover, Notice, NoticeKind};
pub use quota::{ClientSpending, QuotaReport, QuotaStatus};

use crate::wire::Tally;
use crate::{Class, PerClass, Unit};

/// One endpoint's picture of the fleet.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Status {
    /// The endpoint's release.
    pub version: String,
    /// The fleet's name.
    pub fleet: String,
    /// The endpoint's region.
    pub region: String,
    /// Whether it is sealing.
    pub state: State,
    /// The epoch that the budgets' figures are for.
    pub epoch: u64,
    /// The length of an epoch.
    pub epoch_ms: u64,
    /// What is wrong, worst first.
    pub problems: Vec<Problem>,
    /// Every region that is this one, a peer, or in the config, in name order.
    pub regions: Vec<RegionStatus>,
    /// This region's roster, in name order.
    pub proxies: Vec<ProxyStatus>,
    /// How many budgets the config has, idle ones included.
    pub budgets_configured: usize,
    /// The budgets in use, in name order.
    pub budgets: Vec<BudgetStatus>,
    /// This region's savings in the budgets that are in use, in name order.
    pub savings: Vec<SavingsStatus>,
    /// What is worth knowing, though nothing is broken for it.
    pub notices: Vec<Notice>,
    /// The stakes that this region is using on others' behalf, in name order.
    pub failovers: Vec<Failover>,
    /// The least `gossip.expected_proxies` among this region's proxies, if any has told it.
    pub expected_proxies: Option<u32>,
    /// What metrics call each budget in use, where that is not its name.
    pub labels: BTreeMap<String, String>,
    /// The heaviest clients of each budget that is flooded in this region, in the order of the
    /// budgets' names and then heaviest first.
    pub heavy_clients: Vec<HeavyClient>,
    /// How many tabs it keeps: one for each client and quota that has lately been used.
    pub tabs: usize,
    /// How many it has forgotten for want of room, since it started.
    #[serde(default)]
    pub tabs_forgotten: u64,
    /// The config's quotas, in name order.
    #[serde(default)]
    pub quotas: Vec<QuotaStatus>,
}

impl Status {
    /// What metrics call a budget that is in use.
    pub fn label<'a>(&'a self, budget: &'a str) -> &'a str {
        self.labels.get(budget).map_or(budget, String::as_str)
    }

    /// One budget's heaviest clients, if it is flooded in this region.
    pub fn heavy_in(&self, budget: &str) -> &[HeavyClient] {
        let all = &self.heavy_clients;
        let start = all.partition_point(|one| *one.budget < *budget);
        &all[start..all.partition_point(|one| *one.budget <= *budget).max(start)]
    }

    /// The quotas, those that have lately refused most first, and then the busiest.
    pub fn quotas_by_refusals(&self) -> Vec<&QuotaStatus> {
        let mut quotas = Vec::from_iter(&self.quotas);
        let weight = |it: Tally| (it.refused, it.would_refuse, it.admitted);
        quotas.sort_by_key(|quota| Reverse(weight(quota.last_minute)));
        quotas
    }

    /// This region's savings in one budget, if it has or could have any.
    pub fn savings_in(&self, budget: &str) -> Option<&SavingsStatus> {
        let found = self
            .savings
            .binary_search_by(|one| (*one.budget).cmp(budget));
        found.ok().map(|index| &self.savings[index])
    }
}

/// Whether an endpoint is sealing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum State {
    /// Not yet: it waits out its predecessor's epochs while the roster refills.
    Starting,
    /// Yes.
    Serving,
    /// No: an older endpoint serves this region.
    SteppedDown,
}

/// Something that an operator should know of.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Problem {
    /// What sort of thing.
    pub kind: ProblemKind,
    /// The region, proxy or budget that it concerns.
    pub subject: String,
    /// What is wrong, in a sentence.
    pub message: String,
    /// The likely fix.
    pub fix: String,
}

/// The sorts of [`Problem`], worst first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ProblemKind {
    /// Two endpoints claim this region.
    TwoEndpoints,
    /// Someone signs with another key.
    WrongKey,
    /// Someone belongs to another fleet or region, or speaks another version or epoch length.
    Mismatch,
    /// A budget is lowered, because its origin is slow or failing.
    OriginOverloaded,
    /// A peer's clock is too far from ours to trade loans.
    ClockSkew,
    /// A peer's records do not arrive.
    SilentRegion,
    /// A peer does not get our records.
    Unheard,
    /// The config and `--peer` name different regions.
    PeerList,
    /// Regions or proxies run different configs.
    ConfigDisagreement,
    /// No proxy is calling.
    NoProxies,
    /// A proxy has stopped calling.
    SilentProxy,
    /// The direct link to a peer is down and others forward its records, or it is too slow for loans.
    CutLink,
}

impl ProblemKind {
    /// Every kind.
    pub const ALL: [Self; 12] = [
        Self::TwoEndpoints,
        Self::WrongKey,
        Self::Mismatch,
        Self::OriginOverloaded,
        Self::ClockSkew,
        Self::SilentRegion,
        Self::Unheard,
        Self::PeerList,
        Self::ConfigDisagreement,
        Self::NoProxies,
        Self::SilentProxy,
        Self::CutLink,
    ];
}

/// One region, as this endpoint sees it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct RegionStatus {
    /// Its name.
    pub name: String,
    /// Its weight in this region's config, if it is there.
    pub weight: Option<u64>,
    /// How its records get here.
    pub reach: Reach,
    /// How long ago its last record came.
    pub age_ms: Option<u64>,
    /// How far its clock is ahead of ours.
    pub skew_ms: Option<i64>,
    /// The size of its roster.
    pub proxies: Option<u32>,
    /// The fingerprint of its config.
    pub config: Option<String>,
    /// The regions that it hears, directly or not. Absent for a silent region.
    pub hears: Option<Vec<String>>,
}

/// How a region's records get to this endpoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reach {
    /// It is this region.
    Own,
    /// From the region itself.
    Direct,
    /// Through other peers.
    Forwarded,
    /// They do not.
    Silent,
}

/// One proxy of this region.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProxyStatus {
    /// Its pod name or Envoy node id.
    pub name: String,
    /// How long ago it last called.
    pub age_ms: u64,
    /// The fingerprint of its config.
    pub config: String,
    /// Whether it holds a plan for this epoch.
    pub planned: bool,
}

/// One budget that is in use.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct BudgetStatus {
    /// Its name.
    pub name: String,
    /// The whole fleet's rate.
    pub rpm: Rpm,
    /// What that counts, as do all of the budget's other rates and its savings.
    #[serde(default)]
    pub unit: Unit,
    /// How much may be admitted at once, on top of that.
    #[serde(default)]
    pub burst: u64,
    /// How it is split.
    pub policy: Policy,
    /// What became of its requests in this region, and in each other that reports them. All that are
    /// heard do, once it is busy or has had requests over its limit in any.
    #[serde(default)]
    pub measured: Vec<Measured>,
    /// This region, and each other that reports the budget. A budget that is below half its stake
    /// everywhere is reported by none.
    pub regions: Vec<Holding>,
    /// The loans in force.
    pub loans: Vec<LoanStatus>,
    /// The split that this region's filter computed for the epoch, over the regions that it hears.
    /// Empty while the budget is below half its stake everywhere.
    pub split: Vec<SplitRow>,
    /// Present if it follows its origin. Its stakes, loans and split are still those of its whole rate.
    #[serde(default)]
    pub follow: Option<FollowStatus>,
}

/// What one region's proxies made of a budget's requests, and of those of the budgets within it.
/// Each is counted at its cost.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Measured {
    /// The region's name.
    pub region: String,
    /// In one epoch.
    pub last_epoch: PerClass<Tally>,
    /// In the last 50 to 60 seconds, or since its endpoint started.
    pub last_minute: PerClass<Tally>,
    /// How long that was.
    pub seconds: f64,
    /// How many in a hundred the budget refuses there, of the requests that are over it. In shadow that
    /// is 0. It is not known where there have been no requests.
    pub enforce_percent: Option<f64>,
    /// Whether that region's status lists the budget's heaviest clients.
    pub has_heavy_clients: bool,
}

/// How a budget stands that follows its origin.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct FollowStatus {
    /// The rate in force, or that would be if the budget were enforced.
    pub rpm: Rpm,
    /// The least that it can be.
    pub floor: Rpm,
    /// Why it is lowered, in a sentence, while it is.
    pub reason: Option<String>,
}

/// One region's part in one budget.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Holding {
    /// The region's name.
    pub region: String,
    /// What it owns, with its part of any stake that is taken over in a failover.
    pub stake: Rpm,
    /// Its smoothed demand.
    pub demand: PerClass<Rpm>,
    /// What it may admit.
    pub limit: PerClass<Rpm>,
    /// What it admitted in the epoch before.
    pub admitted: PerClass<Rpm>,
    /// Its normal demand, once `surge` has learned it.
    pub normal: Option<PerClass<Rpm>>,
}

/// A loan in force.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct LoanStatus {
    /// The lender.
    pub from: String,
    /// The borrower.
    pub to: String,
    /// How much.
    pub rpm: Rpm,
}

/// One region's part of a split.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SplitRow {
    /// The region's name.
    pub region: String,
    /// The demand that the split was computed from.
    pub demand: PerClass<Rpm>,
    /// Its rates.
    pub rpm: PerClass<Rpm>,
}

/// One region's savings in one budget. Amounts are in requests.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct SavingsStatus {
    /// The budget's name.
    pub budget: String,
    /// Whether a class is over its share and has spent the fleet's savings. It decides nothing.
    pub flooded: bool,
    /// What is saved.
    pub saved: f64,
    /// The most that can be.
    pub capacity: f64,
    /// What has been advanced to this region's proxies, since the budget came into use.
    pub to_proxies: f64,
    /// And to peers.
    pub to_peers: f64,
    /// What peers have advanced to it.
    pub from_peers: f64,
    /// The requests that its proxies have held, in the last half minute to minute.
    pub waited: u64,
    /// Their mean wait.
    pub mean_wait_ms: u64,
    /// Their longest.
    pub longest_wait_ms: u64,
}

/// One of the heaviest clients of a flooded budget.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct HeavyClient {
    /// The budget's name.
    pub budget: String,
    /// The class that it floods.
    pub class: Class,
    /// Its address, its IPv6 network, or `key:` and the keyed hash of its value.
    pub client: String,
    /// Its demand in this region, at those proxies where it is among the heaviest.
    pub demand: Rpm,
}

/// A rate that JSON shows in requests a minute. Every budget's rates survive the round trip exactly.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rpm(pub Rate);

impl Rpm {
    /// Requests a minute.
    pub fn as_f64(self) -> f64 {
        self.0.micro_rpm() as f64 / 1e6
    }
}

impl std::ops::Add for Rpm {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0 + other.0)
    }
}

impl Serialize for Rpm {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_f64(self.as_f64())
    }
}

impl<'de> Deserialize<'de> for Rpm {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let rpm = f64::deserialize(deserializer)?;
        Ok(Self(Rate::from_micro_rpm((rpm * 1e6).round() as u64)))
    }
}
