//! A quota: a rate for each client.

use tidegate_allocator::Rate;

use super::error::{Checked, Quoted, Within, refuse};
use super::rate::Stated;
use super::{Client, Exceptions, Scope, Source, Window, budget, number, rate, spec};
use crate::quota::{Allowance, Nanos};
use crate::{BudgetId, Span, limits};

/// A tab must fit in a clock's range.
const LONGEST_CREDIT: Span = Span::from_secs(10 * 365 * 86_400);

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
    /// The paths and methods to which it is narrowed.
    pub scope: Scope,
    /// Where a request names its client.
    pub client: Client,
    /// What a client in no tier is allowed.
    pub limit: Limit,
    /// The clients to which it does not apply.
    pub except: Exceptions,
    /// Other limits, for some clients.
    pub tiers: Option<Tiers>,
    /// Whether it refuses nothing, and only reports.
    pub is_shadow: bool,
}

/// What a client is allowed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limit {
    /// As it is enforced. Its burst is zero if the rate is, and then every request is refused.
    pub allowance: Allowance,
    /// As clients are told it.
    pub window: Window,
}

/// Other limits, by the value of a header or of metadata.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tiers {
    /// Where the value is.
    pub source: Source,
    /// Each value, with its limit. `None` is unlimited.
    pub limits: Vec<(String, Option<Limit>)>,
}

impl Quota {
    /// Whether it leaves alone what a request's budget exempts. A health check must not be refused
    /// by a quota for the whole domain.
    pub fn spares_exempt_paths(&self) -> bool {
        self.scope.paths.is_empty()
    }

    pub(super) fn check(spec: spec::Quota, default: Option<&Client>) -> Checked<Self> {
        let domains = budget::domains(&spec.domains).within("domains")?;
        let scope = Scope::check(spec.paths.as_deref(), spec.methods.as_deref())?;
        let name = spec.name.unwrap_or_else(|| scope.name(&domains[0]));
        budget::check_name(&name).within("name")?;
        let own = spec.client.map(Client::check).transpose();
        let Some(client) = own.within("client")?.or_else(|| default.cloned()) else {
            refuse!(
                "`client` is required, here or at the top of the config; add one such as \
                 {{address: true}}"
            );
        };
        let stated = rate::check(spec.rpm, spec.rate.as_deref())?;
        let burst = (spec.burst).map(|burst| number::whole(burst, 1..=limits::BURST as u32));
        Ok(Self {
            id: BudgetId::of(&name),
            // It depends on the other quotas' names.
            label: String::new(),
            name,
            domains,
            scope,
            limit: Limit::check(stated, burst.transpose().within("burst")?).within("burst")?,
            except: Exceptions::check(&spec.except, &client).within("except")?,
            client,
            tiers: spec.tiers.map(Tiers::check).transpose().within("tiers")?,
            is_shadow: matches!(spec.mode, spec::Mode::Shadow),
        })
    }
}

impl Limit {
    /// Without a `burst`, it has one period's worth.
    fn check(stated: Stated, burst: Option<u32>) -> Checked<Self> {
        let Stated { rate, window, .. } = stated;
        let mut allowance = Allowance::default();
        if rate > Rate::ZERO {
            // It is rounded down, so that no client that keeps to the rate as written is refused.
            allowance.interval = Nanos((stated.seconds as f64 * 1e9 / stated.requests) as u64);
            let one_period = stated.requests.ceil().min(limits::BURST as f64) as u32;
            allowance.burst = burst.unwrap_or(one_period);
        }
        if allowance.credit() > LONGEST_CREDIT.into() {
            refuse!(
                "a burst of {} takes over ten years to earn at this rate; use a smaller one",
                allowance.burst
            );
        }
        Ok(Self { allowance, window })
    }
}

impl Tiers {
    fn check(spec: spec::Tiers) -> Checked<Self> {
        let header = spec.header.as_deref();
        let Some(source) = Source::check_trusted(header, spec.metadata, spec.trusted, "tier")?
        else {
            refuse!("nothing names a request's tier; add `metadata` or a `header`");
        };
        let (count, most) = (spec.rates.len(), limits::TIERS);
        if !(1..=most).contains(&count) {
            refuse!(at "rates", "there are {count} tiers; list 1 to {most}, as in {{business: 100/s}}");
        }
        let limits = Vec::with_capacity(count);
        let mut tiers = Self { source, limits };
        for (name, rate) in &spec.rates {
            let added = tiers.add(name.trim(), rate);
            added.within(name.as_str()).within("rates")?;
        }
        Ok(tiers)
    }

    /// The tier that a value names, ignoring ASCII case.
    pub fn named(&self, value: &[u8]) -> Option<&(String, Option<Limit>)> {
        (self.limits.iter()).find(|(name, _)| name.as_bytes().eq_ignore_ascii_case(value))
    }

    fn add(&mut self, name: &str, rate: &str) -> Checked<()> {
        if name.is_empty() || name.contains(',') {
            refuse!(
                "{} can never match; give each tier its own line",
                Quoted(name)
            );
        }
        if let Some((other, _)) = self.named(name.as_bytes()) {
            refuse!(
                "{} is the same tier, since case is ignored; keep one",
                Quoted(other)
            );
        }
        let limit = if rate.trim().eq_ignore_ascii_case("unlimited") {
            None
        } else {
            let stated = rate::with_unit(rate).map_err(|mut error| {
                error.message.push_str(", or `unlimited`");
                error
            });
            Some(Limit::check(stated?, None)?)
        };
        self.limits.push((name.to_owned(), limit));
        Ok(())
    }
}
