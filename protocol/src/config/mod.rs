//! The user's config, parsed once into checked types so that the request path checks nothing again.
//!
//! The filter and the command line both come through [`Config::from_json`], which is why they
//! accept the same configs. [`lenient`] reads the JSON into the shapes of `spec`, and each of the
//! other modules checks one part.

mod advice;
mod budget;
mod charges;
mod classing;
mod client;
mod condition;
mod cors;
mod domain;
mod error;
mod fingerprint;
mod fleet;
mod follow;
mod header;
pub mod lenient;
mod limit;
mod nesting;
mod number;
mod overrides;
mod path;
mod quota;
mod quotas;
mod rate;
mod refusal;
mod routes;
#[cfg(feature = "schema")]
mod schema;
mod scope;
mod shortlist;
mod source;
mod spec;
#[cfg(feature = "schema")]
mod spellings;
mod tiers;
mod usage;
mod values;
mod warnings;

pub use budget::{Budget, labels};
pub use charges::{Charge, Costs, Paths};
pub use classing::Classing;
pub use client::{Client, Part};
pub use condition::Condition;
pub use cors::Cors;
pub use error::{ConfigError, Place, Step, Warning};
pub use fingerprint::fingerprint;
pub use fleet::{Gossip, Region};
pub use follow::Follow;
pub use limit::Limit;
pub use nesting::Stop;
pub use overrides::Overrides;
pub use quota::{Ground, Quota};
pub use rate::Window;
pub use refusal::Refusal;
#[cfg(feature = "schema")]
pub use schema::schema;
pub use scope::Scope;
pub use spec::{AccessLog, RateLimitHeaders};
pub use tiers::Tiers;
pub use usage::{Statuses, Usage};

