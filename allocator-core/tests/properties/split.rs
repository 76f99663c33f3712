//! What every policy promises.

use proptest::prelude::*;
use tidegate_allocator::{Claim, Policy, Rate, Share, split, split_within_classes};

use crate::inputs::{claim, claims, class_total, policy, rate, reservations, seeded, total};

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn the_split_sums_to_the_budget(policy in policy(), reserved in [rate(), rate()], claims in claims(1..=128)) {
        prop_assert_eq!(total(split(policy, reserved, &claims).as_flattened()), total(&reserved));
    }

    #[test]
    fn three_classes_sum_to_the_budget(policy in policy(), reserved in [rate(), rate(), rate()], claims in claims(1..=8)) {
        prop_assert_eq!(total(split(policy, reserved, &claims).as_flattened()), total(&reserved));
    }

    #[test]
    fn demand_that_fits_is_met_alike_by_every_policy(policy in policy(), reserved in reservations(), claims in claims(1..=32)) {
        let fits = total(claims.iter().flat_map(|claim| &claim.demand)) <= total(&reserved);
        let claims = if fits { claims } else { shrunk_to_fit(&claims, reserved[0] + reserved[1]) };
        let rates = split(policy, reserved, &claims);
        for (rates, claim) in rates.iter().zip(&claims) {
            prop_assert!(rates[0] >= claim.demand[0] && rates[1] >= claim.demand[1]);
        }
        prop_assert_eq!(rates, split(Policy::TwoLevel, reserved, &claims));
    }

    #[test]
    fn at_most_a_sixty_fourth_is_idle_while_demand_is_refused(policy in policy(), reserved in reservations(), claims in claims(1..=64)) {
        let demand: Vec<Rate> = claims.iter().flat_map(|claim| claim.demand).collect();
        let rates = split(policy, reserved, &claims);
        let served: Vec<Rate> = rates.as_flattened().iter().zip(&demand).map(|(&rate, &d)| rate.min(d)).collect();
        let budget = total(&reserved);
        prop_assert!(total(&served) >= total(&demand).min(budget - budget / 64));
    }

    #[test]
    fn no_flood_takes_the_reservation_that_the_high_class_needs(policy in policy(), reserved in reservations(), claims in claims(1..=32)) {
        prop_assume!(policy != Policy::MaxMin);
        let needed = total(claims.iter().map(|claim| &claim.demand[0])).min(total([&reserved[0]]));
        prop_assert!(class_total(&split(policy, reserved, &claims), 0) >= needed);
    }

    /// Regions sort their reports by name, which fixes the remainders too.
    #[test]
    fn the_order_of_claims_moves_only_remainders(
        policy in policy(),
        reserved in reservations(),
        (claims, order) in claims(1..=32).prop_flat_map(|claims| {
            let order = Just((0..claims.len()).collect::<Vec<_>>()).prop_shuffle();
            (Just(claims), order)
        }),
    ) {
        let claims: Vec<_> = claims.into_iter().map(|claim| Claim { weight: claim.weight % 9 + 1, ..claim }).collect();
        let shuffled: Vec<_> = order.iter().map(|&i| claims[i]).collect();
        let rates = split(policy, reserved, &claims);
        let tolerance = Rate::from_micro_rpm(1000).max((reserved[0] + reserved[1]).scale(1, 10_000));
        for (moved, &i) in split(policy, reserved, &shuffled).into_iter().zip(&order) {
            for (moved, rate) in moved.into_iter().zip(rates[i]) {
                prop_assert!(moved.max(rate) - moved.min(rate) <= tolerance, "{moved} against {rate}");
            }
        }
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, ..seeded() })]

    #[test]
    fn a_thousand_proxies_share_each_class_exactly(totals in [rate(), rate()], claims in claims(1..=1000)) {
        let rates = split_within_classes(totals, &claims);
        for c in 0..2 {
            prop_assert_eq!(class_total(&rates, c), total([&totals[c]]));
            let served: Vec<_> = rates.iter().zip(&claims).map(|(rates, claim)| rates[c].min(claim.demand[c])).collect();
            let demand = total(claims.iter().map(|claim| &claim.demand[c]));
            prop_assert_eq!(total(&served), demand.min(total([&totals[c]])));
        }
    }
}

fn shrunk_to_fit(claims: &[Claim<2>], budget: Rate) -> Vec<Claim<2>> {
    let most = budget.scale(1, 2 * claims.len() as u64);
    let shrink = |claim: &Claim<2>| Claim {
        demand: claim.demand.map(|rate| rate.min(most)),
        ..*claim
    };
    claims.iter().map(shrink).collect()
}

#[test]
fn the_largest_inputs_overflow_nothing() {
    let claims = [Claim {
        weight: u64::MAX,
        demand: [Rate::MAX; 2],
        normal: Some([Rate::MAX; 2]),
    }; 1000];
    let even = vec![[Rate::MAX.scale(1, 1000); 2]; 1000];
    for policy in Policy::ALL {
        assert_eq!(split(policy, [Rate::MAX; 2], &claims), even, "{policy}");
    }
    assert_eq!(split_within_classes([Rate::MAX; 2], &claims), even);
}

#[test]
fn one_rpm_reaches_all_of_sixty_four_regions() {
    let reserved = Share::ratio(3, 4).cut(Rate::from_rpm(1));
    for policy in Policy::ALL {
        for mut claim in [claim(0, 0), claim(100, 100)] {
            claim.normal = Some(claim.demand);
            let rates = split(policy, reserved, &[claim; 64]);
            assert_eq!(total(rates.as_flattened()), 1_000_000);
            let about_even = |r: &[Rate; 2]| (r[0] + r[1]).micro_rpm().abs_diff(15_625) <= 4;
            assert!(rates.iter().all(about_even), "{policy}: {rates:?}");
        }
    }
}

#[test]
fn no_claims_get_no_rates() {
    for policy in Policy::ALL {
        assert!(split(policy, [Rate::MAX; 2], &[]).is_empty());
    }
    assert!(split_within_classes([Rate::MAX; 2], &[]).is_empty());
}
