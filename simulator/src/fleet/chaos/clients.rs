//! The clients of a story that tells them apart: some at the very edge of a quota, some far over, and
//! some whose daily spending must outlast whatever happens.

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_protocol::quota::Nanos;

use super::pick;
use crate::fleet::{Crowd, Fleet, Spread};

/// One that has no budget, and the first budget's.
const HOSTS: [&str; 2] = ["free.example.com", "b0.example.com"];
const DAILY: &str = "daily.example.com";

pub fn configure(config: &mut Value, rng: &mut Pcg64Mcg) {
    let (rate, burst) = pick(
        rng,
        &[
            ("12/min", 3),
            ("1/s", 1),
            ("2/s", 12),
            ("5/s", 5),
            ("10/s", 40),
        ],
    );
    config["client"] = json!({"address": true});
    config["quotas"] = json!([
        {"domains": HOSTS, "rate": rate, "burst": burst},
        {"domains": DAILY, "rate": "400/day"},
    ]);
}

/// The auditor finds out for itself which of them keep to the quota.
pub fn offer(fleet: &mut Fleet, rng: &mut Pcg64Mcg) {
    let (config, spreads) = (fleet.config(), [Spread::Sprayed, Spread::Rotating]);
    let limit = config.quotas()[0]
        .limit
        .expect("`configure` gave it a rate");
    let (allowance, regions) = (limit.allowance, config.regions.len());
    let rpm = Nanos::from(Span::MINUTE).count(allowance.interval) as f64;
    let mut crowd = |client: u32, rpm| {
        let mut crowd = Crowd::new(pick(rng, &HOSTS), client..client + 1, 0..regions, rpm);
        (crowd.spread, crowd.is_even) = (pick(rng, &spreads), true);
        crowd.clump = rng.random_range(1..=allowance.burst);
        crowd
    };
    let (mut at_once, steady, over) = (crowd(1, rpm), crowd(2, rpm), crowd(3, rpm * 5.0));
    at_once.clump = allowance.burst;
    for crowd in [at_once, steady, over] {
        fleet.add_crowd(crowd);
    }
    for (client, rpm, clump) in [(4, 6.0, 1), (5, 120.0, 1), (6, 200.0, 60), (7, 1_200.0, 5)] {
        let mut crowd = Crowd::new(DAILY, client..client + 1, 0..regions, rpm);
        (crowd.spread, crowd.clump) = (pick(rng, &spreads), clump);
        fleet.watch_spending(&crowd);
        fleet.add_crowd(crowd);
    }
}
