//! `/metrics`, in Prometheus's text format.
//!
//! An endpoint exports its own region's figures alone, so a sum over endpoints counts each once.

use std::fmt::{Display, Write};

use tidegate_protocol::status::{
    BudgetStatus, Holding, NoticeKind, ProblemKind, QuotaStatus, Reach, RegionStatus, Rpm,
    SavingsStatus, State, Status,
};
use tidegate_protocol::wire::Tally;
use tidegate_protocol::{Class, PerClass};

use crate::server::counters::Totals;
use crate::server::listener::Gauge;
use crate::server::log::spelled;
use crate::server::rejection::Rejection;

pub const CONTENT_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

/// How many budgets get series: the most urgent.
const BUDGETS: usize = 1_000;

pub fn render(status: &Status, totals: &Totals, connections: &Gauge) -> String {
    let mut text = Exposition::new(status);
    endpoint(&mut text, status);
    peers(&mut text, status);
    notices(&mut text, status);
    budgets(&mut text, status);
    decisions(&mut text, status);
    savings(&mut text, status);
    quotas(&mut text, status);
    server(&mut text, totals, connections);
    text.text
}

fn endpoint(text: &mut Exposition, status: &Status) {
    text.family("info", "The endpoint's release.")
        .sample(&[("version", &status.version)], 1);
    text.family("state", "1 for the state that the endpoint is in.");
    for state in [State::Starting, State::Serving, State::SteppedDown] {
        let current = u8::from(state == status.state);
        text.sample(&[("state", &spelled(state))], current);
    }
    text.family("epoch_seconds", "The length of an epoch.")
        .sample(&[], status.epoch_ms as f64 / 1e3);
    text.family("problems", "Problems that status lists, by kind.");
    for kind in ProblemKind::ALL {
        let problems = status.problems.iter().filter(|one| one.kind == kind);
        text.sample(&[("kind", &spelled(kind))], problems.count());
    }
    text.family("proxies", "Proxies on the region's roster.")
        .sample(&[], status.proxies.len());
    let unplanned = status.proxies.iter().filter(|proxy| !proxy.planned);
    text.family(
        "proxies_unplanned",
        "Proxies without a plan for this epoch.",
    )
    .sample(&[], unplanned.count());
}

fn peers(text: &mut Exposition, status: &Status) {
    let mut each = |name, help, value: fn(&RegionStatus) -> Option<f64>| {
        text.family(name, help);
        for peer in status.regions.iter().filter(|one| one.reach != Reach::Own) {
            if let Some(value) = value(peer) {
                text.sample(&[("peer", &peer.name)], value);
            }
        }
    };
    each("peer_heard", "1 if the peer's records arrive.", |peer| {
        Some((peer.reach != Reach::Silent).into())
    });
    each(
        "peer_direct",
        "1 if they come from the peer itself.",
        |peer| Some((peer.reach == Reach::Direct).into()),
    );
    each("peer_age_seconds", "Time since its last record.", |peer| {
        Some(peer.age_ms? as f64 / 1e3)
    });
    each("peer_skew_seconds", "How far its clock is ahead.", |peer| {
        Some(peer.skew_ms? as f64 / 1e3)
    });
}

fn notices(text: &mut Exposition, status: &Status) {
    text.family("notices", "Notices that status lists, by kind.");
    for &kind in NoticeKind::ALL {
        let notices = status.notices.iter().filter(|one| one.kind == kind);
        text.sample(&[("kind", &spelled(kind))], notices.count());
    }
    text.family("proxies_expected", "The least gossip.expected_proxies.");
    if let Some(expected) = status.expected_proxies {
        text.sample(&[], expected);
    }
    text.family("failover_ratio", "The part of the peer's stakes used here.");
    let regions = status.regions.iter();
    for peer in regions.filter(|one| one.reach != Reach::Own) {
        let failover = status.failovers.iter().find(|one| one.region == peer.name);
        text.sample(&[("peer", &peer.name)], failover.map_or(0.0, |it| it.part));
    }
}

