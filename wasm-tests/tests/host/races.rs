//! Workers that interleave at every shared-data call.

use serde_json::json;
use tidegate_protocol::Span;
use tidegate_wasm_tests::{Proxy, Request};

use crate::shop::{self, best_effort, high};

const SEEDS: u64 = 12;

/// What 8 workers admit of 40 requests each, on a cold key with the clock frozen.
fn race(seed: u64, high_share: f64, request: fn(usize) -> Request) -> Vec<usize> {
    let config = shop::config(json!({"rpm": 600, "burst": 100, "high_share": high_share}));
    let mut proxy = Proxy::serving(8, &config);
    proxy.race(seed, |worker| worker.admits(40, &request(worker.index())))
}

fn assert_exactly_100(high_share: f64, request: fn(usize) -> Request) {
    for seed in 0..SEEDS {
        let admitted = race(seed, high_share, request);
        assert_eq!(
            admitted.iter().sum::<usize>(),
            100,
            "seed {seed}: {admitted:?}"
        );
    }
}

fn either_class(worker: usize) -> Request {
    if worker < 4 { high() } else { best_effort() }
}

#[test]
fn eight_workers_admit_exactly_100_of_the_high_class() {
    assert_exactly_100(1.0, |_| high());
}

#[test]
fn eight_workers_admit_exactly_100_of_best_effort() {
    assert_exactly_100(0.0, |_| best_effort());
}

#[test]
fn eight_workers_admit_exactly_100_of_both_classes() {
    assert_exactly_100(0.75, either_class);
}

#[test]
fn seed_decides_who_wins_a_race() {
    let outcome = |seed| race(seed, 1.0, |_| high());
    assert_eq!(outcome(0), outcome(0));
    assert!((1..SEEDS).any(|seed| outcome(seed) != outcome(0)));
}

#[test]
fn ticks_that_race_with_requests_neither_mint_capacity_nor_lose_counts() {
    for seed in 0..SEEDS {
        let config = shop::config(json!({"rpm": 12_000, "burst": 400}));
        let mut proxy = Proxy::serving(8, &config);
        let admitted = proxy.race(seed, |worker| {
            let request = either_class(worker.index());
            let round = |_| {
                worker.idle(Span::from_millis(10));
                worker.admits(10, &request)
            };
            (0..25).map(round).sum::<usize>() as u64
        });

        // The burst, and some of the 400 that the race's two seconds bring.
        let total: u64 = admitted.iter().sum();
        assert!((401..=800).contains(&total), "seed {seed}: {admitted:?}");
        proxy.advance(Span::from_secs(2));
        for (class, workers) in [("high", &admitted[..4]), ("best-effort", &admitted[4..])] {
            let admitted: u64 = workers.iter().sum();
            let counted =
                ["admitted", "refused"].map(|m| proxy.metric(&format!("{m}.{class}.shop")));
            assert_eq!(
                counted,
                [admitted, 1_000 - admitted],
                "seed {seed}, {class}"
            );
        }
    }
}
