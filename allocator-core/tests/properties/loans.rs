//! Loans, added up across the fleet.

use proptest::collection::vec;
use proptest::prelude::*;
use tidegate_allocator::{Rate, apportion, loans, split};

use crate::inputs::{claims, policy, rate, reservations, seeded, total};

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn fewer_loans_than_regions_turn_stakes_into_the_split(policy in policy(), reserved in reservations(), claims in claims(1..=128)) {
        let weights: Vec<u64> = claims.iter().map(|claim| claim.weight).collect();
        let stakes = apportion(reserved[0] + reserved[1], &weights);
        let split: Vec<Rate> = split(policy, reserved, &claims).iter().map(|rates| rates.iter().sum()).collect();
        let mut limits = stakes.clone();
        let mut count = 0;
        for lender in 0..stakes.len() {
            for loan in loans(lender, &stakes, &split) {
                prop_assert!(loan.to != lender && loan.rate > Rate::ZERO);
                limits[lender] -= loan.rate;
                limits[loan.to] += loan.rate;
                count += 1;
            }
        }
        prop_assert_eq!(limits, split);
        prop_assert!(count < stakes.len());
    }

    #[test]
    fn no_input_makes_a_region_lend_more_than_it_can_spare(lender in 0..10_usize, stakes in vec(rate(), 0..8), split in vec(rate(), 0..8)) {
        let spare = stakes.get(lender).zip(split.get(lender)).map(|(&stake, &rate)| stake - rate);
        let lent = total(loans(lender, &stakes, &split).iter().map(|loan| &loan.rate));
        prop_assert!(lent <= total(&spare));
    }
}
