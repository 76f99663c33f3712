//! Budgets, each checked alone and then against the others.

use hashbrown::HashMap;
use tidegate_allocator::{Policy, Rate, Share};

use super::error::{Checked, Quoted, Within, is_word, refuse};
use super::rate::Stated;
use super::{Costs, Follow, Scope, Window, domain, number, rate, spec};
use crate::matching::Lookup;
use crate::{BudgetId, Unit, limits};

const DEFAULT_BURST_SECONDS: u64 = 10;

/// A named rate for one origin, shared by the whole fleet.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Budget {
    /// Unique in the config, and free of control characters.
    pub name: String,
    /// Stands for the name in records and shared data. Unique in the config.
    pub id: BudgetId,
    /// The name in ASCII letters, digits, `-` and `_`, for metrics and headers. Also unique.
    pub label: String,
    /// In lower-case ASCII, without ports. Empty if only other budgets draw on it.
    pub domains: Vec<String>,
    /// The requests to which it is narrowed.
    pub scope: Scope,
    /// The rate for the whole fleet. Zero refuses every request.
    pub rate: Rate,
    /// What its rate and its burst count.
    pub unit: Unit,
    /// Whether it counts no request. It then has the highest rate there is, and is not enforced.
    pub is_unlimited: bool,
    /// The rate, as clients are told it.
    pub window: Window,
    /// The part of the rate and of the burst that is reserved for the high class, if there is one.
    pub high_share: Share,
    /// Requests that the whole fleet may admit at once. At least 1, unless the rate is zero.
    pub burst: u64,
    /// How the rate is split among classes and regions.
    pub policy: Policy,
    /// The part of the requests over the budget that are refused: none in shadow mode.
    pub enforced: Share,
    /// What is exempt, and what costs more.
    pub costs: Costs,
    /// How it is lowered while its origin is unwell, if it is.
    pub follow: Option<Box<Follow>>,
    /// The index of the budget that it is within.
    pub parent: Option<usize>,
    /// If that charges its requests differently: the [level](super::Config::levels) that they pay
    /// next, at which their demand is counted anew.
    pub entry: Option<usize>,
    /// Whether others are within it.
    pub is_shared: bool,
    /// The index of the [level](super::Config::levels) that takes its own requests, if it is shared.
    pub own_part: Option<usize>,
}

impl Budget {
    /// The most specific of its domains that covers an `:authority`. It is slow: to find a
    /// request's budget, ask the [`Config`](super::Config).
    pub fn domain_for(&self, authority: &[u8]) -> Option<&str> {
        let lookup = Lookup::new(self.domains.iter().map(String::as_str).zip(0..));
        Some(&self.domains[lookup.find(authority)?])
    }

    /// The budget above, if that charges its requests as it does. Demand is shared out among such
    /// budgets as one tree.
    pub fn tree_parent(&self) -> Option<usize> {
        self.parent.filter(|_| self.entry.is_none())
    }

    /// Roughly what one request takes of it.
    pub fn per_request(&self) -> u32 {
        self.unit.per_request(self.burst)
    }

    /// Whether the label had to change because of another budget's.
    pub(super) fn label_clashed(&self) -> bool {
        self.label != label(&self.name, self.id)
    }

    fn check(mut spec: spec::Budget, has_classes: bool) -> Checked<Self> {
        let stated = rate::check(spec.rpm, spec.rate.as_deref(), spec.unit)?;
        let scope = Scope::check(
            spec.paths.as_deref(),
            spec.methods.as_deref(),
            spec.when.take(),
        )?;
        let is_unlimited = stated.is_none();
        if is_unlimited {
            check_unlimited(&spec, &scope)?;
        }
        let Stated { rate, window, .. } =
            stated.map_or_else(|| rate::per_minute(limits::RPM as f64), Ok)?;
        let domains = spec.domains.as_deref().map(domains).transpose();
        let domains = domains.within("domains")?.unwrap_or_default();
        let name = match (spec.name, domains.first()) {
            (Some(name), None) if scope.is_whole() => name,
            (name, Some(domain)) => name.unwrap_or_else(|| scope.name(domain)),
            _ => refuse!("`domains` is required; add it, with \"*\" for any domain"),
        };
        check_name(&name).within("name")?;
        let id = BudgetId::of(&name);
        let burst = match spec.burst {
            Some(burst) => number::whole(burst, 1..=limits::BURST as u32)
                .within("burst")?
                .into(),
            None => requests_in(rate, DEFAULT_BURST_SECONDS),
        };
        let enforced = percentage(spec.enforce_percent).within("enforce_percent")?;
        let high_share = high_share(spec.high_share.unwrap_or(spec::HIGH_SHARE));
        let high_share = high_share.within("high_share")?;
        Ok(Self {
            // These five depend on the other budgets.
            label: String::new(),
            parent: None,
            entry: None,
            is_shared: false,
            own_part: None,
            name,
            id,
            domains,
            scope,
            rate,
            unit: spec.unit,
            is_unlimited,
            window,
            high_share: if has_classes { high_share } else { Share::NONE },
            burst: if rate == Rate::ZERO { 0 } else { burst },
            policy: spec.policy,
            enforced: match spec.mode {
                spec::Mode::Enforce if !is_unlimited => enforced,
                _ => Share::NONE,
            },
            costs: Costs::check(&spec.exempt, &spec.cost)?,
            follow: spec
                .follow
                .as_ref()
                .map(Follow::check)
                .transpose()
                .within("follow")?,
        })
    }
}

