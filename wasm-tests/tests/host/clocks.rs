//! A proxy's wall clock is no part of any decision.

use serde_json::json;
use tidegate_protocol::Span;
use tidegate_wasm_tests::{Fleet, Flow, Level, Proxy, Stage};

use crate::shop::{self, assert_near, high};

/// How many seconds the wall clock is ahead, in each second of a run.
type WallError = fn(i64) -> i64;

const YEAR: i64 = 365 * 86_400;

/// When each request of a flood was admitted.
fn admissions(mut stage: impl Stage, error: WallError) -> Vec<Span> {
    let mut admissions = Vec::new();
    for second in 0..20 {
        stage.proxy(0).set_wall_error(error(second));
        admissions.extend(
            stage
                .offer(1, &[Flow::new(200, high())])
                .remove(0)
                .admissions,
        );
    }
    assert_eq!(stage.proxy(0).logs(Level::Warn), [""; 0]);
    admissions
}

fn assert_wall_clock_has_no_effect<S: Stage>(stage: impl Fn() -> S) {
    let right = admissions(stage(), |_| 0);
    assert_near(
        right.iter().filter(|&&at| at > Span::from_secs(15)).count(),
        500,
    );

    let errors: [(_, WallError); 4] = [
        ("years ahead", |_| 20 * YEAR),
        ("years behind", |_| -50 * YEAR),
        ("jumping both ways", |second| {
            [0, 3_600, -90, 1, -YEAR][second as usize % 5]
        }),
        ("running backwards", |second| -2 * second),
    ];
    for (name, error) in errors {
        assert!(
            admissions(stage(), error) == right,
            "a clock {name} changed what is admitted"
        );
    }
}

#[test]
fn lone_proxy_admits_the_same_requests_whatever_its_wall_clock_says() {
    let config = shop::config(json!({"rpm": 6_000, "burst": 20}));
    assert_wall_clock_has_no_effect(|| Proxy::serving(2, &config));
}

#[test]
fn borrowing_proxy_admits_the_same_requests_whatever_its_wall_clock_says() {
    let config = shop::config(json!({"rpm": 6_000, "burst": 20}));
    assert_wall_clock_has_no_effect(|| Fleet::new(&[2, 1], config.clone()));
}
