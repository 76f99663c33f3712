//! One allocator on one scenario's traffic, and what it served.

use std::array;

use tidegate_allocator::Rate;

use super::Allocator;
use super::estimate::{Estimate, SEEDS, mean, range};
use super::scenario::REGIONS;
use super::traffic::{BUDGET_RPM, Cycle, MAX_AGE, MEASURED, rpm};

/// A split has settled once no region's rate moves by this part of the budget...
const STILL: f64 = 0.05;
/// ...for this many cycles in a row.
const STILL_CYCLES: usize = 3;

/// What one cycle's split achieved. All but `fairness` are in percent.
#[derive(Clone, Copy)]
pub struct Sample {
    /// Of the legitimate high demand.
    pub high: f64,
    /// Of all best-effort demand, the attack's included, as the paper counts it.
    pub best_effort: f64,
    /// Of the legitimate best-effort demand.
    pub legitimate_best_effort: f64,
    /// Served, of the rate handed out.
    pub utilization: f64,
    /// Served, of the budget or the demand, whichever is less. Above 100 is over budget.
    pub usable: f64,
    /// Jain's index over the part of its high demand that each region serves.
    pub fairness: f64,
}

/// Picks one measure from a sample.
pub type Metric = fn(&Sample) -> f64;

/// A run for each seed.
pub struct Runs([Run; SEEDS]);

struct Run {
    samples: Vec<Sample>,
    worst_region: f64,
    settled_in: Option<usize>,
}

impl Runs {
    /// Runs `allocator` on demand that is `age` cycles old.
    pub fn new(allocator: Allocator, traffic: &[Vec<Cycle>; SEEDS], age: usize) -> Self {
        Self(
            traffic
                .each_ref()
                .map(|cycles| Run::new(allocator, cycles, age)),
        )
    }

    pub fn estimate(&self, metric: Metric) -> Estimate {
        Estimate::of(self.by_seed(metric))
    }

    /// How much more of the high class this serves than `other`, paired by seed.
    pub fn gain_over(&self, other: &Self) -> Estimate {
        let [ours, theirs] = [self, other].map(|runs| runs.by_seed(|sample| sample.high));
        Estimate::of(array::from_fn(|seed| ours[seed] - theirs[seed]))
    }

    /// The mean over the seeds in each measured cycle.
    pub fn over_time(&self, metric: Metric) -> Vec<f64> {
        let at = |cycle| mean(self.0.iter().map(|run| metric(&run.samples[cycle])));
        (0..MEASURED).map(at).collect()
    }

    /// The percent of its high demand served in the region that fared worst.
    pub fn worst_region(&self) -> Estimate {
        Estimate::of(self.0.each_ref().map(|run| run.worst_region))
    }

    /// The cycles until the split settled. A run that never did counts as its whole length.
    pub fn convergence(&self) -> Estimate {
        Estimate::of(
            self.0
                .each_ref()
                .map(|run| run.settled_in.unwrap_or(MEASURED) as f64),
        )
    }

    pub fn unsettled(&self) -> usize {
        self.0.iter().filter(|run| run.settled_in.is_none()).count()
    }

    fn by_seed(&self, metric: Metric) -> [f64; SEEDS] {
        self.0
            .each_ref()
            .map(|run| mean(run.samples.iter().map(metric)))
    }
}

impl Run {
    fn new(allocator: Allocator, cycles: &[Cycle], age: usize) -> Self {
        let seen = &cycles[MAX_AGE - age..][..MEASURED];
        let splits: Vec<_> = seen
            .iter()
            .map(|cycle| allocator.allocate(&cycle.claims))
            .collect();
        let measured = || cycles[MAX_AGE..].iter().zip(&splits);
        let region = |i: usize| {
            mean(measured().map(|(cycle, split)| met(split[i][0], cycle.claims[i].demand[0])))
        };
        let in_use = (0..REGIONS).filter(|&i| cycles[MAX_AGE].legitimate[i][0] > 0.0);
        Self {
            samples: measured()
                .map(|(cycle, split)| sample(cycle, split))
                .collect(),
            worst_region: 100.0 * range(in_use.map(region)).0,
            settled_in: settled_in(&splits),
        }
    }
}

/// The part of `demand` that `rate` serves.
fn met(rate: Rate, demand: Rate) -> f64 {
    if rate >= demand {
        1.0
    } else {
        rpm(rate) / rpm(demand)
    }
}

pub(super) fn sample(cycle: &Cycle, split: &[[Rate; 2]]) -> Sample {
    let sum = |of: &dyn Fn(usize) -> f64| (0..REGIONS).map(of).sum::<f64>();
    let met = |i: usize, c: usize| met(split[i][c], cycle.claims[i].demand[c]);
    let demand = [0, 1].map(|c| sum(&|i| rpm(cycle.claims[i].demand[c])));
    let served = [0, 1].map(|c| sum(&|i| rpm(cycle.claims[i].demand[c].min(split[i][c]))));
    let [high, legitimate_best_effort] = [0, 1].map(|c| {
        100.0 * sum(&|i| met(i, c) * cycle.legitimate[i][c]) / sum(&|i| cycle.legitimate[i][c])
    });
    let all_served = served[0] + served[1];
    Sample {
        high,
        best_effort: 100.0 * served[1] / demand[1],
        legitimate_best_effort,
        utilization: 100.0 * all_served / rpm(split.as_flattened().iter().sum()),
        usable: 100.0 * all_served / (demand[0] + demand[1]).min(BUDGET_RPM as f64),
        fairness: sum(&|i| met(i, 0)).powi(2) / (REGIONS as f64 * sum(&|i| met(i, 0).powi(2))),
    }
}

/// The first cycle, counting from 1, whose split the next few keep.
pub(super) fn settled_in(splits: &[Vec<[Rate; 2]>]) -> Option<usize> {
    let total = |rates: &[Rate; 2]| rpm(rates[0] + rates[1]);
    let still = |pair: &[Vec<[Rate; 2]>]| {
        let mut regions = pair[0].iter().zip(&pair[1]);
        regions
            .all(|(before, after)| (total(before) - total(after)).abs() < STILL * BUDGET_RPM as f64)
    };
    let mut stretches = splits.windows(STILL_CYCLES + 1);
    Some(1 + stretches.position(|stretch| stretch.windows(2).all(still))?)
}
