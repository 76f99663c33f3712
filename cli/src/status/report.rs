//! A status in words and tables, worst news first.

use std::cmp::Reverse;

use tidegate_protocol::Unit;
use tidegate_protocol::status::{
    BudgetStatus, Holding, NoticeKind, Reach, RegionStatus, SavingsStatus, State, Status,
};

use super::columns::{duration, printable, rate, table};
use super::{outcomes, quotas};

/// How much of a large fleet to show.
pub struct Shown {
    pub budgets: usize,
    pub proxies: usize,
    /// The names of the budgets to choose from; empty for all.
    pub only: Vec<String>,
}

pub fn render(status: &Status, shown: &Shown) -> String {
    let mut sections = vec![vec![headline(status)], problems(status), notices(status)];
    // A standby knows nothing of the fleet, and empty tables would read as an outage.
    if !is_standby(status) {
        sections.extend([regions(status), proxies(status, shown.proxies)]);
        sections.extend(budgets(status, shown));
        sections.extend(quotas::sections(status, shown.budgets));
    }
    sections.retain(|section| !section.is_empty());
    let lines = sections.join(&String::new());
    let lines: Vec<_> = lines.iter().map(|line| printable(line)).collect();
    lines.join("\n")
}

fn is_standby(status: &Status) -> bool {
    let mut kinds = status.notices.iter().map(|notice| notice.kind);
    kinds.any(|kind| kind == NoticeKind::StandingBy)
}

fn headline(status: &Status) -> String {
    let state = match status.state {
        _ if is_standby(status) => "standing by",
        State::Starting => "starting",
        State::Serving => "serving",
        State::SteppedDown => "stepped down",
    };
    format!(
        "Region {} of fleet {} is {state} (release {}, epochs of {})",
        status.region,
        status.fleet,
        status.version,
        duration(status.epoch_ms)
    )
}

fn problems(status: &Status) -> Vec<String> {
    if status.problems.is_empty() {
        return vec!["No problems".to_owned()];
    }
    let mut lines = vec![format!("Problems: {}", status.problems.len())];
    for problem in &status.problems {
        lines.push(format!("  ! {}", problem.message));
        lines.push(format!("    Fix: {}", problem.fix));
    }
    lines
}

fn notices(status: &Status) -> Vec<String> {
    if status.notices.is_empty() {
        return Vec::new();
    }
    let mut lines = vec![format!("Notices: {}", status.notices.len())];
    lines.extend(
        status
            .notices
            .iter()
            .map(|it| format!("  * {}", it.message)),
    );
    lines
}

fn regions(status: &Status) -> Vec<String> {
    let row = |region: &RegionStatus| {
        let reach = match region.reach {
            Reach::Own => "this region",
            Reach::Direct => "direct",
            Reach::Forwarded => "forwarded",
            Reach::Silent => "silent",
        };
        let failover = status.failovers.iter().find(|it| it.region == region.name);
        let used = failover.map(|it| format!(", {:.0}% used here", it.part * 100.0));
        let skew = |ms: i64| {
            let sign = if ms < 0 { '-' } else { '+' };
            format!("{sign}{}", duration(ms.unsigned_abs()))
        };
        let config = region.config.as_ref();
        [
            region.name.clone(),
            reach.to_owned() + &used.unwrap_or_default(),
            known(region.weight),
            known(region.proxies),
            known(region.age_ms.map(duration)),
            known(region.skew_ms.map(skew)),
            known(config.map(|config| fingerprint(config, status))),
            Vec::from_iter(status.unheard_by(region)).join(", "),
        ]
    };
    let titles = [
        "REGION",
        "REACH",
        ">WEIGHT",
        ">PROXIES",
        ">AGE",
        ">SKEW",
        "CONFIG",
        "CANNOT HEAR",
    ];
    table(titles, status.regions.iter().map(row))
}

fn proxies(status: &Status, most: usize) -> Vec<String> {
    if status.proxies.is_empty() {
        return vec!["No proxy is calling".to_owned()];
    }
    let mut proxies = Vec::from_iter(&status.proxies);
    if proxies.len() > most {
        proxies.sort_by_key(|proxy| (proxy.planned, Reverse(proxy.age_ms)));
    }
    let rows = proxies.iter().take(most).map(|proxy| {
        [
            proxy.name.clone(),
            duration(proxy.age_ms),
            if proxy.planned { "yes" } else { "no" }.to_owned(),
            fingerprint(&proxy.config, status),
        ]
    });
    let mut lines = table(["PROXY", ">AGE", "PLANNED", "CONFIG"], rows);
    if proxies.len() > most {
        let more = proxies.len() - most;
        lines.push(format!("  and {more} more, which --all shows"));
    }
    lines.extend(status.expected_proxies.map(|expected| {
        let running = proxies.len();
        format!("  {running} on the roster, and gossip.expected_proxies is {expected}")
    }));
    lines
}

