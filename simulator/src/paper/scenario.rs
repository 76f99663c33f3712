//! The patterns of demand: the paper's eight, and others that try `surge` harder.
//!
//! The paper omits the region weights and most of each attack's size, targets and class split.
//! Those were fitted to the figures that it prints, or guessed; docs/evaluation.md says which.

use std::array;
use std::ops::Range;

pub const REGIONS: usize = 22;

/// Each region's part of the legitimate traffic, the busiest first.
pub type Weights = [f64; REGIONS];

#[derive(Clone, Debug)]
pub struct Scenario {
    pub id: &'static str,
    pub weights: Weights,
    /// The weights from the onset on, where legitimate traffic moves or grows.
    pub shifted: Option<Weights>,
    /// Mean legitimate demand, in budgets.
    pub load: f64,
    /// The daily swing around that mean, as a part of it.
    pub swing: f64,
    pub attack: Attack,
    /// The first cycle of the attack and of the shift.
    pub onset: usize,
    pub cycles: usize,
}

#[derive(Clone, Debug)]
pub struct Attack {
    /// Its full size, in budgets.
    pub excess: f64,
    /// The regions that share it equally.
    pub targets: Range<usize>,
    /// The part of it that is classed as high.
    pub high: f64,
    pub shape: Shape,
}

#[derive(Clone, Copy, Debug)]
pub enum Shape {
    Steady,
    /// On one target at a time, for this many cycles each.
    Rotating(usize),
    /// On for this many cycles, then off for as many.
    Pulse(usize),
    /// Growing from nothing over this many cycles.
    Ramp(usize),
}

impl Attack {
    /// The attack on `region`, in budgets, `age` cycles after the onset.
    pub fn on(&self, region: usize, age: usize) -> f64 {
        if !self.targets.contains(&region) {
            return 0.0;
        }
        let targets = self.targets.len();
        let each = self.excess / targets as f64;
        match self.shape {
            Shape::Steady => each,
            Shape::Rotating(stay) if self.targets.start + age / stay % targets == region => {
                self.excess
            }
            Shape::Pulse(width) if (age / width).is_multiple_of(2) => each,
            Shape::Rotating(_) | Shape::Pulse(_) => 0.0,
            Shape::Ramp(length) => each * (age as f64 / length as f64).min(1.0),
        }
    }
}

/// The paper's scenarios, in its order.
pub fn paper() -> [Scenario; 8] {
    [
        concentrated("concentrated"),
        distributed("distributed"),
        attacked("rotating", 0.9, 0..3, 0.5, Shape::Rotating(10)),
        attacked("pulse", 1.2, 0..3, 0.2, Shape::Pulse(5)),
        attacked("slow-ramp", 1.5, 0..1, 0.4, Shape::Ramp(40)),
        Scenario {
            load: 0.75,
            swing: 0.25,
            ..attacked("diurnal", 0.8, 0..2, 0.4, Shape::Steady)
        },
        attacked("contention", 0.9, 0..4, 0.5, Shape::Steady),
        attacked("asymmetric", 0.9, REGIONS - 10..REGIONS, 0.4, Shape::Steady),
    ]
}

/// Cases that the paper lacks. docs/evaluation.md says which of them shaped `surge`.
pub fn other_cases() -> Vec<Scenario> {
    let weighted = |head, scenario| Scenario {
        weights: weights(head),
        ..scenario
    };
    let steep = [0.5, 0.2, 0.1];
    let shifted = |shifted, scenario| Scenario {
        shifted: Some(shifted),
        ..scenario
    };
    let calm = |id| attacked(id, 0.0, 0..0, 0.0, Shape::Steady);

    let mut crowd = weights(&PAPER_HEAD);
    crowd[3] *= 8.0;
    let mut quiet_crowd = weights(&PAPER_HEAD);
    quiet_crowd[REGIONS - 1] *= 20.0;
    let mut failover = weights(&PAPER_HEAD);
    failover[2] += std::mem::take(&mut failover[4]) + std::mem::take(&mut failover[6]);

    vec![
        weighted(&[], concentrated("flat-concentrated")),
        weighted(&[], distributed("flat-distributed")),
        weighted(&steep, concentrated("steep-concentrated")),
        weighted(&steep, distributed("steep-distributed")),
        shifted(crowd, calm("flash-crowd")),
        shifted(quiet_crowd, calm("quiet-flash-crowd")),
        shifted(crowd, distributed("flash-crowd-attacked")),
        shifted(failover, calm("failover")),
        shifted(failover, distributed("failover-attacked")),
        Scenario {
            cycles: 7200,
            ..attacked("very-slow-attack", 1.0, 0..1, 0.5, Shape::Ramp(7000))
        },
        Scenario {
            cycles: 7200,
            ..attacked(
                "quiet-slow-attack",
                1.0,
                REGIONS - 3..REGIONS,
                0.5,
                Shape::Ramp(7000),
            )
        },
        Scenario {
            cycles: 3600,
            ..concentrated("hour-long-flood")
        },
        Scenario {
            onset: 0,
            ..concentrated("flood-from-start")
        },
    ]
}

const PAPER_HEAD: [f64; 8] = [0.18, 0.13, 0.10, 0.07, 0.06, 0.05, 0.04, 0.04];

/// The busiest regions' weights, then equal parts of the rest.
fn weights(head: &[f64]) -> Weights {
    let tail = (1.0 - head.iter().sum::<f64>()) / (REGIONS - head.len()) as f64;
    array::from_fn(|region| head.get(region).copied().unwrap_or(tail))
}

fn concentrated(id: &'static str) -> Scenario {
    attacked(id, 1.0, 0..1, 0.5, Shape::Steady)
}

fn distributed(id: &'static str) -> Scenario {
    attacked(id, 0.8, 0..REGIONS, 0.5, Shape::Steady)
}

fn attacked(
    id: &'static str,
    excess: f64,
    targets: Range<usize>,
    high: f64,
    shape: Shape,
) -> Scenario {
    Scenario {
        id,
        weights: weights(&PAPER_HEAD),
        shifted: None,
        load: 0.8,
        swing: 0.3,
        attack: Attack {
            excess,
            targets,
            high,
            shape,
        },
        onset: 20,
        cycles: 200,
    }
}