fn budgets(text: &mut Exposition, status: &Status) {
    let own = status
        .budgets_by_urgency()
        .into_iter()
        .filter_map(|(budget, _)| {
            let holding = budget
                .regions
                .iter()
                .find(|one| one.region == status.region);
            Some((budget, holding?))
        });
    let own: Vec<_> = own.take(BUDGETS).collect();
    text.family("budgets_configured", "Budgets in the config.")
        .sample(&[], status.budgets_configured);
    text.family("budgets_omitted", "Budgets in use that have no series.")
        .sample(&[], status.budgets.len() - own.len());

    text.family("budget_unit", "What a budget's rates and savings count.");
    for (budget, _) in &own {
        let name = status.label(&budget.name);
        text.sample(&[("budget", name), ("unit", budget.unit.name())], 1);
    }
    let mut each = |name, help, rate: &dyn Fn(&BudgetStatus, &Holding) -> Rpm| {
        text.family(name, help);
        for (budget, holding) in &own {
            text.sample(
                &[("budget", status.label(&budget.name))],
                rate(budget, holding).as_f64(),
            );
        }
    };
    each("budget_rpm", "The whole fleet's rate.", &|all, _| all.rpm);
    each(
        "in_force_rpm",
        "The same, as far as its origin's health allows.",
        &|all, _| all.follow.as_ref().map_or(all.rpm, |follow| follow.rpm),
    );
    each("stake_rpm", "The region's stake.", &|_, own| own.stake);
    each("lent_rpm", "The region's loans out.", &|all, own| {
        all.lent(&own.region)
    });
    each("borrowed_rpm", "The region's loans in.", &|all, own| {
        all.borrowed(&own.region)
    });

    let mut by_class = |name, help, rates: fn(&Holding) -> PerClass<Rpm>| {
        text.family(name, help);
        for (budget, holding) in &own {
            for class in Class::ALL {
                let labels = [
                    ("budget", status.label(&budget.name)),
                    ("class", class.name()),
                ];
                text.sample(&labels, rates(holding)[class].as_f64());
            }
        }
    };
    by_class("demand_rpm", "The region's demand.", |own| own.demand);
    by_class("limit_rpm", "The region's limit.", |own| own.limit);
    by_class("admitted_rpm", "What the region admitted.", |own| {
        own.admitted
    });
}

/// The same figures as the page's, of which each region has its part.
fn decisions<'a>(text: &mut Exposition, status: &'a Status) {
    let own =
        |budget: &'a BudgetStatus| budget.measured.iter().find(|it| it.region == status.region);
    let budgets = status.budgets_by_urgency();
    let budgets = || (budgets.iter().take(BUDGETS)).map(|&(it, _)| (status.label(&it.name), it));
    text.family("burst", "The whole fleet's burst.");
    for (name, budget) in budgets() {
        text.sample(&[("budget", name)], budget.burst);
    }
    text.family(
        "enforced_ratio",
        "The part of its excess that a budget refuses.",
    );
    for (name, budget) in budgets() {
        if let Some(percent) = own(budget).and_then(|own| own.enforce_percent) {
            text.sample(&[("budget", name)], percent / 100.0);
        }
    }
    let mut each = |family, help, count: fn(Tally) -> u64| {
        text.family(family, help);
        for (name, budget) in budgets() {
            for class in Class::ALL {
                let mean = own(budget).map_or(0.0, |own| own.mean(|minute| count(minute[class])));
                text.sample(&[("budget", name), ("class", class.name())], mean);
            }
        }
    };
    each(
        "passed_rpm",
        "What reached the origin in the last minute.",
        Tally::passed,
    );
    each("refused_rpm", "What was refused in it.", |it| it.refused);
    each(
        "would_refuse_rpm",
        "What passed only for want of enforcing.",
        |it| it.would_refuse,
    );
}

fn savings(text: &mut Exposition, status: &Status) {
    let budgets = status.budgets_by_urgency().into_iter().take(BUDGETS);
    let all = Vec::from_iter(budgets.filter_map(|(budget, _)| status.savings_in(&budget.name)));
    let mut each = |name, help, value: fn(&SavingsStatus) -> f64| {
        text.family(name, help);
        for savings in &all {
            text.sample(&[("budget", status.label(&savings.budget))], value(savings));
        }
    };
    each("savings", "The requests or tokens that are saved.", |s| {
        s.saved
    });
    each("savings_capacity", "The most that can be.", |s| s.capacity);
    each(
        "flooded",
        "1 while a class is over its share and has spent its savings.",
        |s| s.flooded.into(),
    );
    each("longest_wait_seconds", "Of late, in the region.", |s| {
        s.longest_wait_ms as f64 / 1e3
    });
    text.family("advanced_total", "Requests advanced out of savings.");
    for savings in all {
        for (way, requests) in [
            ("to-proxies", savings.to_proxies),
            ("to-peers", savings.to_peers),
            ("from-peers", savings.from_peers),
        ] {
            text.sample(
                &[("budget", status.label(&savings.budget)), ("way", way)],
                requests,
            );
        }
    }
}

