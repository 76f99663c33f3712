//! How `max-min` and `surge` differ from `two-level`.

use proptest::prelude::*;
use tidegate_allocator::{Claim, Policy, Rate, apportion, split};

use crate::inputs::{claim, claims, class_total, reservations, seeded};

const RESERVED: [Rate; 2] = [Rate::from_rpm(9000), Rate::ZERO];

/// The high rates under `surge`, in whole rpm, for pairs of demand and normal.
fn surge<const N: usize>(regions: [(u64, u64); N]) -> [u64; N] {
    let claims = regions.map(|(demand, normal)| Claim {
        normal: Some(claim(normal, 0).demand),
        ..claim(demand, 0)
    });
    let rates = split(Policy::Surge, RESERVED, &claims);
    std::array::from_fn(|i| (rates[i][0].micro_rpm() + 500_000) / 1_000_000)
}

#[test]
fn surge_makes_the_flooded_region_bear_the_shortage() {
    let rates = surge([(5000, 5000), (1000, 1000), (30_000, 1000)]);
    assert_eq!(rates, [5000, 1000, 3000]);
}

#[test]
fn surge_shares_a_fleet_wide_rise_evenly() {
    let rates = surge([(12_000, 4000), (3000, 1000), (3000, 1000)]);
    assert_eq!(rates, [6000, 1500, 1500]);
}

#[test]
fn surge_serves_a_region_whose_normal_is_zero() {
    assert_eq!(
        surge([(4000, 4000), (4000, 4000), (4000, 0)]),
        [4000, 4000, 1000]
    );
    assert_eq!(
        surge([(9000, 9000), (9000, 9000), (4000, 0)]),
        [4125, 4125, 750]
    );
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn surge_is_two_level_until_every_claim_has_a_normal(reserved in reservations(), mut claims in claims(1..=32), at: prop::sample::Index) {
        at.get_mut(&mut claims).normal = None;
        prop_assert_eq!(split(Policy::Surge, reserved, &claims), split(Policy::TwoLevel, reserved, &claims));
    }

    #[test]
    fn surge_keeps_the_class_budgets_and_starves_nobody(reserved in reservations(), claims in claims(1..=32)) {
        let rates = split(Policy::Surge, reserved, &claims);
        let two_level = split(Policy::TwoLevel, reserved, &claims);
        let weights: Vec<u64> = claims.iter().map(|claim| claim.weight).collect();
        for c in 0..2 {
            prop_assert_eq!(class_total(&rates, c), class_total(&two_level, c));
            let budget: Rate = rates.iter().map(|rates| rates[c]).sum();
            let normals: Vec<u64> = claims.iter().map(|claim| claim.normal.unwrap()[c].micro_rpm()).collect();
            let by_normal = apportion(budget.scale(1, 2), &normals);
            let by_weight = apportion(budget, &weights);
            let learned = normals.iter().any(|&normal| normal > 0);
            for (i, claim) in claims.iter().enumerate() {
                let floor = by_weight[i].scale(1, 4).max(by_normal[i].scale(learned.into(), 1));
                prop_assert!(rates[i][c] >= floor.min(claim.demand[c]));
            }
        }
    }

    #[test]
    fn max_min_meets_every_demand_below_its_share_by_weight(reserved in reservations(), claims in claims(1..=32)) {
        let rates = split(Policy::MaxMin, reserved, &claims);
        let weights: Vec<u64> = claims.iter().map(|claim| claim.weight).collect();
        // Each weight of zero is rounded up to a micro-rpm, at the others' expense.
        let rounding = Rate::from_micro_rpm(2 * claims.len() as u64);
        for c in 0..2 {
            for (i, share) in apportion(reserved[c], &weights).into_iter().enumerate() {
                prop_assert!(rates[i][c] + rounding >= share.min(claims[i].demand[c]));
            }
        }
    }
}
