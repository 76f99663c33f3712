//! The paper's theorems about its two algorithms.

use proptest::collection::vec;
use proptest::prelude::*;
use tidegate_allocator::{Rate, apportion, between_classes, within_class};

use crate::inputs::{rate, seeded, total, weight};

fn regions() -> impl Strategy<Value = (Vec<Rate>, Vec<Rate>)> {
    vec((rate(), rate()), 0..=128).prop_map(|regions| regions.into_iter().unzip())
}

fn reallocated(rates: &[Rate], demand: &[Rate]) -> Vec<Rate> {
    let mut rates = rates.to_vec();
    within_class(&mut rates, demand);
    rates
}

fn is_between(rate: Rate, one: Rate, other: Rate) -> bool {
    (one.min(other)..=one.max(other)).contains(&rate)
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn apportioned_parts_are_exact_and_proportional(whole in rate(), weights in vec(weight(), 1..=128)) {
        let parts = apportion(whole, &weights);
        prop_assert_eq!(total(&parts), total([&whole]));
        let sum: u128 = weights.iter().copied().map(u128::from).sum();
        for (part, &weight) in parts.iter().zip(&weights) {
            let (weight, sum) = if sum == 0 { (1, parts.len() as u128) } else { (weight.into(), sum) };
            let due = total([&whole]) * weight;
            prop_assert!((due / sum..=due.div_ceil(sum)).contains(&total([part])));
        }
    }

    #[test]
    fn within_class_conserves_the_sum((rates, demand) in regions()) {
        prop_assert_eq!(total(&reallocated(&rates, &demand)), total(&rates));
    }

    /// Non-negativity, in the stronger form that its proof gives.
    #[test]
    fn within_class_moves_towards_demand_and_never_past_it((rates, demand) in regions()) {
        for (i, after) in reallocated(&rates, &demand).into_iter().enumerate() {
            prop_assert!(is_between(after, rates[i], demand[i]));
        }
    }

    #[test]
    fn within_class_stabilizes_in_one_step((rates, demand) in regions()) {
        let once = reallocated(&rates, &demand);
        prop_assert_eq!(reallocated(&once, &demand), once);
    }

    #[test]
    fn between_classes_conserves_and_serves_all_it_can(reserved in [rate(), rate(), rate()], demand in [rate(), rate(), rate()]) {
        let budgets = between_classes(reserved, demand);
        prop_assert_eq!(total(&budgets), total(&reserved));
        let served = [0, 1, 2].map(|c| budgets[c].min(demand[c]));
        prop_assert_eq!(total(&served), total(&reserved).min(total(&demand)));
        for c in 0..3 {
            prop_assert!(is_between(budgets[c], reserved[c], demand[c]));
        }
    }
}