use crate::matching::{Facts, Fit, Lookup, Source, View};
use crate::{Span, Unit};
use error::Within;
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
    /// Where a response states its tokens, if any budget or quota counts those.
    pub usage: Option<Usage>,
    /// Whether any budget follows its origin.
    pub follows: bool,
    /// Whether it goes by responses, or charges a request differently at two levels.
    pub needs_sizes: bool,
    /// Whether it does that, or tells clients apart.
    pub needs_details: bool,
    quotas: Quotas,
    parts: Vec<Budget>,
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
        let parts = nesting::link(&mut budgets, &within).within("budgets")?;
        let routes = Routes::check(&budgets).within("budgets")?;
        budget::check_names_differ(&budgets).within("budgets")?;
        let whole = budgets.iter().zip(0..).filter(|it| it.0.scope.is_whole());
        let domains = whole.flat_map(|(b, index)| b.domains.iter().map(move |d| (&**d, index)));
        let refusal = Refusal::check(spec.refusal).within("refusal")?;
        let cors = spec.cors.map(|cors| Cors::check(&cors, &refusal));
        let client = spec.client.as_deref().map(Client::check).transpose();
        let client = client.within("client")?;
        let quotas = Quotas::check(spec.quotas, client.as_ref()).within("quotas")?;
        let scopes =
            (budgets.iter().map(|it| &it.scope)).chain(quotas.list.iter().map(|it| &it.scope));
        let paths = Vec::from_iter(scopes.flat_map(|scope| &scope.paths));
        let client = client.map(|client| client.placed(&paths)).transpose();
        let client = client.within("client")?;
        let mut units =
            (budgets.iter().map(|it| it.unit)).chain(quotas.list.iter().map(|it| it.unit));
        let usage = Usage::check(spec.usage, units.any(|unit| unit == Unit::Tokens));
        let usage = usage.within("usage")?;
        let follows = budgets.iter().any(|it| it.follow.is_some());
        let needs_sizes = follows
            || usage.is_some()
            || budgets.iter().any(|it| it.entry.is_some())
            || quotas.list.iter().any(|it| it.counted.is_some());
        Ok(Self {
            follows,
            needs_sizes,
            needs_details: needs_sizes || client.is_some() || has_quotas,
            client,
            usage,
            quotas,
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
            parts,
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

    /// Whether it needs the module that is shown each response's body.
    pub fn reads_bodies(&self) -> bool {
        self.usage == Some(Usage::Body)
    }

    /// Everywhere that it reads a value from a request. A source may come up more than once.
    pub fn sources(&self) -> impl Iterator<Item = &Source> {
        (self.conditions().map(|(_, it)| &it.source))
            .chain(self.budgets.iter().flat_map(|budget| &budget.costs.source))
            .chain(self.quotas().iter().flat_map(Quota::sources))
            .chain(self.client.iter().flat_map(Client::sources))
            .chain(&self.class.source)
    }

    /// Every condition, with its place.
    fn conditions(&self) -> impl Iterator<Item = ([Step; 4], &Condition)> {
        let budgets = self
            .budgets
            .iter()
            .zip(0..)
            .map(|(it, n)| ("budgets", n, &it.scope));
        let quotas = self
            .quotas()
            .iter()
            .zip(0..)
            .map(|(it, n)| ("quotas", n, &it.scope));
        budgets
            .chain(quotas)
            .flat_map(|(list, rule, scope): (_, usize, _)| {
                let place = move |n: usize| [list.into(), rule.into(), "when".into(), n.into()];
                (0..).map(place).zip(&scope.when)
            })
    }

    /// The indices of a request's quotas, in order. One whose conditions it may meet is among them.
    pub fn quotas_for_request<'a>(&'a self, request: &View<'a, impl Facts>) -> Vec<usize> {
        let mut quotas = self.quotas_for_route(request);
        quotas.retain(|&it| self.quotas()[it].scope.conditions_fit(request) != Fit::No);
        quotas
    }

    /// Those that it would have if it met every condition.
    pub fn quotas_for_route(&self, request: &View<'_, impl Facts>) -> Vec<usize> {
        if self.quotas().is_empty() {
            return Vec::new();
        }
        self.quotas.find(request)
    }

    /// The index of the budget that covers all of an `:authority`, which is empty if missing.
    /// Budgets that are narrowed are left out.
    ///
    /// Allocates nothing, and takes the same time however many budgets there are.
    pub fn budget_for(&self, authority: &[u8]) -> Option<usize> {
        self.lookup.find(authority)
    }

    /// The index of a request's budget: the most specific, or for a request that can be read in
    /// several ways the strictest of theirs.
    #[inline]
    pub fn budget_for_request<'a>(&'a self, request: &View<'a, impl Facts>) -> Option<usize> {
        let authority = request.facts.header(":authority");
        match &self.routes {
            None => self.lookup.find(authority),
            Some(routes) => routes.find(&self.budgets, authority, request),
        }
    }

    /// Everything that has buckets: the budgets, and after them their parts. A part is within its
    /// budget, and takes that one's own requests, or those of a budget that is charged differently.
    pub fn levels(&self) -> impl Iterator<Item = &Budget> {
        self.budgets.iter().chain(&self.parts)
    }

    /// One of those.
    pub fn level(&self, index: usize) -> &Budget {
        let part = || &self.parts[index - self.budgets.len()];
        self.budgets.get(index).unwrap_or_else(part)
    }

    /// A level, and each budget above it.
    pub fn chain(&self, level: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(level), |&level| self.level(level).parent)
    }

    /// The levels that a budget's requests pay, in order: its own, those above, and parts on the way.
    pub fn stops(&self, budget: usize) -> impl Iterator<Item = Stop> {
        let enter = |level, tree| Stop {
            level,
            base: level,
            tree,
        };
        let next = move |stop: &Stop| match *self.level(stop.level) {
            Budget {
                entry: Some(entry), ..
            } => Some(enter(entry, stop.tree + 1)),
            Budget { parent, .. } => parent.map(|level| Stop { level, ..*stop }),
        };
        std::iter::successors(Some(enter(self.first_level(budget), 0)), next)
    }

    /// Those of them that are the lowest of their trees.
    pub fn bases(&self, budget: usize) -> impl Iterator<Item = Stop> {
        self.stops(budget).filter(|stop| stop.level == stop.base)
    }

    /// The budget that a level is, or is a part of.
    pub fn budget_of(&self, level: usize) -> usize {
        let whole = self
            .level(level)
            .parent
            .filter(|_| level >= self.budgets.len());
        whole.unwrap_or(level)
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
