//! Fixed answers that must come out the same natively and as wasm32.

use tidegate_allocator::{
    Baseline, Claim, Loan, Policy, Rate, apportion, between_classes, loans, split,
    split_within_classes, within_class,
};
#[cfg(target_arch = "wasm32")]
use wasm_bindgen_test::wasm_bindgen_test as test;

fn rpm<const N: usize>(rates: [u64; N]) -> [Rate; N] {
    rates.map(Rate::from_rpm)
}

#[test]
fn remainders_fall_by_position() {
    let parts = [333_333, 333_333, 333_334].map(Rate::from_micro_rpm);
    assert_eq!(apportion(Rate::from_rpm(1), &[7, 7, 7]), parts);
    assert_eq!(apportion(Rate::from_rpm(1), &[0, 0, 0]), parts);
}

#[test]
fn algorithm_1_takes_in_proportion_to_excess() {
    let mut rates = rpm([100, 100, 100]);
    within_class(&mut rates, &rpm([160, 20, 60]));
    assert_eq!(rates, rpm([160, 60, 80]));
}

#[test]
fn algorithm_1_gives_in_proportion_to_deficit() {
    let mut rates = rpm([100, 100, 100]);
    within_class(&mut rates, &rpm([400, 200, 20]));
    assert_eq!(rates, rpm([160, 120, 20]));
}

#[test]
fn algorithm_2_lends_only_what_is_needed() {
    let budgets = |demand| between_classes(rpm([750, 250]), rpm(demand));
    assert_eq!(budgets([0, 0]), rpm([750, 250]));
    assert_eq!(budgets([100, 400]), rpm([600, 400]));
    assert_eq!(budgets([100, 4000]), rpm([100, 900]));
    assert_eq!(budgets([4000, 4000]), rpm([750, 250]));
    assert_eq!(
        between_classes(rpm([1000, 0]), rpm([0, 300])),
        rpm([700, 300])
    );
}

#[test]
fn each_policy_shares_a_shortage_in_its_own_way() {
    let claims = [[3000, 900], [900, 20], [100, 80]].map(|demand| Claim {
        weight: 1,
        demand: rpm(demand),
        normal: Some(rpm([demand[0].min(900), 80])),
    });
    let shared = |policy| split(policy, rpm([1800, 600]), &claims);
    let two_level = [
        [1_044_444_444, 500_000_000],
        [655_555_556, 20_000_000],
        [100_000_000, 80_000_000],
    ];
    assert_eq!(
        shared(Policy::TwoLevel),
        two_level.map(|rates| rates.map(Rate::from_micro_rpm))
    );
    assert_eq!(
        shared(Policy::MaxMin),
        [[975, 325], [900, 20], [100, 80]].map(rpm)
    );
    assert_eq!(
        shared(Policy::Surge),
        [[800, 500], [900, 20], [100, 80]].map(rpm)
    );
}

#[test]
fn loans_fill_the_borrowers_in_order() {
    let (stakes, split) = (rpm([100; 4]), rpm([40, 150, 70, 140]));
    let loan = |to, rpm| Loan {
        to,
        rate: Rate::from_rpm(rpm),
    };
    assert_eq!(loans(0, &stakes, &split), [loan(1, 50), loan(3, 10)]);
    assert_eq!(loans(1, &stakes, &split), []);
    assert_eq!(loans(2, &stakes, &split), [loan(3, 30)]);
}

/// A change to this digest means that old and new versions split differently during a rollout.
#[test]
fn a_thousand_random_fleets_give_the_recorded_digest() {
    let mut random = Random(1);
    let mut digest: u64 = 0;
    let mut absorb = |rate: Rate| digest = mix(digest ^ rate.micro_rpm());
    for _ in 0..1000 {
        let bits = 8 + random.next() % 47;
        let reserved = random.rates(bits);
        let claims: Vec<_> = (0..=random.next() % 64)
            .map(|_| random.claim(bits))
            .collect();
        let weights: Vec<u64> = claims.iter().map(|claim| claim.weight).collect();
        let stakes = apportion(reserved.iter().sum(), &weights);
        for policy in Policy::ALL {
            let rates = split(policy, reserved, &claims);
            let totals: Vec<Rate> = rates.iter().map(|rates| rates.iter().sum()).collect();
            rates.into_iter().flatten().for_each(&mut absorb);
            loans(0, &stakes, &totals)
                .iter()
                .for_each(|loan| absorb(loan.rate));
        }
        let slices = split_within_classes(reserved, &claims);
        slices.into_iter().flatten().for_each(&mut absorb);
    }
    assert_eq!(digest, 12_249_225_423_034_912_010);
}

/// SplitMix64, spelled out so that no dependency's release can change the vectors.
struct Random(u64);

impl Random {
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        mix(self.0)
    }

    fn rates(&mut self, bits: u64) -> [Rate; 2] {
        [(); 2].map(|()| Rate::from_micro_rpm(self.next() >> (64 - bits)))
    }

    fn claim(&mut self, budget_bits: u64) -> Claim<2> {
        let bits = budget_bits - 1 - self.next() % 7;
        let mut baseline = Baseline::default();
        (0..20).for_each(|_| baseline.observe(self.rates(bits)));
        Claim {
            weight: self.next() % 10,
            demand: self.rates(bits),
            normal: baseline.normal(),
        }
    }
}

fn mix(z: u64) -> u64 {
    let z = (z ^ (z >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    let z = (z ^ (z >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    z ^ (z >> 31)
}
