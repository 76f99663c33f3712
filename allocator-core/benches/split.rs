//! The time that one split takes, for two classes: `cargo bench -p tidegate-allocator`.

use std::hint::black_box;
use std::time::Instant;

use tidegate_allocator::{Claim, Policy, Rate, split};

const RESERVED: [Rate; 2] = [Rate::from_rpm(7500), Rate::from_rpm(2500)];
/// Each sample splits this many different fleets, so that no branch predictor learns one.
const FLEETS: u64 = 256;
const SAMPLES: usize = 201;

/// A name, and the high and best-effort rpm that it adds to the first region.
const LOADS: [(&str, [u64; 2]); 3] = [
    ("peacetime", [0, 0]),
    ("best-effort flood", [0, 10_000]),
    ("flood of both", [5000, 5000]),
];

fn main() {
    println!(
        "{:<10} {:<18} {:>7} {:>9} {:>9}",
        "policy", "load", "regions", "median ns", "p10-p90"
    );
    for regions in [22, 220] {
        for policy in Policy::ALL {
            for (load, flood) in LOADS {
                let fleets: Vec<_> = (0..FLEETS)
                    .map(|seed| fleet(regions, flood, seed))
                    .collect();
                let mut nanos: Vec<_> = (0..SAMPLES).map(|_| sample(policy, &fleets)).collect();
                nanos.sort_unstable();
                let [low, median, high] =
                    [10, 50, 90].map(|percent| nanos[SAMPLES * percent / 100]);
                println!(
                    "{policy:<10} {load:<18} {regions:>7} {median:>9} {:>9}",
                    format!("{low}-{high}")
                );
            }
        }
    }
}

fn sample(policy: Policy, fleets: &[Vec<Claim<2>>]) -> u128 {
    let start = Instant::now();
    for claims in fleets {
        black_box(split(
            black_box(policy),
            black_box(RESERVED),
            black_box(claims),
        ));
    }
    start.elapsed().as_nanos() / fleets.len() as u128
}

/// Regions of falling size that together want about 70% of the budget, give or take 30% each.
fn fleet(regions: u64, flood: [u64; 2], seed: u64) -> Vec<Claim<2>> {
    let claim = |region: u64| {
        let normal =
            RESERVED.map(|rate| rate.scale(14 * (regions - region), 10 * regions * regions));
        let percent = 70 + (seed * regions + region).wrapping_mul(0x9e37_79b9_7f4a_7c15) % 61;
        let added = flood.map(|rpm| Rate::from_rpm(if region == 0 { rpm } else { 0 }));
        Claim {
            weight: 1,
            demand: [0, 1].map(|c| normal[c].scale(percent, 100) + added[c]),
            normal: Some(normal),
        }
    };
    (0..regions).map(claim).collect()
}
