//! Every run of the evaluation, and the rows that sum them up.

use std::array;
use std::collections::HashMap;

use serde::Serialize;
use tidegate_allocator::Policy;

use super::Allocator;
use super::estimate::{Estimate, SEEDS, mean};
use super::run::{Metric, Runs};
use super::scenario::{self, Scenario};
use super::traffic::{Cycle, Learning, MAX_AGE, traffic};

/// The scenarios in which the paper varies the attack's class split.
const SWEPT: [&str; 3] = ["pulse", "distributed", "contention"];

/// The results of every allocator on every scenario. The seeds are fixed, so they never vary.
pub struct Evaluation {
    pub(super) scenarios: [&'static str; 8],
    pub(super) other_cases: Vec<&'static str>,
    /// What borrowing gains as the attack's high part goes from 0 to 1 in tenths.
    pub(super) sweeps: Vec<(&'static str, [Estimate; 11])>,
    /// The high class served by `surge` in each scenario, if it stops learning at the onset.
    pub(super) surge_frozen: [Estimate; 8],
    runs: HashMap<(&'static str, Allocator, usize), Runs>,
}

/// One allocator on one of the paper's scenarios, on fresh demand.
///
/// Figures are means over the seeds, in percent unless noted. Each `_ci` is half the width of the
/// 95% confidence interval.
#[derive(Debug, Serialize)]
pub struct Row {
    scenario: &'static str,
    allocator: Allocator,
    high_served: f64,
    high_served_ci: f64,
    /// The attack's requests included, as the paper counts it.
    best_effort_served: f64,
    best_effort_served_ci: f64,
    legitimate_best_effort_served: f64,
    legitimate_best_effort_served_ci: f64,
    /// Of the rate handed out.
    utilization: f64,
    utilization_ci: f64,
    /// Of the budget or the demand, whichever is less.
    usable_utilization: f64,
    usable_utilization_ci: f64,
    /// Jain's index, from 0 to 1.
    fairness: f64,
    fairness_ci: f64,
    convergence_cycles: f64,
    convergence_cycles_ci: f64,
    unsettled_runs: usize,
    stale: Vec<Stale>,
}

/// The same runs as a [`Row`]'s, on demand that is `age` cycles old.
#[derive(Debug, Serialize)]
pub struct Stale {
    age: usize,
    high_served: f64,
    high_served_ci: f64,
    best_effort_served: f64,
    best_effort_served_ci: f64,
    utilization: f64,
    utilization_ci: f64,
}

impl Evaluation {
    /// Runs it all.
    pub fn run() -> Self {
        let (paper, other_cases) = (scenario::paper(), scenario::other_cases());
        let mut runs = HashMap::new();
        let mut measure = |scenario: &Scenario, allocators: &[Allocator], max_age| {
            let traffic = seeded(scenario, Learning::Always);
            for &allocator in allocators {
                for age in 0..=max_age {
                    runs.insert(
                        (scenario.id, allocator, age),
                        Runs::new(allocator, &traffic, age),
                    );
                }
            }
        };
        for scenario in &paper {
            measure(scenario, &Allocator::ALL, MAX_AGE);
        }
        for scenario in &other_cases {
            measure(scenario, &Policy::ALL.map(Allocator::Shipped), 0);
        }
        let swept = paper.iter().filter(|scenario| SWEPT.contains(&scenario.id));
        Self {
            scenarios: paper.each_ref().map(|scenario| scenario.id),
            other_cases: other_cases.iter().map(|scenario| scenario.id).collect(),
            sweeps: swept
                .map(|scenario| (scenario.id, sweep(scenario)))
                .collect(),
            surge_frozen: paper.each_ref().map(|scenario| {
                let traffic = seeded(scenario, Learning::BeforeAttack);
                Runs::new(Allocator::SURGE, &traffic, 0).estimate(|sample| sample.high)
            }),
            runs,
        }
    }

    /// A row for each of the paper's scenarios and each allocator.
    pub fn rows(&self) -> Vec<Row> {
        let rows = |scenario| Allocator::ALL.map(|allocator| self.row(scenario, allocator));
        self.scenarios.into_iter().flat_map(rows).collect()
    }

    pub(super) fn aged(&self, scenario: &'static str, allocator: Allocator, age: usize) -> &Runs {
        &self.runs[&(scenario, allocator, age)]
    }

    pub(super) fn fresh(&self, scenario: &'static str, allocator: Allocator) -> &Runs {
        self.aged(scenario, allocator, 0)
    }

    pub(super) fn high(&self, scenario: &'static str, allocator: Allocator) -> f64 {
        self.fresh(scenario, allocator)
            .estimate(|sample| sample.high)
            .mean
    }

    /// `metric` in each of the paper's scenarios.
    pub(super) fn by_scenario(&self, allocator: Allocator, metric: Metric) -> [f64; 8] {
        self.scenarios
            .map(|scenario| self.fresh(scenario, allocator).estimate(metric).mean)
    }

    /// `metric` over all of the paper's scenarios.
    pub(super) fn overall(&self, allocator: Allocator, metric: Metric) -> f64 {
        mean(self.by_scenario(allocator, metric))
    }

    /// How much more of the high class `allocator` serves than `other`, in each of those.
    pub(super) fn gains(&self, allocator: Allocator, other: Allocator) -> [f64; 8] {
        self.scenarios
            .map(|scenario| self.high(scenario, allocator) - self.high(scenario, other))
    }

    fn row(&self, scenario: &'static str, allocator: Allocator) -> Row {
        let runs = self.fresh(scenario, allocator);
        let measure = |metric| rounded(runs.estimate(metric));
        let (high_served, high_served_ci) = measure(|sample| sample.high);
        let (best_effort_served, best_effort_served_ci) = measure(|sample| sample.best_effort);
        let (legitimate_best_effort_served, legitimate_best_effort_served_ci) =
            measure(|sample| sample.legitimate_best_effort);
        let (utilization, utilization_ci) = measure(|sample| sample.utilization);
        let (usable_utilization, usable_utilization_ci) = measure(|sample| sample.usable);
        let (fairness, fairness_ci) = measure(|sample| sample.fairness);
        let (convergence_cycles, convergence_cycles_ci) = rounded(runs.convergence());
        let stale = |age| Stale::new(age, self.aged(scenario, allocator, age));
        Row {
            scenario,
            allocator,
            high_served,
            high_served_ci,
            best_effort_served,
            best_effort_served_ci,
            legitimate_best_effort_served,
            legitimate_best_effort_served_ci,
            utilization,
            utilization_ci,
            usable_utilization,
            usable_utilization_ci,
            fairness,
            fairness_ci,
            convergence_cycles,
            convergence_cycles_ci,
            unsettled_runs: runs.unsettled(),
            stale: (1..=MAX_AGE).map(stale).collect(),
        }
    }
}

impl Stale {
    fn new(age: usize, runs: &Runs) -> Self {
        let measure = |metric| rounded(runs.estimate(metric));
        let (high, best_effort) = (
            measure(|sample| sample.high),
            measure(|sample| sample.best_effort),
        );
        let utilization = measure(|sample| sample.utilization);
        Self {
            age,
            high_served: high.0,
            high_served_ci: high.1,
            best_effort_served: best_effort.0,
            best_effort_served_ci: best_effort.1,
            utilization: utilization.0,
            utilization_ci: utilization.1,
        }
    }
}

fn rounded(Estimate { mean, ci }: Estimate) -> (f64, f64) {
    [mean, ci].map(|value| (value * 1e4).round() / 1e4).into()
}

fn seeded(scenario: &Scenario, learning: Learning) -> [Vec<Cycle>; SEEDS] {
    array::from_fn(|seed| traffic(scenario, seed as u64, learning))
}

fn sweep(scenario: &Scenario) -> [Estimate; 11] {
    array::from_fn(|tenths| {
        let mut scenario = scenario.clone();
        scenario.attack.high = tenths as f64 / 10.0;
        let traffic = seeded(&scenario, Learning::Always);
        let run = |allocator| Runs::new(allocator, &traffic, 0);
        run(Allocator::TWO_LEVEL).gain_over(&run(Allocator::NoBorrowing))
    })
}
