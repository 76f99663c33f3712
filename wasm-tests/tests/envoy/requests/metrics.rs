use std::sync::LazyLock;

use serde_json::json;
use tidegate_rig::{http, wait_until};

use crate::gateway::{Gateway, budget, classed_budget};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let budgets = [
        classed_budget("shop"),
        budget("roomy", 100, json!({ "rpm": 6000 })),
        budget("rest", 100, json!({ "domains": ["*"] })),
    ];
    Gateway::with_configs([(
        "metrics",
        json!({ "class": { "trusted": true }, "budgets": budgets }),
    )])
});

#[test]
fn prometheus_gets_the_budget_and_class_as_labels() {
    let client = GATEWAY.client("metrics", "shop");
    assert_eq!(client.admitted_of(22), 15);
    assert_eq!(client.class("high").admitted_of(2), 2);
    let counts = [
        ("admitted", "best-effort", 15),
        ("refused", "best-effort", 7),
        ("admitted", "high", 2),
        ("refused", "high", 0),
        ("would_refuse", "high", 0),
    ];
    for (metric, class, count) in counts {
        GATEWAY.assert_metric(&format!("{metric}.{class}.shop"), count);
        let page = http::get(GATEWAY.envoy.admin(), "/stats/prometheus?filter=tidegate").unwrap();
        let line = format!("tidegate_{metric}{{budget=\"shop\",class=\"{class}\"}} {count}\n");
        assert!(page.contains(&line), "no {line} in:\n{page}");
    }
}

#[test]
fn the_limits_of_a_proxy_alone_add_up_to_the_budget() {
    GATEWAY.client("metrics", "roomy").send();
    wait_until("limits of 6000 rpm", || {
        let mut limits = GATEWAY.envoy.stats("tidegate.limit_rpm.")?;
        limits.retain(|name, _| name.ends_with(".roomy"));
        // Each gauge is a whole number.
        Ok(limits.len() == 2 && limits.values().sum::<u64>().abs_diff(6000) <= 1)
    })
    .unwrap();
}

#[test]
fn names_come_from_the_config_and_never_from_a_request() {
    for n in 0..50 {
        let name = format!("stranger{n}");
        GATEWAY.client("metrics", &name).class(&name).send();
    }
    GATEWAY.assert_metric("admitted.best-effort.rest", 50);
    assert_eq!(GATEWAY.envoy.stats("stranger").unwrap(), [].into());
}
