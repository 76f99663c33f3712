//! The config as it is written. Its doc comments become the JSON Schema's descriptions.

mod clients;

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tidegate_allocator::Policy;

use crate::Unit;
#[cfg(feature = "schema")]
use crate::limits;
pub(super) use clients::{Address, Condition, Limit, Quota, RateFrom, Sources, Tiers};

/// The `high_share` of a budget that states none.
pub(super) const HIGH_SHARE: f64 = 0.75;

/// Holds gateways in many regions to one request budget for each domain.
#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", schemars(title = "Tidegate config", extend(
    "anyOf" = [
        { "required": ["budgets"], "properties": { "budgets": { "minItems": 1 } } },
        { "required": ["quotas"], "properties": { "quotas": { "minItems": 1 } } },
    ],
)))]
pub(super) struct Config {
    /// Where an editor finds this schema. Tidegate ignores it.
    #[serde(rename = "$schema")]
    _schema: Option<String>,
    /// Keeps this fleet apart from any other. The endpoints' `--fleet` must match.
    #[serde(default = "default_fleet")]
    pub fleet: String,
    /// This proxy's region. Without it: TIDEGATE_REGION, else Envoy's node locality.
    pub region: Option<String>,
    /// Every region of the fleet, with equal stakes.
    #[cfg_attr(feature = "schema", schemars(length(max = limits::REGIONS)))]
    pub regions: Option<Vec<String>>,
    /// Every region of the fleet, with stakes in proportion to these weights.
    pub weights: Option<BTreeMap<String, f64>>,
    /// How a proxy reaches its region's endpoint. Without it, one proxy enforces each budget alone.
    pub gossip: Option<Gossip>,
    /// How a request gets its class. Without it, all requests are one class.
    #[serde(default)]
    pub class: Class,
    /// Where a request names its client. With it, a flooded budget refuses its heavy clients first.
    /// With a list, each combination of values is a client.
    #[cfg_attr(feature = "schema", schemars(length(min = 1, max = limits::CLIENT_PARTS)))]
    pub client: Option<Vec<Sources>>,
    /// What a refused client receives.
    #[serde(default)]
    pub refusal: Refusal,
    /// Lets browsers read a refusal, where Envoy's CORS filter comes after Tidegate.
    pub cors: Option<Cors>,
    /// Which headers tell clients about the budget.
    #[serde(default)]
    pub rate_limit_headers: RateLimitHeaders,
    /// Which requests carry their budget, class and decision to access logs.
    #[serde(default)]
    pub access_log: AccessLog,
    /// The budgets. A request with no budget and no quota passes untouched.
    #[cfg_attr(feature = "schema", schemars(length(max = limits::BUDGETS)))]
    pub budgets: Option<Vec<Budget>>,
    /// Rates for each client. Every quota that matches a request applies.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(length(max = limits::QUOTAS)))]
    pub quotas: Vec<Quota>,
    /// Where a response states the tokens that it has used. Without it: in its body.
    pub usage: Option<Usage>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(super) struct Usage {
    /// The response header that holds the number.
    pub header: Option<String>,
    /// The dynamic metadata that holds it when the response ends: a filter's namespace, then one or
    /// more keys.
    #[cfg_attr(feature = "schema", schemars(length(min = 2)))]
    pub metadata: Option<Vec<String>>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(super) struct Gossip {
    /// The name of the Envoy cluster that leads to the endpoint.
    pub cluster: String,
    /// In place of `cluster`, for the regions that it names, so that one config can serve regions
    /// whose clusters differ.
    #[serde(default)]
    pub clusters: BTreeMap<String, String>,
    /// The `:authority` of callouts. Without it: from an Istio cluster's name, else a fixed one.
    pub authority: Option<String>,
    /// The most proxies that a region runs. One that has never reached its endpoint takes the
    /// region's stake divided by this.
    #[cfg_attr(feature = "schema", schemars(with = "u32", range(min = 1, max = limits::PROXIES)))]
    pub expected_proxies: Option<f64>,
    /// The longest that a proxy holds a request while it asks for an advance, such as 250ms. With 0
    /// it holds none, and keeps its whole part of the burst.
    #[serde(default = "default_max_wait")]
    #[cfg_attr(
        feature = "schema",
        schemars(schema_with = "super::spellings::duration")
    )]
    pub max_wait: String,
    /// How long a region must be silent before the others share out its stake, such as 15s. If it
    /// is only cut off, the fleet may then go over by that stake.
    #[serde(default = "default_failover")]
    #[cfg_attr(
        feature = "schema",
        schemars(schema_with = "super::spellings::duration_or_never")
    )]
    pub failover_after: String,
}

