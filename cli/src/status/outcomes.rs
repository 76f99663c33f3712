//! What became of a budget's requests, in the words that the admin page uses.

use tidegate_protocol::Class;
use tidegate_protocol::status::{BudgetStatus, HeavyClient, Status};

use super::columns::{rate, table};

/// What a title adds if the budget is blocked, or not fully enforced.
pub fn mode(budget: &BudgetStatus) -> String {
    let mode = match budget.enforce_percents() {
        [100.0, _] => None,
        [_, 0.0] => Some("shadow".to_owned()),
        [least, most] if least == most => Some(format!("enforce_percent {least}")),
        [least, most] => Some(format!("enforce_percent {least} to {most} by region")),
    };
    let blocked = budget.is_blocked().then(|| "blocked".to_owned());
    blocked
        .into_iter()
        .chain(mode)
        .map(|it| format!(", {it}"))
        .collect()
}

pub fn last_minute(budget: &BudgetStatus, status: &Status) -> Vec<String> {
    // The endpoint of an older release measures nothing.
    if budget.measured.is_empty() {
        return Vec::new();
    }
    let row = |class: Class| {
        let it = budget.last_minute()[class];
        let [a, b, c] = [it.passed(), it.refused, it.would_refuse].map(|it| it.to_string());
        [class.to_string(), a, b, c]
    };
    let titles = ["LAST MINUTE", ">PASSED", ">REFUSED", ">WOULD BE REFUSED"];
    let mut lines = table(titles, Class::ALL.map(row));
    if !budget.is_blocked() {
        let (mean, unit) = (budget.passed_rpm(), budget.unit.per_minute());
        lines.push(format!(
            "  On average {mean:.0} {unit} passed, {:.0}% of the budget; its burst lets {} more pass at once",
            100.0 * mean / budget.rpm.as_f64(),
            budget.burst
        ));
    }
    let silent = Vec::from_iter(status.silent_regions());
    if !silent.is_empty() {
        let silent = silent.join(", ");
        lines.push(format!("  Unknown: what passed or was refused in {silent}"));
    }
    if budget.measured.len() + silent.len() < status.regions.len() {
        let counted = Vec::from_iter(budget.measured.iter().map(|it| &*it.region)).join(", ");
        lines.push(format!(
            "  What passed is counted in {counted} only; the others refused nothing"
        ));
    }
    lines
}

pub fn heavy_clients(budget: &BudgetStatus, status: &Status) -> Vec<String> {
    let (clients, mut lines) = (status.heavy_in(&budget.name), Vec::new());
    if !clients.is_empty() {
        let row = |it: &HeavyClient| [it.client.clone(), it.class.to_string(), rate(it.demand)];
        let titles = ["HEAVIEST CLIENTS HERE", "CLASS", ">DEMAND"];
        lines = table(titles, clients.iter().map(row));
    }
    if clients.iter().any(|it| it.client.starts_with("key:")) {
        lines.push("  `tidegate hash VALUE` tells which key: hash a value has".to_owned());
    }
    let elsewhere = Vec::from_iter(budget.ranked_in().filter(|&it| it != status.region));
    if !elsewhere.is_empty() {
        let regions = elsewhere.join(", ");
        lines.push(format!(
            "  The heaviest clients in {regions} are in that region's own status"
        ));
    }
    lines
}
