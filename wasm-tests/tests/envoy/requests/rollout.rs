use std::sync::LazyLock;

use serde_json::json;

use crate::gateway::{Gateway, budget};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let budgets = [
        budget("shadow", 5, json!({ "mode": "shadow" })),
        budget("quarter", 5, json!({ "enforce_percent": 25 })),
    ];
    Gateway::with_configs([("rollout", json!({ "budgets": budgets }))])
});

#[test]
fn shadow_mode_reports_what_it_would_refuse_and_refuses_nothing() {
    let client = GATEWAY.client("rollout", "shadow");
    assert_eq!(client.admitted_of(19), 19);
    let over = client.path("/over");
    let reply = over.send();
    assert_eq!((reply.status, reply.header("retry-after")), (200, None));
    assert_eq!(GATEWAY.logged(&over), "200 shadow best-effort would-refuse");
    GATEWAY.assert_metric("would_refuse.best-effort.shadow", 15);
    GATEWAY.assert_metric("admitted.best-effort.shadow", 5);
    GATEWAY.assert_metric("refused.best-effort.shadow", 0);
}

#[test]
fn a_percentage_refuses_that_part_of_the_excess() {
    let refused = 405 - GATEWAY.client("rollout", "quarter").admitted_of(405) as u64;
    println!("at 25%, {refused} of 400 requests over the budget were refused");
    // Each of the two workers may be carrying part of a refusal over.
    assert!((99..=100).contains(&refused));
    GATEWAY.assert_metric("refused.best-effort.quarter", refused);
    GATEWAY.assert_metric("would_refuse.best-effort.quarter", 400 - refused);
}
