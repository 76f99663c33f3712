//! The user's config, parsed once into checked types so that the request path checks nothing again.
//!
//! The filter and the command line both come through [`Config::from_json`], which is why they
//! accept the same configs. [`lenient`] reads the JSON into the shapes of `spec`, and each of the
//! other modules checks one part.

mod advice;
mod budget;
mod classing;
mod client;
mod cors;
mod domain;
mod error;
mod exceptions;
mod fingerprint;
mod fleet;
mod header;
pub mod lenient;
mod lookup;
mod nesting;
mod number;
mod paths;
#[cfg(feature = "schema")]
mod patterns;
mod prefixes;
mod quota;
mod quotas;
mod rate;
mod refusal;
mod routes;
#[cfg(feature = "schema")]
mod schema;
mod scope;
mod spec;
mod warnings;

pub use budget::{Budget, labels};
pub use classing::{Classing, Source};
pub use client::Client;
pub use cors::Cors;
pub use error::{ConfigError, Place, Step, Warning};
pub use exceptions::Exceptions;
pub use fingerprint::fingerprint;
pub use fleet::{Gossip, Region};
pub use lookup::host;
pub use paths::{Charge, Paths};
pub use prefixes::is_plain_path;
pub use quota::{Limit, Quota, Tiers};
pub use rate::Window;
pub use refusal::Refusal;
#[cfg(feature = "schema")]
pub use schema::schema;
pub use scope::Scope;
pub use spec::{AccessLog, RateLimitHeaders};

use crate::Span;
use error::Within;
use lookup::Lookup;
use quotas::Quotas;
use routes::Routes;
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
    /// Whose pages may read a refusal.
    pub cors: Option<Cors>,
    /// Where a request names its client, if flooded budgets are to refuse their heavy clients first.
    pub client: Option<Client>,
    quotas: Quotas,
    own_parts: Vec<Budget>,
    /// The budgets that have whole domains.
    lookup: Lookup,
    routes: Option<Routes>,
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
        let gossip = spec.gossip.map(|gossip| Gossip::check(gossip, &regions));
        let gossip = gossip.transpose().within("gossip")?;
        let class = Classing::check(spec.class).within("class")?;
        let has_quotas = !spec.quotas.is_empty();
        let Some(mut written) = spec.budgets.or(has_quotas.then(Vec::new)) else {
            return Err(ConfigError::new(
                "`budgets` is required; add it, or `quotas`",
            ));
        };
        let remarks = Warnings::about_spelling(&written, &spec.quotas, &class);
        let within = Vec::from_iter(written.iter_mut().map(|budget| budget.within.take()));
        let budgets = budget::check_all(written, has_quotas, class.has_classes());
        let mut budgets = budgets.within("budgets")?;
        let own_parts = nesting::link(&mut budgets, &within).within("budgets")?;
        let routes = Routes::check(&budgets).within("budgets")?;
        budget::check_names_differ(&budgets).within("budgets")?;
        let whole = budgets.iter().zip(0..).filter(|it| it.0.scope.is_whole());
        let domains = whole.flat_map(|(b, index)| b.domains.iter().map(move |d| (&**d, index)));
        let refusal = Refusal::check(spec.refusal).within("refusal")?;
        let cors = spec.cors.map(|cors| Cors::check(&cors, &refusal));
        let client = spec.client.map(Client::check).transpose();
        let client = client.within("client")?;
        Ok(Self {
            quotas: Quotas::check(spec.quotas, client.as_ref()).within("quotas")?,
            client,
            fleet: spec.fleet,
            region: spec.region,
            regions,
            gossip,
            class,
            cors: cors.transpose().within("cors")?,
            refusal,
            rate_limit_headers: spec.rate_limit_headers,
            access_log: spec.access_log,
            lookup: Lookup::new(domains),
            own_parts,
            routes,
            budgets,
            remarks,
        })
    }

    /// The longest that a proxy holds a request for an advance. Zero for one that is alone.
    pub fn max_wait(&self) -> Span {
        self.gossip.as_ref().map_or(Span::ZERO, |it| it.max_wait)
    }

    /// How long a region must be silent before the others share out its stake. `None` is never.
    pub fn failover_after(&self) -> Option<Span> {
        self.gossip.as_ref()?.failover_after
    }

    /// The quotas, in the order written.
    pub fn quotas(&self) -> &[Quota] {
        &self.quotas.list
    }

    /// Whether it has a `client` or any quota.
    pub fn tells_clients_apart(&self) -> bool {
        self.client.is_some() || !self.quotas().is_empty()
    }

    /// The indices of a request's quotas, in order. It asks for each pseudo-`header` only if it matters.
    pub fn quotas_for_request<'a>(&self, header: impl Fn(&str) -> &'a [u8]) -> Vec<usize> {
        if self.quotas().is_empty() {
            return Vec::new();
        }
        self.quotas.find(&header)
    }

    /// The index of the budget that covers all of an `:authority`, which is empty if missing.
    /// Budgets with paths or methods are left out.
    ///
    /// Allocates nothing, and takes the same time however many budgets there are.
    pub fn budget_for(&self, authority: &[u8]) -> Option<usize> {
        self.lookup.find(authority)
    }

    /// The index of a request's budget: the most specific, or for a path that can be read in
    /// several ways the strictest of theirs. It asks for each pseudo-`header` only if it matters.
    #[inline]
    pub fn budget_for_request<'a>(&self, header: impl Fn(&str) -> &'a [u8]) -> Option<usize> {
        let authority = header(":authority");
        match &self.routes {
            None => self.lookup.find(authority),
            Some(routes) => routes.find(authority, header),
        }
    }

    /// Everything that has buckets: the budgets, and after them the own part of each that has both
    /// domains and others within it. That part is within the budget, and takes its own requests.
    pub fn levels(&self) -> impl Iterator<Item = &Budget> {
        self.budgets.iter().chain(&self.own_parts)
    }

    /// One of those.
    pub fn level(&self, index: usize) -> &Budget {
        let own_part = || &self.own_parts[index - self.budgets.len()];
        self.budgets.get(index).unwrap_or_else(own_part)
    }

    /// A level, and each budget above it.
    pub fn chain(&self, level: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(level), |&level| self.level(level).parent)
    }

    /// The lowest level that a budget's requests pay.
    pub fn first_level(&self, budget: usize) -> usize {
        self.budgets[budget].own_part.unwrap_or(budget)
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
