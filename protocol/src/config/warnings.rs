//! Settings that are legal but unwise.

use tidegate_allocator::Share;

use super::budget::requests_in;
use super::error::{Place, Quoted, Step, Warning};
use super::{Budget, Charge, Config, Source, domain, spec};

/// With a shorter burst, the ordinary bunching of arrivals is refused well below the budget.
const LEAST_BURST_SECONDS: u64 = 3;

fn warning(steps: impl IntoIterator<Item = Step>, message: impl Into<String>) -> Warning {
    Warning {
        place: Place(steps.into_iter().collect()),
        message: message.into(),
    }
}

fn in_budget(index: usize, field: &str, message: String) -> Warning {
    warning(["budgets".into(), index.into(), field.into()], message)
}

/// Warnings that need the budgets as written.
pub(super) fn about_spelling(budgets: &[spec::Budget]) -> Vec<Warning> {
    let mut warnings = Vec::new();
    for (index, budget) in budgets.iter().enumerate() {
        let has_port = |name: &&String| domain::split_port(name).1.is_some_and(|port| port != "*");
        if let Some(name) = budget.domains.iter().find(has_port) {
            let message = format!(
                "{} covers its host on every port; remove the port",
                Quoted(name)
            );
            warnings.push(in_budget(index, "domains", message));
        }
        let percent = budget.enforce_percent;
        if percent > 0.0 && percent < 1.0 {
            let message =
                format!("{percent} is under one percent; this field runs from 0 to 100, not to 1");
            warnings.push(in_budget(index, "enforce_percent", message));
        }
    }
    warnings
}

pub(super) fn about_settings(config: &Config) -> Vec<Warning> {
    let mut warnings = Vec::new();
    let mut warn = |steps: &[&str], message: String| {
        warnings.push(warning(steps.iter().copied().map(Step::from), message));
    };
    if let (Some(region), None) = (&config.region, &config.gossip) {
        let region = Quoted(region);
        warn(
            &["region"],
            format!(
                "{region} has no effect, and each proxy admits the whole budget; add `regions` and `gossip` to share it"
            ),
        );
    }
    for region in config.regions.iter().filter(|region| region.weight == 0) {
        warn(&["weights", &region.name],
            "this region has no stake, so it admits only what others lend it; raise its weight before it takes traffic".into());
    }
    if !config.class.has_high_values() {
        warn(
            &["class", "high"],
            "the list is empty, so every request is best-effort; add a value".into(),
        );
    } else if let Source::Header(name) = &config.class.source {
        warn(
            &["class", "header"],
            format!(
                "a client can claim the high class by sending {name}; have a classifier in front overwrite it, or use `class.metadata`"
            ),
        );
    }
    let status = config.refusal.status;
    if status < 400
        && !config
            .refusal
            .headers
            .iter()
            .any(|(name, _)| name == "location")
    {
        warn(
            &["refusal", "status"],
            format!("{status} redirects nowhere; add `location` to `refusal.headers`"),
        );
    }
    let buckets = Buckets::of(config);
    for (index, budget) in config.budgets.iter().enumerate() {
        let found = about_budget(budget, buckets).into_iter();
        warnings.extend(found.map(|(field, message)| in_budget(index, field, message)));
    }
    warnings
}

/// How finely the fleet divides a burst when its regions hold their plain stakes.
#[derive(Clone, Copy)]
struct Buckets {
    /// The whole burst over the part that a proxy of the lightest region holds, rounded up.
    parts: u64,
    proxies: u64,
}

impl Buckets {
    fn of(config: &Config) -> Self {
        let weights = || {
            config
                .regions
                .iter()
                .map(|region| region.weight)
                .filter(|&weight| weight > 0)
        };
        let each = config
            .gossip
            .as_ref()
            .map_or(1, |gossip| u64::from(gossip.expected_proxies));
        Self {
            parts: weights()
                .min()
                .map_or(1, |least| (weights().sum::<u64>() * each).div_ceil(least)),
            proxies: config.regions.len().max(1) as u64 * each,
        }
    }
}

fn about_budget(budget: &Budget, buckets: Buckets) -> Vec<(&'static str, String)> {
    let mut found = Vec::new();
    let Budget { burst, rate, .. } = *budget;
    let steady = requests_in(rate, LEAST_BURST_SECONDS);
    if burst < steady {
        found.push(("burst", format!(
            "{burst} is under {LEAST_BURST_SECONDS} s of the budget, so traffic well below {rate} rpm will see refusals; use {steady} or more"
        )));
    }

    // Every bucket should hold one request of the smaller class that has a reservation.
    let all = u64::from(Share::ALL.millionths());
    let high = u64::from(budget.high_share.millionths());
    let smaller = [high, all - high]
        .into_iter()
        .filter(|&share| share > 0)
        .min()
        .unwrap_or(all);
    let enough = |cost: u32| {
        buckets
            .parts
            .saturating_mul(all)
            .saturating_mul(cost.into())
            .div_ceil(smaller)
    };
    if buckets.proxies > 1 && burst < enough(1) {
        found.push(("burst", format!(
            "{burst} is too small for {} proxies: each holds at least one request a class, so the fleet can admit more at once; use {} or more",
            buckets.proxies,
            enough(1)
        )));
    }
    if let Charge::Cost(cost @ 2..) = budget.paths.dearest()
        && burst < enough(cost)
    {
        found.push(("cost", format!(
            "a cost of {cost} is more than a proxy's part of the burst for one class; set `burst` to {} or more",
            enough(cost)
        )));
    }
    if budget.high_share == Share::NONE {
        found.push((
            "high_share",
            "0 reserves nothing for the high class, so a flood can starve it; raise it".into(),
        ));
    }
    if budget.paths.exempts_root() {
        found.push((
            "exempt",
            "\"/\" exempts every path that has no cost; to refuse nothing, use `mode: shadow`"
                .into(),
        ));
    }
    found
}
