//! A quota: a rate for each client.

use super::error::{Checked, Within, refuse};
use super::limit::Shape;
use super::{Client, Costs, Limit, Overrides, Scope, Statuses, Tiers, budget, rate, source, spec};
use crate::matching::{Facts, Kind, Source, View};
use crate::{BudgetId, Unit};

/// A rate for each client, which the whole fleet shares.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Quota {
    /// Unique among the quotas, and free of control characters.
    pub name: String,
    /// Stands for the name.
    pub id: BudgetId,
    /// The name in ASCII letters, digits, `-` and `_`, for metrics and headers. Also unique.
    pub label: String,
    /// In lower-case ASCII, without ports.
    pub domains: Vec<String>,
    /// The requests to which it is narrowed.
    pub scope: Scope,
    /// Where a request names its client.
    pub client: Client,
    /// What its rates and its bursts count.
    pub unit: Unit,
    /// What costs more.
    pub costs: Costs,
    /// The only responses that count, if not all do.
    pub counted: Option<Statuses>,
    /// What a client is allowed if none of the next three says otherwise.
    pub limit: Option<Limit>,
    /// Other limits for listed clients.
    pub overrides: Option<Overrides>,
    /// Where a request states its client's rate.
    pub rate_from: Option<Source>,
    /// Other limits by tier.
    pub tiers: Option<Tiers>,
    /// Whether it refuses nothing, and only reports.
    pub is_shadow: bool,
    shape: Shape,
}

/// What gave a client its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ground<'a> {
    /// `overrides` or `except`.
    Listed,
    /// `rate_from`, at that source.
    Stated(&'a Source),
    /// Its tier, at that source.
    Tier(&'a Source),
    /// The quota's own rate.
    Default,
}

impl Quota {
    /// Whether it leaves alone what a request's budget exempts. A health check must not be refused
    /// by a quota for the whole domain.
    pub fn spares_exempt_paths(&self) -> bool {
        self.scope.paths.is_empty()
    }

    /// What a request's client is allowed, and why.
    #[inline]
    pub fn limit_for<'a>(&'a self, request: &View<'a, impl Facts>) -> (Option<Limit>, Ground<'a>) {
        if let Some(overrides) = &self.overrides
            && let Some(limit) = overrides.find(&self.client, request)
        {
            return (limit, Ground::Listed);
        }
        if let Some(source) = &self.rate_from
            && let rates = request.value(source).certain().iter()
            && let Some(limit) = Limit::best(rates.filter_map(|it| Limit::read(it, self.shape)))
        {
            return (limit, Ground::Stated(source));
        }
        if let Some(tiers) = &self.tiers
            && let Some(limit) = tiers.find(request)
        {
            return (limit, Ground::Tier(&tiers.source));
        }
        (self.limit, Ground::Default)
    }

    /// All that it reads, but for its conditions.
    pub(super) fn sources(&self) -> impl Iterator<Item = &Source> {
        let address = self.overrides.as_ref().and_then(Overrides::address);
        let tier = self.tiers.as_ref().map(|tiers| &tiers.source);
        (self.client.sources().chain(address).chain(&self.rate_from))
            .chain(tier)
            .chain(&self.costs.source)
    }

    /// In a config with that `client` at its `top`.
    pub(super) fn check(mut spec: spec::Quota, top: Option<&Client>) -> Checked<Self> {
        let domains = budget::domains(&spec.domains).within("domains")?;
        let scope = Scope::check(
            spec.paths.as_deref(),
            spec.methods.as_deref(),
            spec.when.take(),
        )?;
        let name = spec.name.take().unwrap_or_else(|| scope.name(&domains[0]));
        budget::check_name(&name).within("name")?;
        let own = spec.client.as_deref().map(Client::check).transpose();
        let own = own.within("client")?;
        let Some(client) = own.as_ref().or(top) else {
            refuse!(
                "`client` is required, here or at the top of the config; add one such as \
                 {{address: true}}"
            );
        };
        let client = client
            .placed(&Vec::from_iter(&scope.paths))
            .within("client")?;
        let address = address_of(&client).or_else(|| address_of(top?));
        let address = address.unwrap_or_else(|| Kind::Address.into());
        let stated = rate::check(spec.rpm, spec.rate.as_deref(), spec.unit)?;
        let shape = Shape::of(stated, spec.burst);
        Ok(Self {
            id: BudgetId::of(&name),
            // It depends on the other quotas' names.
            label: String::new(),
            name,
            domains,
            scope,
            unit: spec.unit,
            costs: Costs::check(&[], &spec.cost)?,
            counted: counted(&spec).within("count")?,
            limit: Limit::check(stated, spec.burst)?,
            overrides: Overrides::check(&spec, &client, address, shape)?,
            rate_from: spec
                .rate_from
                .as_ref()
                .map(rate_from)
                .transpose()
                .within("rate_from")?,
            tiers: spec
                .tiers
                .as_ref()
                .map(|tiers| Tiers::check(tiers, shape))
                .transpose()
                .within("tiers")?,
            client,
            is_shadow: matches!(spec.mode, spec::Mode::Shadow),
            shape,
        })
    }
}

fn counted(spec: &spec::Quota) -> Checked<Option<Statuses>> {
    let Some(count) = &spec.count else {
        return Ok(None);
    };
    if spec.unit == Unit::Tokens {
        refuse!("a quota of tokens counts what each response has used; remove this, or `unit`");
    }
    Statuses::check(&count.statuses)
        .within("statuses")
        .map(Some)
}

fn rate_from(spec: &spec::RateFrom) -> Checked<Source> {
    let (header, metadata) = (spec.header.as_deref(), spec.metadata.as_deref());
    match source::trusted_one_of(header, metadata, spec.trusted, "rate")? {
        Some(source) => Ok(source),
        None => refuse!("nothing states a request's rate; add `metadata` or a `header`"),
    }
}

fn address_of(client: &Client) -> Option<Source> {
    client.sources().find(|it| it.is_address()).cloned()
}
