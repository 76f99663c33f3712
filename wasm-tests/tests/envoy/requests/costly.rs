//! Costly requests among cheap ones, and the whole burst for requests with no class.

use std::sync::LazyLock;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::json;
use tidegate_rig::wait_until;

use crate::gateway::{Gateway, budget};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let usual = |rpm: u32, cost| json!({ "rpm": rpm, "high_share": 0.75, "cost": cost });
    let budgets = [
        budget(
            "mixed",
            100,
            usual(3_000, json!({ "paths": { "/export": 10 } })),
        ),
        budget(
            "stated",
            100,
            usual(600, json!({ "header": "x-cost", "trusted": true })),
        ),
        budget("reserved", 40, json!({ "high_share": null })),
        budget("whole", 40, json!({ "high_share": 0 })),
    ];
    Gateway::with_configs([(
        "plain",
        json!({ "class": { "trusted": true }, "budgets": budgets }),
    )])
});

#[test]
fn exports_get_their_part_of_a_budget_that_cheap_requests_have_spent() {
    let cheap = GATEWAY.client("plain", "mixed");
    let (export, mut rng) = (cheap.path("/export"), Pcg64Mcg::seed_from_u64(1));
    (0..200).for_each(|_| drop(cheap.send()));
    let (mut admitted, mut refused) = ([0, 0], 0);
    wait_until("450 cheap requests to be admitted", || {
        for _ in 0..200 {
            let is_export = rng.random_ratio(1, 16);
            let passed = if is_export { &export } else { &cheap }.admitted_of(1);
            admitted[usize::from(is_export)] += passed;
            refused += 1 - passed;
        }
        Ok(admitted[0] >= 450)
    })
    .unwrap();
    println!("cheap requests and exports admitted: {admitted:?}; refused: {refused}");
    // One in sixteen would be 30, give or take 5.5.
    assert!(refused > 0 && admitted[1] >= 10, "{admitted:?}");
}

#[test]
fn a_stated_cost_runs_up_no_more_debt_than_the_burst() {
    let client = GATEWAY.client("plain", "stated");
    assert_eq!(client.header("x-cost", "50000").send().status, 200);
    let seconds: u64 = client
        .exhaust()
        .header("retry-after")
        .unwrap()
        .parse()
        .unwrap();
    assert!(seconds <= 10, "{seconds}");
    wait_until("a request to pass", || Ok(client.send().status == 200)).unwrap();
}

#[test]
fn requests_with_no_class_get_five_eighths_of_the_burst_or_all_with_no_reservation() {
    assert_eq!(GATEWAY.client("plain", "reserved").admitted_of(41), 25);
    assert_eq!(GATEWAY.client("plain", "whole").admitted_of(41), 40);
}
