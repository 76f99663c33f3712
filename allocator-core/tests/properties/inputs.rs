//! Random inputs at every magnitude, the extremes included.

use std::ops::RangeInclusive;

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::select;
use proptest::test_runner::RngSeed;
use tidegate_allocator::{Claim, Policy, Rate, Share};

pub fn seeded() -> ProptestConfig {
    ProptestConfig {
        cases: 512,
        rng_seed: RngSeed::Fixed(0x71de_6a7e),
        failure_persistence: None,
        ..ProptestConfig::default()
    }
}

pub fn rate() -> impl Strategy<Value = Rate> + Clone {
    (any::<u64>(), 6..70_u32)
        .prop_map(|(bits, shift)| Rate::from_micro_rpm(bits.checked_shr(shift).unwrap_or(0)))
}

pub fn weight() -> impl Strategy<Value = u64> {
    prop_oneof![Just(0), Just(u64::MAX), 1..100_u64, any::<u64>()]
}

pub fn policy() -> impl Strategy<Value = Policy> {
    select(&Policy::ALL[..])
}

pub fn reservations() -> impl Strategy<Value = [Rate; 2]> {
    (rate(), prop_oneof![Just(0), Just(100), 0..=100_u64])
        .prop_map(|(budget, percent)| Share::ratio(percent, 100).cut(budget))
}

/// Demands that share a ceiling, so that whole fleets are as often quiet as flooded.
pub fn claims<const K: usize>(
    count: RangeInclusive<usize>,
) -> impl Strategy<Value = Vec<Claim<K>>> {
    let rates = || proptest::array::uniform::<_, K>(rate());
    (vec((weight(), rates(), rates()), count), rate()).prop_map(|(claims, ceiling)| {
        let claim = |(weight, demand, normal): (u64, [Rate; K], [Rate; K])| Claim {
            weight,
            demand: demand.map(|rate| rate.min(ceiling)),
            normal: Some(normal),
        };
        claims.into_iter().map(claim).collect()
    })
}

/// A claim of weight 1 that has learned nothing.
pub fn claim(high: u64, best_effort: u64) -> Claim<2> {
    Claim {
        weight: 1,
        demand: [high, best_effort].map(Rate::from_rpm),
        normal: None,
    }
}

/// In micro-rpm, without saturating.
pub fn total<'a>(rates: impl IntoIterator<Item = &'a Rate>) -> u128 {
    rates
        .into_iter()
        .map(|rate| u128::from(rate.micro_rpm()))
        .sum()
}

pub fn class_total<const K: usize>(rates: &[[Rate; K]], class: usize) -> u128 {
    total(rates.iter().map(|rates| &rates[class]))
}