fn check_unlimited(spec: &spec::Budget, scope: &Scope) -> Checked<()> {
    let spec::Cost {
        paths,
        header,
        metadata,
        ..
    } = &spec.cost;
    let has_cost = !paths.is_empty() || header.is_some() || metadata.is_some();
    for (field, is_set) in [
        ("burst", spec.burst.is_some()),
        ("cost", has_cost),
        ("follow", spec.follow.is_some()),
        ("unit", spec.unit == Unit::Tokens),
    ] {
        if is_set {
            refuse!(at field, "an unlimited budget counts nothing; remove this, or give it a rate");
        }
    }
    for (index, condition) in scope.when.iter().enumerate() {
        if let Some(how) = condition.loophole() {
            refuse!(at ["when", index],
                "a client could choose this unlimited budget {how}; have a filter in front check \
                 or overwrite that on every request, and add `trusted: true` to this condition"
            );
        }
    }
    Ok(())
}

/// The requests that `rate` allows in `seconds`, rounded up.
pub(super) fn requests_in(rate: Rate, seconds: u64) -> u64 {
    rate.micro_rpm()
        .saturating_mul(seconds)
        .div_ceil(60_000_000)
}

/// A config that `has_quotas` needs no budget.
pub(super) fn check_all(
    specs: Vec<spec::Budget>,
    has_quotas: bool,
    has_classes: bool,
) -> Checked<Vec<Budget>> {
    let (count, most) = (specs.len(), limits::BUDGETS);
    if count > most || count == 0 && !has_quotas {
        refuse!("there are {count} budgets; list 1 to {most}, each with `domains` and `rpm`");
    }
    let mut budgets = Vec::with_capacity(count);
    for (index, spec) in specs.into_iter().enumerate() {
        budgets.push(Budget::check(spec, has_classes).within(index)?);
    }
    let labels = labels(budgets.iter().map(|it| (&*it.name, it.id)));
    for (budget, label) in budgets.iter_mut().zip(labels) {
        budget.label = label;
    }
    Ok(budgets)
}

/// The [labels](Budget::label) of budgets with these names, if they were all in one config.
pub fn labels<'a>(names: impl IntoIterator<Item = (&'a str, BudgetId)>) -> Vec<String> {
    let names = Vec::from_iter(names);
    let mut labels = Vec::from_iter(names.iter().map(|&(name, id)| label(name, id)));
    let mut uses: HashMap<String, usize> = HashMap::with_capacity(labels.len());
    for label in &labels {
        *uses.entry_ref(label).or_default() += 1;
    }
    // Labels that clash, as those of `a.b` and `a_b` do, get their ids. One that is its budget's
    // own name stays, and the order of the budgets plays no part.
    for (label, (name, id)) in labels.iter_mut().zip(names) {
        if label != name && uses.get(label) > Some(&1) {
            *label = format!("{label}_{id}");
        }
    }
    labels
}

pub(super) fn check_names_differ(budgets: &[Budget]) -> Checked<()> {
    let mut ids = HashMap::with_capacity(budgets.len());
    let mut labels = HashMap::with_capacity(budgets.len());
    for (index, budget) in budgets.iter().enumerate() {
        let same_id = ids.insert(budget.id, (index, &budget.name));
        let (first, clash) = match (same_id, labels.insert(&budget.label, index)) {
            (None, None) => continue,
            (Some((first, name)), _) if *name == budget.name => (first, "name"),
            (Some((first, _)), _) => (first, "id, a hash of the name,"),
            (None, Some(first)) => (first, "label in metrics"),
        };
        let name = Quoted(&budget.name);
        refuse!(at [index, "name"],
            "{name} has the same {clash} as budgets[{first}]; give one another `name`"
        );
    }
    Ok(())
}

/// The domains in the order written, each once: lists often spell one with and without a port.
pub(super) fn domains(written: &[String]) -> Checked<Vec<String>> {
    if written.is_empty() {
        refuse!("the list is empty; add a domain, or \"*\" for any");
    }
    let mut seen = hashbrown::HashSet::with_capacity(written.len());
    let mut domains = Vec::with_capacity(written.len());
    for (index, domain) in written.iter().enumerate() {
        let domain = domain::canonical(domain).within(index)?;
        if seen.insert(domain.clone()) {
            domains.push(domain);
        }
    }
    Ok(domains)
}

pub(super) fn check_name(name: &str) -> Checked<()> {
    let most = limits::NAME_BYTES;
    if name.trim().is_empty() || name.len() > most || name.contains(char::is_control) {
        refuse!(
            "{} is not a valid name; use 1 to {most} bytes of text on one line",
            Quoted(name)
        );
    }
    Ok(())
}

/// A name in another script would be all underscores, so it gets its id too.
fn label(name: &str, id: BudgetId) -> String {
    let label = name.replace('*', "any").replace(|c| !is_word(c), "_");
    if name.is_ascii() {
        label
    } else {
        format!("{label}_{id}")
    }
}

fn high_share(share: f64) -> Checked<Share> {
    match as_share(share) {
        Some(share) => Ok(share),
        None if (1.0..=100.0).contains(&share) => {
            let meant = number::millionths(share / 100.0) as f64 / 1e6;
            refuse!("{share} is not a share from 0 to 1; for {share}%, write {meant}")
        }
        None => refuse!("{share} is not a share from 0 to 1; write one such as 0.75"),
    }
}

fn percentage(percent: f64) -> Checked<Share> {
    match as_share(percent / 100.0) {
        Some(share) => Ok(share),
        None => refuse!("{percent} is out of range; use a percentage from 0 to 100"),
    }
}

fn as_share(fraction: f64) -> Option<Share> {
    let millionths = u32::try_from(number::millionths(fraction)).ok();
    millionths
        .filter(|_| fraction >= 0.0)
        .and_then(Share::from_millionths)
}
