//! How fast a normal is learned, and how slowly it is changed.

use proptest::prelude::*;
use tidegate_allocator::{Baseline, Rate};

use crate::inputs::{rate, seeded};

/// A baseline that has seen each rpm for its number of epochs.
fn after(history: &[(u64, u32)]) -> Baseline<1> {
    let mut baseline = Baseline::default();
    for &(rpm, epochs) in history {
        (0..epochs).for_each(|_| baseline.observe([Rate::from_rpm(rpm)]));
    }
    baseline
}

fn normal_after(history: &[(u64, u32)]) -> u64 {
    let [normal] = after(history).normal().expect("a learned normal");
    (normal.micro_rpm() + 500_000) / 1_000_000
}

#[test]
fn the_first_normal_is_the_mean_of_sixteen_epochs() {
    assert_eq!(after(&[(1000, 15)]).normal(), None);
    assert_eq!(normal_after(&[(800, 8), (1200, 8)]), 1000);
}

#[test]
fn a_flood_still_looks_like_one_after_ten_minutes() {
    for flood in [10_000, 100_000, 100_000_000] {
        let normal = normal_after(&[(1000, 16), (flood, 600)]);
        assert!(normal < flood / 5, "{normal} against {flood}");
    }
}

#[test]
fn a_lasting_shift_is_followed_up_and_down() {
    assert!(normal_after(&[(1000, 16), (2000, 1800)]) > 1800);
    assert!(normal_after(&[(2000, 16), (1000, 1800)]) < 1200);
    assert_eq!(normal_after(&[(1000, 16), (0, 30_000)]), 0);
}

#[test]
fn a_normal_of_zero_learns() {
    assert!(normal_after(&[(0, 16), (1000, 3600)]) > 450);
    assert!(normal_after(&[(0, 16), (1000, 7200)]) > 950);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_baseline_moves_towards_demand_and_survives_the_wire(
        normal in rate(),
        observations in prop_oneof![0..32_u32, Just(u32::MAX)],
        demand in rate(),
    ) {
        let mut baseline = Baseline::from_parts([normal], observations);
        baseline.observe([demand]);
        let ([after], count) = baseline.parts();
        prop_assert!((normal.min(demand)..=normal.max(demand)).contains(&after));
        prop_assert_eq!(count, observations.saturating_add(1));
        prop_assert_eq!(Baseline::from_parts([after], count), baseline);
    }
}