#[derive(Default, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(super) struct Class {
    /// The request header that holds the class. With only `trusted`: `x-traffic-class`.
    pub header: Option<String>,
    /// The dynamic metadata that holds the class: a filter's namespace, then one or more keys.
    #[cfg_attr(feature = "schema", schemars(length(min = 2)))]
    pub metadata: Option<Vec<String>>,
    /// The values that mean the high class, with `*` for any text. Any other, or none, is best-effort.
    #[cfg_attr(feature = "schema", schemars(extend("default" = ["high"])))]
    pub high: Option<Vec<String>>,
    /// States that a classifier in front overwrites the header on every request.
    pub trusted: bool,
    /// Removes the class header before the request goes to the origin.
    pub strip: bool,
    /// A header in which the origin receives `high` or `best-effort`. A request with no budget has
    /// it removed.
    pub forward: Option<String>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(super) struct Refusal {
    /// The HTTP status.
    #[cfg_attr(
        feature = "schema",
        schemars(with = "u32", range(min = 300, max = 599))
    )]
    pub status: f64,
    /// The body.
    pub body: String,
    /// Headers to add.
    pub headers: BTreeMap<String, String>,
}

impl Default for Refusal {
    fn default() -> Self {
        Self {
            status: 429.0,
            body: "Too many requests\n".to_owned(),
            headers: BTreeMap::new(),
        }
    }
}

#[derive(Default, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(super) struct Cors {
    /// The origins whose pages may read a refusal: `https://app.example.com`,
    /// `https://*.example.com` or `*`.
    pub origins: Vec<String>,
    /// Neither counts nor refuses those origins' preflights.
    pub exempt_preflights: bool,
}

/// Which headers tell clients about the budget.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum RateLimitHeaders {
    /// No headers.
    #[default]
    None,
    /// `RateLimit` and `RateLimit-Policy`, as in the IETF draft.
    Ietf,
    /// `X-RateLimit-Limit`, `X-RateLimit-Remaining` and `X-RateLimit-Reset`.
    Legacy,
}

