//! Settings that are legal but unwise.

use tidegate_allocator::{Rate, Share};

use super::budget::requests_in;
use super::error::{Place, Quoted, Step, Warning};
use super::{Budget, Charge, Classing, Client, Config, domain, source, spec};
use crate::matching::Source;

/// With a shorter burst, the ordinary bunching of arrivals is refused well below the budget.
const LEAST_BURST_SECONDS: u64 = 3;
/// One habit repeated in ten thousand budgets must not flood a log or the VM's memory.
const MOST_WARNINGS: usize = 50;

/// The first few warnings, and a count of the rest.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Warnings {
    shown: Vec<Warning>,
    hidden: usize,
}

/// Adds a warning at a place, written as its steps.
macro_rules! warn {
    ($warnings:expr, [$($step:expr),+], $($message:tt)+) => {
        $warnings.add(vec![$(Step::from($step)),+], format!($($message)+))
    };
}

impl Warnings {
    /// The warnings that need the budgets and quotas as written.
    pub(super) fn about_spelling(
        budgets: &[spec::Budget],
        quotas: &[spec::Quota],
        class: &Classing,
    ) -> Self {
        let mut warnings = Self::default();
        for (index, quota) in quotas.iter().enumerate() {
            warnings.about_ports("quotas", index, &quota.domains);
        }
        for (index, budget) in budgets.iter().enumerate() {
            let domains = budget.domains.as_deref().unwrap_or_default();
            warnings.about_ports("budgets", index, domains);
            if !class.has_classes() && budget.high_share.is_some_and(|share| share > 0.0) {
                warn!(
                    warnings,
                    ["budgets", index, "high_share"],
                    "no request is high, so nothing is reserved; remove this, or {}",
                    Classing::HOW
                );
            }
            let percent = budget.enforce_percent;
            if percent > 0.0 && percent < 1.0 {
                warn!(
                    warnings,
                    ["budgets", index, "enforce_percent"],
                    "{percent} is under one percent; this field runs from 0 to 100, not to 1"
                );
            }
        }
        warnings
    }

    /// These warnings, and those that the checked config shows.
    pub(super) fn complete(mut self, config: &Config) -> Vec<Warning> {
        self.about_regions(config);
        self.about_classes(config);
        self.about_refusal(config);
        self.about_addresses(config);
        let parts = burst_parts(config);
        for (index, budget) in config.budgets.iter().enumerate() {
            if budget.rate > Rate::ZERO && !budget.is_unlimited {
                self.about_burst(index, budget, parts);
            }
            self.about_budget(index, budget);
        }
        if self.hidden > 0 {
            self.shown.push(Warning {
                place: Place::default(),
                message: format!("{} more warnings are not shown", self.hidden),
            });
        }
        self.shown
    }

    fn add(&mut self, steps: Vec<Step>, message: String) {
        if self.shown.len() < MOST_WARNINGS {
            let place = Place(steps);
            self.shown.push(Warning { place, message });
        } else {
            self.hidden += 1;
        }
    }

    fn about_ports(&mut self, list: &str, index: usize, domains: &[String]) {
        let has_port = |name: &&String| domain::split_port(name).1.is_some_and(|port| port != "*");
        if let Some(name) = domains.iter().find(has_port) {
            warn!(
                self,
                [list, index, "domains"],
                "{} covers its host on every port; remove the port",
                Quoted(name)
            );
        }
    }

    fn about_regions(&mut self, config: &Config) {
        if let (Some(region), None) = (&config.region, &config.gossip) {
            warn!(
                self,
                ["region"],
                "{} has no effect, and each proxy admits the whole budget; add `regions` and \
                 `gossip` to share it",
                Quoted(region)
            );
        }
        for region in config.regions.iter().filter(|region| region.weight == 0) {
            warn!(
                self,
                ["weights", region.name.as_str()],
                "0 leaves this region no stake, so it admits only what others lend it; raise the \
                 weight before the region takes traffic"
            );
        }
    }

    fn about_classes(&mut self, config: &Config) {
        if !config.class.has_classes() && config.class.forward.is_some() {
            warn!(
                self,
                ["class", "forward"],
                "no request is high, so the origin is always told best-effort; {}",
                Classing::HOW
            );
        } else if !config.class.has_high_values() {
            warn!(
                self,
                ["class", "high"],
                "the list is empty, so every request is best-effort; add a value"
            );
        } else if let Some(name) = config.class.untrusted_header() {
            warn!(
                self,
                ["class", "header"],
                "a client can claim the high class by sending {name}; use `class.metadata`, or \
                 have a classifier in front overwrite the header and set `class.trusted`"
            );
        }
    }

