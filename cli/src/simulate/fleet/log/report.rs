//! What a log's replay found, for a reader or as JSON.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use tidegate_allocator::Policy;
use tidegate_protocol::config::Config;
use tidegate_protocol::status::Rpm;
use tidegate_protocol::{Class, PerClass, Span, Unit};
use tidegate_simulator::fleet::{Answers, Blueprint, Peak};

use super::clients::Clients;
use super::limiters::Outcome;
use super::placement::{self, Placement};
use super::read::Clock;
use super::rules::Rules;
use super::tally::Tally;
use super::tokens::TokenReport;
use crate::simulate::fleet::replay::seconds;
use crate::simulate::fleet::selection::Selection;
use crate::simulate::fleet::table;

/// So many regions' parts are spelled out in the text.
const REGIONS_NAMED: usize = 4;

#[derive(Serialize)]
pub struct Report {
    from: String,
    seconds: f64,
    lines: Tally,
    #[serde(flatten)]
    setting: Setting,
    /// How the clients that the budgets rank differ from the filter's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    doubts: Vec<String>,
    budgets: Vec<BudgetReport>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    quotas: Vec<QuotaReport>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    tokens: Vec<TokenReport>,
}

/// The fleet, and what had to be supplied to replay the log on it.
#[derive(Serialize)]
pub struct Setting {
    #[serde(skip)]
    epoch: Span,
    regions: usize,
    proxies_per_region: usize,
    without_region: u64,
    /// Each region's percentage of the visitors behind those requests.
    visitors_percent: BTreeMap<String, f64>,
    in_whole_seconds: u64,
    in_whole_minutes: u64,
    clients: Clients,
}

#[derive(Serialize)]
struct BudgetReport {
    budget: String,
    rpm: Rpm,
    unit: Unit,
    policy: Policy,
    requests: u64,
    busiest_minute: BusiestMinute,
    fleet: Limiter,
    central: Limiter,
}

#[derive(Serialize)]
struct QuotaReport {
    quota: String,
    fleet: Refusals,
    central: Refusals,
    /// How its clients differ from the filter's.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    doubts: Vec<String>,
}

#[derive(Serialize)]
struct BusiestMinute {
    from: String,
    /// With each request counted at its cost.
    demand: u64,
    budget_percent: f64,
}

#[derive(Serialize)]
struct Limiter {
    #[serde(flatten)]
    all: Refusals,
    #[serde(flatten)]
    classes: PerClass<Refusals>,
    waited_percent: f64,
    waited_over_10ms_percent: f64,
    p99_wait_ms: u64,
    longest_wait_ms: u64,
}

#[derive(Clone, Copy, Serialize)]
struct Refusals {
    requests: u64,
    refused: u64,
    refused_percent: f64,
}

impl Report {
    pub fn new(
        selection: Selection<'_>,
        setting: Setting,
        rules: &Rules<'_>,
        lines: Tally,
        outcome: &Outcome,
        clock: &Clock,
    ) -> Self {
        let config = selection.config;
        let peaks = outcome
            .peaks
            .iter()
            .filter(|(index, _)| selection.shows(**index));
        let report = |(index, peak): (&usize, &Peak)| {
            let budget = &config.budgets[*index];
            let [fleet, central] = [&outcome.fleet, &outcome.central]
                .map(|answers| Limiter::new(&answers.get(index).cloned().unwrap_or_default()));
            BudgetReport {
                budget: budget.name.clone(),
                rpm: Rpm(budget.rate),
                unit: budget.unit,
                policy: budget.policy,
                requests: central.all.requests,
                busiest_minute: BusiestMinute {
                    from: clock.show(peak.from),
                    demand: peak.demand,
                    budget_percent: 100.0 * peak.demand as f64 / Rpm(budget.rate).as_f64(),
                },
                fleet,
                central,
            }
        };
        let quota = |index: &usize| {
            let answers = outcome.quotas.each_ref().map(|all| all.get(index).cloned());
            let [fleet, central] = answers.map(|it| Refusals::new(&it.unwrap_or_default()));
            QuotaReport {
                quota: config.quotas()[*index].name.clone(),
                fleet,
                central,
                doubts: rules.doubts(Some(*index)),
            }
        };
        Self {
            quotas: outcome.quotas[1].keys().map(quota).collect(),
            tokens: TokenReport::all(selection, setting.epoch, outcome),
            from: clock.show(outcome.first),
            seconds: seconds(Span(outcome.last.abs_diff(outcome.first))),
            lines,
            setting,
            doubts: rules.doubts(None),
            budgets: peaks.map(report).collect(),
        }
    }
}

impl Setting {
    pub fn new(
        config: &Config,
        blueprint: &Blueprint,
        placement: &Placement<'_>,
        clients: Clients,
    ) -> Self {
        let parts = config.regions.iter().zip(placement::parts(config));
        let percents = parts.map(|(region, part)| (region.name.clone(), 100.0 * part));
        Self {
            epoch: blueprint.epoch,
            regions: config.regions.len().max(1),
            proxies_per_region: blueprint.proxies,
            without_region: placement.without_region,
            visitors_percent: percents.filter(|_| placement.without_region > 0).collect(),
            in_whole_seconds: placement.in_whole_seconds,
            in_whole_minutes: placement.in_whole_minutes,
            clients,
        }
    }
}

