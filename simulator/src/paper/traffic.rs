//! One seed's demand, cycle by cycle.

use std::array;
use std::f64::consts::TAU;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use tidegate_allocator::{Baseline, Claim, Rate};

use super::scenario::{REGIONS, Scenario};

pub const BUDGET_RPM: u64 = 10_000;
/// Only the last cycles of a run are measured. In the paper's scenarios they are the attack.
pub const MEASURED: usize = 180;
/// The oldest demand that an allocator is given, in cycles.
pub const MAX_AGE: usize = 2;

const DAY: f64 = 100.0;
const NOISE: f64 = 0.3;
const LEGITIMATE_HIGH: f64 = 0.85;

/// Which cycles the regions' baselines observe.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Learning {
    /// Every cycle, as in a fleet, where nobody says when an attack begins.
    Always,
    /// Only those before the onset.
    BeforeAttack,
}

pub struct Cycle {
    /// All that an allocator sees.
    pub claims: [Claim<2>; REGIONS],
    /// The part of each demand that is no attack, in rpm.
    pub legitimate: [[f64; 2]; REGIONS],
}

/// The measured cycles of `scenario`, after the [`MAX_AGE`] that lead up to them.
pub fn traffic(scenario: &Scenario, seed: u64, learning: Learning) -> Vec<Cycle> {
    let mut random = Pcg64::seed_from_u64(seed);
    let mut baselines = [Baseline::default(); REGIONS];
    let cycles = (0..scenario.cycles).map(|cycle| {
        let age = cycle.checked_sub(scenario.onset);
        let weights = age.and(scenario.shifted).unwrap_or(scenario.weights);
        let load = scenario.load * (1.0 + scenario.swing * (TAU * cycle as f64 / DAY).sin());
        let legitimate = weights.map(|weight| {
            let noise = 1.0 + random.random_range(-NOISE..=NOISE);
            by_class(load * weight * noise, LEGITIMATE_HIGH)
        });
        let claims = array::from_fn(|region| {
            let size = age.map_or(0.0, |age| scenario.attack.on(region, age));
            let attack = by_class(size, scenario.attack.high);
            let demand = array::from_fn(|c| rate(legitimate[region][c] + attack[c]));
            let normal = baselines[region].normal();
            if age.is_none() || learning == Learning::Always {
                baselines[region].observe(demand);
            }
            Claim {
                weight: 1,
                demand,
                normal,
            }
        });
        Cycle { claims, legitimate }
    });
    let mut cycles: Vec<Cycle> = cycles.collect();
    cycles.split_off(scenario.cycles - MEASURED - MAX_AGE)
}

pub fn rpm(rate: Rate) -> f64 {
    rate.micro_rpm() as f64 / 1e6
}

fn rate(rpm: f64) -> Rate {
    Rate::from_micro_rpm((rpm * 1e6).round() as u64)
}

fn by_class(budgets: f64, high: f64) -> [f64; 2] {
    [high, 1.0 - high].map(|part| part * budgets * BUDGET_RPM as f64)
}
