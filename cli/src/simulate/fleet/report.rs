//! What a replay found, for a reader or as JSON.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::Serialize;
use tidegate_allocator::Policy;
use tidegate_protocol::status::Rpm;
use tidegate_protocol::wire::Count;
use tidegate_protocol::{Class, PerClass};

use super::replay::{Outcome, Outcomes, Replay, seconds};
use super::selection::Selection;
use super::table;

#[derive(Serialize)]
pub struct Report {
    seconds: f64,
    budgets: Vec<BudgetReport>,
}

#[derive(Serialize)]
struct BudgetReport {
    budget: String,
    rpm: Rpm,
    /// The one in the config.
    policy: Policy,
    /// How many real requests a simulated one stood for. The counts are of real ones.
    scale: u64,
    peak: Peak,
    peak_high: Peak,
    policies: Vec<PolicyReport>,
}

/// The first step with the most demand.
#[derive(Default, Serialize)]
struct Peak {
    time: String,
    rpm: f64,
}

#[derive(Serialize)]
struct PolicyReport {
    policy: Policy,
    #[serde(flatten)]
    classes: PerClass<Requests>,
    /// The step in which requests were refused fastest, if any were.
    worst: Option<Worst>,
    regions: BTreeMap<String, PerClass<Requests>>,
}

#[derive(Serialize)]
struct Worst {
    time: String,
    #[serde(flatten)]
    requests: Requests,
}

#[derive(Clone, Copy, Serialize)]
struct Requests {
    demand: u64,
    refused: u64,
    refused_percent: f64,
}

impl Report {
    pub fn new(replay: &Replay<'_>, selection: Selection<'_>, outcomes: &[Outcomes]) -> Self {
        let levels = replay
            .traffic
            .budgets()
            .into_iter()
            .flat_map(|it| replay.config.chain(it));
        let shown = BTreeSet::from_iter(levels.filter(|&it| selection.shows(it)));
        let report = |index: usize| {
            let (budget, scale) = (&replay.config.budgets[index], replay.scales[index]);
            let policy = |(policy, outcomes): &Outcomes| {
                let outcome = outcomes.get(&index).cloned().unwrap_or_default();
                PolicyReport::new(*policy, &outcome, replay, scale)
            };
            BudgetReport {
                budget: budget.name.clone(),
                rpm: Rpm(budget.rate),
                policy: budget.policy,
                scale,
                peak: Peak::new(replay, selection, index, &Class::ALL),
                peak_high: Peak::new(replay, selection, index, &[Class::High]),
                policies: outcomes.iter().map(policy).collect(),
            }
        };
        Self {
            seconds: seconds(replay.traffic.span()),
            budgets: shown.into_iter().map(report).collect(),
        }
    }
}

impl Peak {
    fn new(
        replay: &Replay<'_>,
        selection: Selection<'_>,
        budget: usize,
        classes: &[Class],
    ) -> Self {
        let rates = (replay.traffic)
            .rates(|s| selection.counts(budget, s.budget) && classes.contains(&s.class));
        let peak = rates.reduce(|peak, step| if step.1 > peak.1 { step } else { peak });
        peak.map_or_else(Self::default, |(step, rpm)| Self {
            time: step.time.clone(),
            rpm,
        })
    }
}

impl PolicyReport {
    fn new(policy: Policy, outcome: &Outcome, replay: &Replay<'_>, scale: u64) -> Self {
        let requests = |count| Requests::new(count, scale);
        let total = |class| {
            let mut sum = Count::default();
            outcome
                .regions
                .values()
                .for_each(|counts| sum += counts[class]);
            requests(sum)
        };
        let steps = outcome.steps.iter().map(|(&index, &count)| {
            let (step, requests) = (&replay.traffic.steps[index], requests(count));
            let pace = requests.refused as f64 / seconds(step.span).max(1.0);
            (
                pace,
                Worst {
                    time: step.time.clone(),
                    requests,
                },
            )
        });
        let worst = steps
            .filter(|&(pace, _)| pace > 0.0)
            .max_by(|a, b| a.0.total_cmp(&b.0));
        let named = (replay.config.regions.iter().enumerate()).map(|(index, region)| {
            let counts = outcome.regions.get(&index).copied().unwrap_or_default();
            (region.name.clone(), counts.map(requests))
        });
        Self {
            policy,
            classes: PerClass::from_fn(total),
            worst: worst.map(|(_, worst)| worst),
            regions: named.collect(),
        }
    }
}

impl Requests {
    fn new(
        Count {
            demand, admitted, ..
        }: Count,
        scale: u64,
    ) -> Self {
        Self {
            demand: demand * scale,
            refused: (demand - admitted) * scale,
            refused_percent: 100.0 * (demand - admitted) as f64 / demand.max(1) as f64,
        }
    }

    fn percent(self) -> String {
        table::percent(self.refused_percent)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let budgets: Vec<String> = self.budgets.iter().map(ToString::to_string).collect();
        f.write_str(&budgets.join("\n"))
    }
}

impl fmt::Display for BudgetReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rpm = self.rpm.as_f64();
        write!(f, "{}: {rpm} rpm, {}", self.budget, self.policy)?;
        if self.scale > 1 {
            write!(f, " (simulated at 1/{} scale)", self.scale)?;
        }
        writeln!(f)?;
        for (what, peak) in [("demand", &self.peak), ("high demand", &self.peak_high)] {
            let (most, time) = ((peak.rpm * 1e3).round() / 1e3, &peak.time);
            let part = table::of_budget(100.0 * peak.rpm / rpm);
            writeln!(f, "  {what} peaks at {most} rpm, {part}, at time {time}")?;
        }
        writeln!(f)?;
        table::write(f, &self.table())
    }
}

impl BudgetReport {
    /// A column for each policy. They differ most in which regions they refuse.
    fn table(&self) -> Vec<Vec<String>> {
        let row = |title: &str, cell: &dyn Fn(&PolicyReport) -> String| {
            let cells = self.policies.iter().map(cell);
            std::iter::once(title.to_owned()).chain(cells).collect()
        };
        let both = |[high, best_effort]: [String; 2]| format!("{high} / {best_effort:>6}");
        let percents =
            |classes: PerClass<Requests>| both(classes.into_array().map(Requests::percent));

        let mut table = vec![row("refused, high / best-effort", &|p| {
            p.policy.to_string()
        })];
        for region in self.policies.iter().take(1).flat_map(|p| p.regions.keys()) {
            table.push(row(region, &|p| percents(p.regions[region])));
        }
        table.extend([
            row("in all", &|p| percents(p.classes)),
            row("in requests", &|p| {
                both(p.classes.into_array().map(|r| r.refused.to_string()))
            }),
            row("at worst, both classes", &|p| match &p.worst {
                Some(Worst { time, requests }) => format!("{} at {time}", requests.percent()),
                None => "none".to_owned(),
            }),
        ]);
        table
    }
}