/// Which requests carry their budget, class and decision to access logs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub enum AccessLog {
    /// No request.
    None,
    /// Requests that are refused, or would be.
    #[default]
    Refusals,
    /// Every request that has a budget.
    All,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "schema", schemars(extend(
    "oneOf" = [{ "required": ["rpm"] }, { "required": ["rate"] }],
    "anyOf" = [{ "required": ["domains"] }, { "required": ["name"] }],
)))]
pub(super) struct Budget {
    /// Counts are kept under this name, so a new one starts afresh. Without it: the first domain,
    /// with any first method and path.
    pub name: Option<String>,
    /// Host names, IP addresses, `*.example.com` for any depth below a name, or `*` for the rest.
    /// Only a budget that others are within may have none.
    #[cfg_attr(feature = "schema", schemars(length(min = 1)))]
    pub domains: Option<Vec<String>>,
    /// Requests a minute, for the whole fleet.
    #[cfg_attr(feature = "schema", schemars(range(min = 0.000001, max = limits::RPM)))]
    pub rpm: Option<f64>,
    /// Instead of `rpm`: a rate with a unit, such as 250/s, 5/10s, 30/min, 600/h or 10/day. 0
    /// refuses every request, and `unlimited` counts none.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(schema_with = "super::spellings::rate"))]
    pub rate: Option<String>,
    /// What its rate and its burst count.
    #[serde(default)]
    pub unit: Unit,
    /// Narrows the budget to these path prefixes, in which `{name}` is one segment and `*` any text
    /// within one. The most specific budget gets a request.
    #[cfg_attr(feature = "schema", schemars(length(min = 1)))]
    pub paths: Option<Vec<String>>,
    /// Narrows it to these methods. GET covers HEAD.
    #[cfg_attr(feature = "schema", schemars(length(min = 1)))]
    pub methods: Option<Vec<String>>,
    /// Narrows it to the requests that meet all of these conditions.
    #[cfg_attr(feature = "schema", schemars(length(min = 1, max = limits::CONDITIONS)))]
    pub when: Option<Vec<Condition>>,
    /// The name of a budget in which its requests need room too.
    pub within: Option<String>,
    /// The part of the budget that is reserved for the high class, from 0 to 1. A config with no
    /// classes reserves nothing.
    #[cfg_attr(feature = "schema", schemars(range(min = 0, max = 1), extend("default" = HIGH_SHARE)))]
    pub high_share: Option<f64>,
    /// Requests that the whole fleet may admit at once. Without it: 10 seconds of the budget.
    #[cfg_attr(feature = "schema", schemars(with = "Option<u32>", range(min = 1, max = limits::BURST)))]
    pub burst: Option<f64>,
    /// How the budget is split among classes and regions.
    #[serde(default)]
    #[cfg_attr(feature = "schema", schemars(schema_with = "super::spellings::policy"))]
    pub policy: Policy,
    /// Whether requests over the budget are refused.
    #[serde(default)]
    pub mode: Mode,
    /// The percentage of requests over the budget that are refused, for a gradual rollout.
    #[serde(default = "number::<100>")]
    #[cfg_attr(feature = "schema", schemars(range(min = 0, max = 100)))]
    pub enforce_percent: f64,
    /// Path prefixes that are neither counted nor refused.
    #[serde(default)]
    pub exempt: Vec<String>,
    /// Makes some requests count as more than one.
    #[serde(default)]
    pub cost: Cost,
    /// Lowers the budget while over 5% of the origin's responses are bad.
    pub follow: Option<Follow>,
}

#[derive(Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(super) struct Follow {
    /// A response is bad if its headers take longer than this, such as 250ms.
    #[cfg_attr(
        feature = "schema",
        schemars(schema_with = "super::spellings::duration")
    )]
    pub latency: String,
    /// It is also bad if the origin gives it one of these statuses.
    #[serde(default = "overload_statuses")]
    #[cfg_attr(feature = "schema", schemars(with = "Vec<u32>", length(min = 1), extend("default" = OVERLOADED)))]
    pub statuses: Vec<f64>,
    /// The least part of the rate that stays in force.
    #[serde(default = "usual_floor")]
    #[cfg_attr(feature = "schema", schemars(range(min = 0.01, max = 1)))]
    pub floor: f64,
}

const OVERLOADED: [u16; 4] = [429, 502, 503, 504];

fn overload_statuses() -> Vec<f64> {
    OVERLOADED.map(f64::from).into()
}

fn usual_floor() -> f64 {
    0.2
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(super) enum Mode {
    /// Refuse requests over the limit.
    #[default]
    Enforce,
    /// Count, gossip and report, but refuse nothing.
    Shadow,
}

#[derive(Default, Deserialize)]
#[cfg_attr(feature = "schema", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct Cost {
    /// The cost of a request under each path prefix. The most specific wins; other paths cost 1.
    pub paths: BTreeMap<String, f64>,
    /// A request header that can raise the cost. It needs `trusted`.
    pub header: Option<String>,
    /// States that a filter in front overwrites that header on every request.
    pub trusted: bool,
    /// Dynamic metadata that can raise the cost: a filter's namespace, then one or more keys.
    #[cfg_attr(feature = "schema", schemars(length(min = 2)))]
    pub metadata: Option<Vec<String>>,
}

fn default_fleet() -> String {
    "default".to_owned()
}

fn default_max_wait() -> String {
    "1s".to_owned()
}

fn default_failover() -> String {
    "never".to_owned()
}

fn number<const N: u32>() -> f64 {
    N.into()
}