/// A section for each budget shown, and one that counts them.
fn budgets(status: &Status, shown: &Shown) -> Vec<Vec<String>> {
    let wanted =
        |budget: &&BudgetStatus| shown.only.is_empty() || shown.only.contains(&budget.name);
    let ranked = status.budgets_by_urgency().into_iter();
    let mut budgets = Vec::from_iter(ranked.map(|(budget, _)| budget).filter(wanted));
    budgets.truncate(shown.budgets);
    let (in_use, configured) = (status.budgets.len(), status.budgets_configured);
    let mut count = format!("Budgets in use: {in_use} of {configured}");
    if budgets.len() < in_use {
        count += &format!(
            "; {} shown, and --all or --budget shows others",
            budgets.len()
        );
    }
    let sections = budgets.iter().map(|one| {
        let mut lines = vec![title(one, status)];
        lines.extend(outcomes::last_minute(one, status));
        if !one.is_blocked() {
            lines.extend(holdings(one));
        }
        let savings = status.savings_in(&one.name).map(|it| savings(it, one.unit));
        [
            lines,
            savings.unwrap_or_default(),
            outcomes::heavy_clients(one, status),
        ]
        .concat()
    });
    sections.chain([vec![count]]).collect()
}

fn title(budget: &BudgetStatus, status: &Status) -> String {
    let (name, rpm, unit) = (&budget.name, budget.rpm.0, budget.unit.per_minute());
    let mode = outcomes::mode(budget);
    if budget.is_blocked() {
        return format!("Budget {name}: {rpm} {unit}{mode}");
    }
    let (reporting, all) = (budget.regions.len(), status.regions.len());
    let whole = if reporting < all {
        format!("the stakes below; {reporting} of {all} regions report it")
    } else {
        "the budget".to_owned()
    };
    let (policy, demand) = (budget.policy, budget.pressure() * 100.0);
    format!("Budget {name}: {rpm} {unit}, {policy}{mode}. Demand is {demand:.0}% of {whole}")
}

fn holdings(budget: &BudgetStatus) -> Vec<String> {
    let row = |holding: &Holding| {
        let (lent, borrowed) = (
            budget.lent(&holding.region),
            budget.borrowed(&holding.region),
        );
        let (demand, limit) = (holding.demand, holding.limit);
        let rates = [
            holding.stake,
            lent,
            borrowed,
            demand.high,
            demand.best_effort,
            limit.high,
            limit.best_effort,
            holding.admitted.total(),
        ];
        (holding.region.clone(), rates)
    };
    let mut rows: Vec<_> = budget.regions.iter().map(row).collect();
    if rows.len() > 1 {
        let sum = |i: usize| rows.iter().map(|(_, rates)| rates[i]).sum();
        rows.push(("total".to_owned(), std::array::from_fn(sum)));
    }
    let cells = rows.into_iter().map(|(name, rates)| {
        let [a, b, c, d, e, f, g, h] = rates.map(rate);
        [name, a, b, c, d, e, f, g, h]
    });
    let titles = [
        "REGION",
        ">STAKE",
        ">LENT",
        ">BORROWED",
        ">DEMAND HIGH",
        ">BEST-EFFORT",
        ">LIMIT HIGH",
        ">BEST-EFFORT",
        ">ADMITTED",
    ];
    let (unit, mut lines) = (budget.unit.per_minute(), Vec::new());
    lines.extend(budget.follow.iter().map(|follow| {
        let (rpm, floor) = (rate(follow.rpm), rate(follow.floor));
        format!("  It follows its origin: {rpm} {unit} are in force, and its floor is {floor}")
    }));
    lines.extend(table(titles, cells));
    lines.extend(budget.loans.iter().map(|loan| {
        let (from, to, rpm) = (&loan.from, &loan.to, rate(loan.rpm));
        format!("  {from} lends {to} {rpm} {unit}")
    }));
    lines
}

fn savings(savings: &SavingsStatus, unit: Unit) -> Vec<String> {
    let &SavingsStatus {
        saved,
        capacity,
        to_proxies,
        to_peers,
        from_peers,
        waited,
        ..
    } = savings;
    let flood = if savings.flooded { " in a flood" } else { "" };
    let mut lines = vec![format!(
        "  Savings here{flood}: {saved:.0} of {capacity:.0} {unit}; \
         advanced {to_proxies:.0} to proxies, {to_peers:.0} to peers, {from_peers:.0} from peers"
    )];
    if waited > 0 {
        let [mean, longest] = [savings.mean_wait_ms, savings.longest_wait_ms].map(duration);
        lines.push(format!(
            "  Waits here lately: {waited}, of {mean} on average and {longest} at most"
        ));
    }
    lines
}

/// The start of a config's fingerprint, marked if it is not this region's.
fn fingerprint(config: &str, status: &Status) -> String {
    let own = status.regions.iter().find(|one| one.reach == Reach::Own);
    let own = own.and_then(|own| own.config.as_deref());
    let differs = own.is_some_and(|own| own != config);
    format!("{config:.8}{}", if differs { " (differs)" } else { "" })
}

fn known(value: Option<impl ToString>) -> String {
    value.map_or_else(|| "-".to_owned(), |value| value.to_string())
}
