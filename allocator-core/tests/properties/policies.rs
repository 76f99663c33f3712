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
fn surge_is_two_level_when_no_region_stands_out() {
    let two_level = [3750, 3250, 2000];
    for times in [1, 2, 20] {
        let regions = [12_000, 6000, 2000].map(|demand| (demand, demand / times));
        assert_eq!(surge(regions), two_level, "at {times} times normal");
    }
    assert_eq!(surge([(12_000, 0), (6000, 0), (2000, 0)]), two_level);
}

#[test]
fn surge_tells_a_large_flood_from_a_huge_one() {
    let rates = surge([(20_000, 1000), (1000, 1000), (20_000, 100)]);
    assert_eq!(rates, [7000, 1000, 1000]);
}

#[test]
fn surge_serves_a_region_whose_normal_is_zero() {
    assert_eq!(
        surge([(3500, 3500), (3500, 3500), (4000, 0)]),
        [3500, 3500, 2000]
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
        for c in 0..2 {
            prop_assert_eq!(class_total(&rates, c), class_total(&two_level, c));
            for ((rates, two_level), claim) in rates.iter().zip(&two_level).zip(&claims) {
                prop_assert!(rates[c] >= two_level[c].scale(1, 4));
                prop_assert!(rates[c] >= two_level[c].min(claim.normal.unwrap()[c]).scale(1, 2));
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
