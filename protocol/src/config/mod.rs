//! The user's config, parsed once into checked types so that the request path checks nothing again.
//!
//! The filter and the command line both come through [`Config::from_json`], which is why they
//! accept the same configs. [`lenient`] reads the JSON into the shapes of `spec`, and each of the
//! other modules checks one part.

mod advice;
mod budget;
mod classing;
mod domain;
mod error;
mod fleet;
mod header;
pub mod lenient;
mod lookup;
mod number;
mod paths;
mod refusal;
#[cfg(feature = "schema")]
mod schema;
mod spec;
mod warnings;

pub use budget::Budget;
pub use classing::{Classing, Source};
pub use error::{ConfigError, Place, Step, Warning};
pub use fleet::{Gossip, Region};
pub use paths::{Charge, Paths};
pub use refusal::Refusal;
#[cfg(feature = "schema")]
pub use schema::schema;
pub use spec::{AccessLog, RateLimitHeaders};

use crate::Span;
use error::Within;
use lookup::Lookup;
use warnings::Warnings;

/// A config that has passed every check.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// Keeps this fleet's gossip and shared data apart from any other's. Safe in a metric name.
    pub fleet: String,
    /// The region that the config names as its own, if any. See [`Config::resolve_region`].
    pub region: Option<String>,
    /// Every region, in name order. Empty when one proxy enforces the budgets alone.
    pub regions: Vec<Region>,
    /// How to reach the region's endpoint. Present exactly when there are regions.
    pub gossip: Option<Gossip>,
    /// How a request gets its class.
    pub class: Classing,
    /// What a refused client receives.
    pub refusal: Refusal,
    /// Which headers tell clients about the budget.
    pub rate_limit_headers: RateLimitHeaders,
    /// Which requests carry their budget, class and decision to access logs.
    pub access_log: AccessLog,
    /// The budgets, in the order written.
    pub budgets: Vec<Budget>,
    max_wait: Span,
    failover_after: Option<Span>,
    omits_expected_proxies: bool,
    lookup: Lookup,
    /// Warnings about spellings that the checked types no longer show.
    remarks: Warnings,
}

impl Config {
    /// Parses and checks a config, stopping at its first mistake.
    pub fn from_json(json: &[u8]) -> Result<Self, ConfigError> {
        // Istio delivers an empty `pluginConfig` as no bytes.
        if matches!(json.trim_ascii(), b"" | b"null" | b"{}") {
            return Err(ConfigError::new(
                "the config is empty; it needs `budgets`, each with `domains` and `rpm`",
            ));
        }
        let spec: spec::Config = lenient::from_json(json)?;
        fleet::check_name(&spec.fleet).within("fleet")?;
        let regions = fleet::regions(&spec)?;
        let max_wait = fleet::max_wait(spec.gossip.as_ref()).within("gossip")?;
        let failover_after = fleet::failover_after(spec.gossip.as_ref()).within("gossip")?;
        let omits_expected_proxies =
            (spec.gossip.as_ref()).is_some_and(|gossip| gossip.expected_proxies.is_none());
        let gossip = spec.gossip.map(Gossip::check).transpose();
        let remarks = Warnings::about_spelling(&spec.budgets);
        let budgets = budget::check_all(spec.budgets).within("budgets")?;
        Ok(Self {
            fleet: spec.fleet,
            region: spec.region,
            regions,
            gossip: gossip.within("gossip")?,
            class: Classing::check(spec.class).within("class")?,
            refusal: Refusal::check(spec.refusal).within("refusal")?,
            rate_limit_headers: spec.rate_limit_headers,
            access_log: spec.access_log,
            max_wait,
            failover_after,
            omits_expected_proxies,
            lookup: Lookup::new(&budgets),
            budgets,
            remarks,
        })
    }

    /// The longest that a proxy holds a request for an advance. Zero for one that is alone.
    pub fn max_wait(&self) -> Span {
        self.max_wait
    }

    /// How long a region must be silent before the others share out its stake. `None` is never.
    pub fn failover_after(&self) -> Option<Span> {
        self.failover_after
    }

    /// The index of the budget that covers a request's `:authority`, which is empty if missing.
    ///
    /// Allocates nothing, and takes the same time however many budgets there are.
    pub fn budget_for(&self, authority: &[u8]) -> Option<usize> {
        self.lookup.find(authority)
    }

    /// The index of this proxy's region, or `None` when the proxy is alone.
    ///
    /// The config's own `region` comes first, then the first of `fallbacks` that is not blank. A
    /// fleet of one region needs neither.
    pub fn resolve_region(&self, fallbacks: &[Option<&str>]) -> Result<Option<usize>, ConfigError> {
        let mut names = self
            .region
            .as_deref()
            .into_iter()
            .chain(fallbacks.iter().flatten().copied());
        match (
            names.find(|name| !name.trim().is_empty()),
            self.regions.len(),
        ) {
            (_, 0) => Ok(None),
            (Some(name), _) => fleet::position(&self.regions, name.trim()).map(Some),
            (None, 1) => Ok(Some(0)),
            (None, _) => Err(ConfigError::new(
                "this proxy's region is unknown; set `region`, TIDEGATE_REGION or Envoy's \
                 node locality",
            )),
        }
        .within("region")
    }

    /// Settings that are legal but unwise. Past the first fifty, one more warning counts the rest.
    pub fn warnings(&self) -> Vec<Warning> {
        self.remarks.clone().complete(self)
    }
}