    fn about_refusal(&mut self, config: &Config) {
        let (status, headers) = (config.refusal.status, &config.refusal.headers);
        if status < 400 && !headers.iter().any(|(name, _)| name == "location") {
            warn!(
                self,
                ["refusal", "status"],
                "{status} redirects nowhere; add `location` to `refusal.headers`"
            );
        }
    }

    fn about_addresses(&mut self, config: &Config) {
        let mut check = |place: &[Step], source: &Source| {
            if let Some(name) = source::misread_address(source) {
                let message = format!(
                    "this reads {name} as text, so each port and each address of an IPv6 /64 is \
                     another client, and networks never match; use `address.header`, as in \
                     `address: {{header: {name}}}`"
                );
                self.add([place, &["header".into()]].concat(), message);
            }
        };
        let top = config.client.as_ref();
        for source in top.into_iter().flat_map(Client::sources) {
            check(&["client".into()], source);
        }
        for (index, quota) in config.quotas().iter().enumerate() {
            for source in quota
                .client
                .sources()
                .filter(|_| Some(&quota.client) != top)
            {
                check(&["quotas".into(), index.into(), "client".into()], source);
            }
        }
        for (place, condition) in config.conditions() {
            check(&place, &condition.source);
        }
    }

    fn about_burst(&mut self, index: usize, budget: &Budget, parts: u64) {
        let (burst, rate, rpm) = (budget.burst, budget.rate, budget.unit.per_minute());
        let steady = requests_in(rate, LEAST_BURST_SECONDS);
        if burst < steady {
            warn!(
                self,
                ["budgets", index, "burst"],
                "{burst} is under {LEAST_BURST_SECONDS} s of the budget, so traffic well below \
                 {rate} {rpm} will see refusals; use {steady} or more"
            );
        }
        let enough = burst_to_hold(1, budget.high_share, parts);
        if parts > 1 && burst < enough {
            warn!(
                self,
                ["budgets", index, "burst"],
                "{burst} is too small for the fleet: each proxy holds at least one request a \
                 class, so together they can admit more at once; use {enough} or more"
            );
        }
        if let Charge::Cost(cost @ 2..) = budget.costs.paths.dearest()
            && let enough = burst_to_hold(cost, budget.high_share, parts)
            && burst < enough
        {
            warn!(
                self,
                ["budgets", index, "cost"],
                "a cost of {cost} is more than a proxy's part of the burst for one class; set \
                 `burst` to {enough} or more"
            );
        }
    }

    fn about_budget(&mut self, index: usize, budget: &Budget) {
        if budget.costs.paths.exempts_root() {
            warn!(
                self,
                ["budgets", index, "exempt"],
                "\"/\" exempts every path that has no cost; to refuse nothing, use `mode: shadow`"
            );
        }
        if budget.label_clashed() {
            warn!(
                self,
                ["budgets", index, "name"],
                "{} would share its label in metrics with another budget, so it is {} there; \
                 give one another `name`",
                Quoted(&budget.name),
                budget.label
            );
        }
    }
}

/// A burst over the part of it that a proxy of the lightest region holds on a plain stake.
fn burst_parts(config: &Config) -> u64 {
    let weights = config
        .regions
        .iter()
        .map(|region| region.weight)
        .filter(|&weight| weight > 0);
    match (weights.clone().min(), &config.gossip) {
        (Some(least), Some(gossip)) => {
            (weights.sum::<u64>() * u64::from(gossip.expected_proxies)).div_ceil(least)
        }
        _ => 1,
    }
}

/// The burst at which each of `parts` holds `cost` for the smaller class that has a reservation.
fn burst_to_hold(cost: u32, high_share: Share, parts: u64) -> u64 {
    let [all, high] = [Share::ALL, high_share].map(|share| u64::from(share.millionths()));
    let smaller = [high, all - high]
        .into_iter()
        .filter(|&share| share > 0)
        .min();
    parts
        .saturating_mul(all * u64::from(cost))
        .div_ceil(smaller.unwrap_or(all))
}