/// The top clients go by their ranks, since this page names no client and each name would be a series.
fn quotas(text: &mut Exposition, status: &Status) {
    let help = "Clients whose spending of a quota is being added up.";
    text.family("tabs", help).sample(&[], status.tabs);
    text.family("tabs_forgotten_total", "Those dropped for want of room.")
        .sample(&[], status.tabs_forgotten);
    let mut each = |name, help, value: fn(&QuotaStatus) -> usize| {
        text.family(name, help);
        for quota in &status.quotas {
            text.sample(&[("quota", &quota.label)], value(quota));
        }
    };
    each(
        "quota_clients",
        "Clients that have spent some of it.",
        |it| it.clients,
    );
    each("quota_clients_over", "Those that are over it.", |it| {
        it.clients_over
    });
    text.family(
        "quota_top_spent",
        "What its top clients have yet to earn back.",
    );
    for quota in &status.quotas {
        for (client, rank) in quota.top.iter().zip(1..) {
            let rank = u8::to_string(&rank);
            text.sample(&[("quota", &quota.label), ("rank", &rank)], client.spent);
        }
    }
    text.family("quota_unit", "What a quota's clients spend.");
    for quota in &status.quotas {
        text.sample(&[("quota", &quota.label), ("unit", quota.unit.name())], 1);
    }
}

fn server(text: &mut Exposition, totals: &Totals, connections: &Gauge) {
    text.family("connections", "Connections to the gossip port.")
        .sample(&[], connections.open());
    text.family("connections_limit", "The most that it holds.")
        .sample(&[], connections.limit);
    text.family("received_total", "Genuine calls received.")
        .sample(&[("from", "proxy")], totals.proxy_calls)
        .sample(&[("from", "peer")], totals.peer_calls)
        .sample(&[("from", "twin")], totals.twin_calls);
    for (name, help, calls) in [
        ("sent_total", "Calls made to peers.", totals.sent),
        ("relayed_total", "Calls passed to a twin.", totals.relayed),
    ] {
        text.family(name, help)
            .sample(&[("outcome", "answered")], calls.answered)
            .sample(&[("outcome", "failed")], calls.failed);
    }
    text.family("refused_total", "Requests that the endpoint refused.");
    for reason in Rejection::REASONS {
        let count = totals.rejected.get(reason).map_or(0, |&(count, _)| count);
        text.sample(&[("reason", reason)], count);
    }
}

/// The text so far, and the family that is being written.
struct Exposition {
    text: String,
    name: String,
    /// The labels that every series has.
    identity: String,
}

impl Exposition {
    fn new(status: &Status) -> Self {
        let (fleet, region) = (escaped(&status.fleet), escaped(&status.region));
        Self {
            text: String::new(),
            name: String::new(),
            identity: format!("fleet=\"{fleet}\",region=\"{region}\""),
        }
    }

    fn family(&mut self, name: &str, help: &str) -> &mut Self {
        let kind = if name.ends_with("_total") {
            "counter"
        } else {
            "gauge"
        };
        self.name = format!("tidegate_endpoint_{name}");
        let Self { text, name, .. } = self;
        writeln!(text, "# HELP {name} {help}\n# TYPE {name} {kind}").ok();
        self
    }

    fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) -> &mut Self {
        write!(self.text, "{}{{{}", self.name, self.identity).ok();
        for (label, value) in labels {
            write!(self.text, ",{label}=\"{}\"", escaped(value)).ok();
        }
        writeln!(self.text, "}} {value}").ok();
        self
    }
}

fn escaped(label: &str) -> String {
    let label = label.replace('\\', r"\\").replace('"', r#"\""#);
    label.replace('\n', r"\n")
}

#[cfg(test)]
mod tests {
    use super::super::sample;
    use super::*;

    fn budget_series(status: &Status) -> String {
        let mut text = Exposition::new(status);
        budgets(&mut text, status);
        text.text
    }

    #[test]
    fn a_name_cannot_leave_its_label() {
        let text = budget_series(&sample::status([("a\\\"} 1\nforged 2".into(), 7)]));
        let labels = r#"{fleet="default",region="eu",budget="a\\\"} 1\nforged 2"}"#;
        assert!(text.contains(&format!("\ntidegate_endpoint_stake_rpm{labels} 100\n")));
        assert!(!text.contains("\nforged"));
    }

    #[test]
    fn only_the_budgets_under_most_pressure_have_series() {
        let text = budget_series(&sample::status((0..1_200).map(|i| (format!("b{i}"), i))));
        assert_eq!(text.matches("budget=").count(), 12 * BUDGETS);
        assert!(text.contains("\"b200\"") && !text.contains("\"b199\""));
        assert!(text.contains("budgets_omitted{fleet=\"default\",region=\"eu\"} 200\n"));
    }
}
