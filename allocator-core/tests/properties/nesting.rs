//! Sharing out a tree of budgets.

use proptest::collection::vec;
use proptest::prelude::*;
use tidegate_allocator::{Claim, Level, Outcome, Policy, Rate, Share, share_out};

use crate::inputs::{claim, claims, class_total, policy, reservations, seeded, total, weight};

const REGIONS: usize = 3;

fn level(within: impl Strategy<Value = Vec<Level<(), 2>>>) -> impl Strategy<Value = Level<(), 2>> {
    let parts = (
        weight(),
        reservations(),
        policy(),
        claims(REGIONS..=REGIONS),
    );
    (parts, within).prop_map(|((weight, reserved, policy, claims), within)| Level {
        name: (),
        weight,
        reserved,
        is_enforced: true,
        policy,
        claims,
        within,
    })
}

fn tree() -> impl Strategy<Value = Level<(), 2>> {
    level(vec(level(vec(level(Just(Vec::new())), 0..3)), 0..3))
}

/// Checks a level and those within it against the next `outcomes`. It gives what the level passes,
/// and what it could pass if nothing were above it.
fn check(level: &Level<(), 2>, outcomes: &mut impl Iterator<Item = Outcome<(), 2>>) -> [u128; 2] {
    let within = Vec::from_iter(level.within.iter().map(|it| check(it, outcomes)));
    let [passed_within, could_within] = [0, 1].map(|i| within.iter().map(|it| it[i]).sum::<u128>());
    let own: u128 = level.claims.iter().map(|it| total(&it.demand)).sum();
    let outcome = outcomes.next().unwrap();
    let passed = class_total(&outcome.passed, 0) + class_total(&outcome.passed, 1);
    let could = (own + could_within).min(total(&level.reserved));
    assert!((passed_within..=passed_within + own).contains(&passed));
    assert!(passed <= could);
    [passed, could]
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn no_level_passes_more_than_its_rate_and_the_top_passes_all_that_it_can(top in tree()) {
        let [passed, could] = check(&top, &mut share_out(&top).into_iter());
        prop_assert_eq!(passed, could);
    }
}

fn named(name: &str, rpm: u64, claims: [Claim<2>; 2]) -> Level<&str, 2> {
    Level {
        name,
        weight: rpm,
        reserved: Share::ratio(3, 4).cut(Rate::from_rpm(rpm)),
        is_enforced: true,
        policy: Policy::TwoLevel,
        claims: claims.into(),
        within: Vec::new(),
    }
}

#[test]
fn a_flood_gets_what_a_quiet_budget_in_another_region_leaves() {
    let idle = claim(0, 0);
    let origin = Level {
        within: vec![
            named("shop", 100, [claim(0, 300), idle]),
            named("blog", 100, [idle, claim(0, 45)]),
        ],
        ..named("origin", 120, [idle, idle])
    };
    let best_effort = |it: Outcome<_, 2>| (it.name, [0, 1].map(|region| it.passed[region][1]));
    let rpm = |rates: [u64; 2]| rates.map(Rate::from_rpm);
    assert_eq!(
        Vec::from_iter(share_out(&origin).into_iter().map(best_effort)),
        [
            ("shop", rpm([75, 0])),
            ("blog", rpm([0, 45])),
            ("origin", rpm([75, 45]))
        ]
    );
}
