//! What a replay found of a budget of tokens, with those of the budgets within it.

use std::fmt;

use serde::Serialize;
use tidegate_protocol::Span;
use tidegate_protocol::status::Rpm;
use tidegate_simulator::fleet::TokenUse;

use super::limiters::Outcome;
use crate::simulate::fleet::replay::seconds;
use crate::simulate::fleet::selection::Selection;
use crate::simulate::fleet::table;

#[derive(Serialize)]
pub struct TokenReport {
    budget: String,
    offered: u64,
    /// What promise 1 allows in a minute, if every estimate is right.
    allowed_in_a_minute: u64,
    fleet: Admitted,
    central: Admitted,
}

#[derive(Serialize)]
struct Admitted {
    admitted: u64,
    busiest_minute: u64,
}

impl TokenReport {
    pub fn all(selection: Selection<'_>, epoch: Span, outcome: &Outcome) -> Vec<Self> {
        let config = selection.config;
        let report = |(index, central): (&usize, &TokenUse)| {
            let (budget, minutes) = (&config.budgets[*index], 1.0 + seconds(epoch * 2) / 60.0);
            let fleet = outcome.tokens[0].get(index).cloned().unwrap_or_default();
            let [fleet, alone] = [&fleet, central].map(|it| Admitted {
                admitted: it.admitted,
                busiest_minute: it.peak.demand,
            });
            Self {
                budget: budget.name.clone(),
                offered: central.offered,
                allowed_in_a_minute: (Rpm(budget.rate).as_f64() * minutes) as u64 + budget.burst,
                fleet,
                central: alone,
            }
        };
        let shown = outcome.tokens[1]
            .iter()
            .filter(|(index, _)| selection.shows(**index));
        shown.map(report).collect()
    }
}

impl fmt::Display for TokenReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (offered, allowed) = (self.offered, self.allowed_in_a_minute);
        writeln!(
            f,
            "{}: {offered} tokens offered; its rate and burst allow {allowed} in a minute\n",
            self.budget
        )?;
        let row = |title: &str, cell: fn(&Admitted) -> u64| {
            let [fleet, central] = [&self.fleet, &self.central].map(|it| cell(it).to_string());
            vec![title.to_owned(), fleet, central]
        };
        let rows = [
            ["", "fleet", "central limiter"].map(String::from).into(),
            row("tokens admitted", |it| it.admitted),
            row("  in the busiest minute", |it| it.busiest_minute),
        ];
        table::write(f, &rows)
    }
}