impl Limiter {
    fn new(classes: &PerClass<Answers>) -> Self {
        let mut all = classes.high.clone();
        all += &classes.best_effort;
        Self {
            all: Refusals::new(&all),
            classes: PerClass::from_fn(|class| Refusals::new(&classes[class])),
            waited_percent: percent(all.waited_over(0), &all),
            waited_over_10ms_percent: percent(all.waited_over(10), &all),
            p99_wait_ms: all.wait_percentile(99.0).millis(),
            longest_wait_ms: all.wait_percentile(100.0).millis(),
        }
    }
}

impl Refusals {
    fn new(answers: &Answers) -> Self {
        Self {
            requests: answers.requests(),
            refused: answers.refused(),
            refused_percent: percent(answers.refused(), answers),
        }
    }
}

fn percent(count: u64, of: &Answers) -> f64 {
    100.0 * count as f64 / of.requests().max(1) as f64
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (requests, from) = (
            counted(self.lines.replayed, "request", "requests"),
            &self.from,
        );
        let span = Span::from_secs(self.seconds.ceil() as u64).spoken();
        writeln!(f, "replayed {requests} in {span}, from {from}")?;
        write!(f, "{}{}", self.setting, self.lines)?;
        (self.doubts.iter()).try_for_each(|doubt| writeln!(f, "  {doubt}"))?;
        (self.budgets.iter()).try_for_each(|budget| write!(f, "\n{budget}"))?;
        (self.tokens.iter()).try_for_each(|budget| write!(f, "\n{budget}"))?;
        if self.quotas.is_empty() {
            return Ok(());
        }
        let row = |it: &QuotaReport| {
            let figures = [it.fleet, it.central].map(|refusals| refusals.to_string());
            [[it.quota.clone(), it.central.requests.to_string()], figures].concat()
        };
        let mut rows = vec![
            ["", "requests", "fleet", "central limiter"]
                .map(String::from)
                .into(),
        ];
        rows.extend(self.quotas.iter().map(row));
        writeln!(f, "\nrefused by quotas, before any budget\n")?;
        let table = fmt::from_fn(|f| table::write(f, &rows)).to_string();
        let doubts = [&[][..]]
            .into_iter()
            .chain(self.quotas.iter().map(|it| &*it.doubts));
        for (row, doubts) in table.lines().zip(doubts) {
            writeln!(f, "{row}")?;
            (doubts.iter()).try_for_each(|doubt| writeln!(f, "    {doubt}"))?;
        }
        Ok(())
    }
}

impl fmt::Display for Refusals {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} ({})",
            self.refused,
            table::percent(self.refused_percent)
        )
    }
}

impl fmt::Display for Setting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let regions = counted(self.regions as u64, "region", "regions");
        let proxies = counted(self.proxies_per_region as u64, "proxy", "proxies");
        writeln!(f, "  the fleet has {regions} of {proxies}")?;
        if self.without_region > 0 {
            let part = |(name, percent)| format!("{name} {percent:.0}%");
            let mut parts: Vec<String> = self.visitors_percent.iter().map(part).collect();
            if parts.len() > REGIONS_NAMED {
                parts.splice(REGIONS_NAMED.., ["…".to_owned()]);
            }
            let (count, parts) = (self.without_region, parts.join(", "));
            writeln!(
                f,
                "  with no region: {count}; region k gets a 1/k part of the visitors: {parts}"
            )?;
        }
        let coarse = [
            (self.in_whole_seconds, "second"),
            (self.in_whole_minutes, "minute"),
        ];
        for (count, unit) in coarse.into_iter().filter(|&(count, _)| count > 0) {
            writeln!(
                f,
                "  timed to the {unit}: {count}, spread at random over it"
            )?;
        }
        write!(f, "{}", self.clients)
    }
}

impl fmt::Display for BudgetReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rpm, peak) = (self.rpm.as_f64(), &self.busiest_minute);
        let unit = self.unit.per_minute();
        writeln!(f, "{}: {rpm} {unit}, {}", self.budget, self.policy)?;
        writeln!(
            f,
            "  {}; demand peaks at {} {unit}, {}, in the minute from {}\n",
            counted(self.requests, "request", "requests"),
            peak.demand,
            table::of_budget(peak.budget_percent),
            peak.from
        )?;
        let row = |title: &str, cell: &dyn Fn(&Limiter) -> String| {
            vec![title.to_owned(), cell(&self.fleet), cell(&self.central)]
        };
        let mut rows = vec![
            ["", "fleet", "central limiter"].map(String::from).into(),
            row("refused", &|l| l.all.to_string()),
        ];
        if (self.central.classes.into_array().iter()).all(|class| class.requests > 0) {
            let of = |class| row(&format!("  {class}"), &|l| l.classes[class].to_string());
            rows.extend(Class::ALL.map(of));
        }
        rows.extend([
            row("waited", &|l| table::percent(l.waited_percent)),
            row("  over 10 ms", &|l| {
                table::percent(l.waited_over_10ms_percent)
            }),
            row("p99 wait", &|l| format!("{} ms", l.p99_wait_ms)),
            row("longest wait", &|l| format!("{} ms", l.longest_wait_ms)),
        ]);
        table::write(f, &rows)
    }
}

fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
