use std::sync::LazyLock;

use serde_json::json;

use crate::gateway::{Client, Gateway, at_origin, classed_budget};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let config = |class, names: &[&str]| {
        let budgets: Vec<_> = names.iter().map(|name| classed_budget(name)).collect();
        json!({ "class": class, "budgets": budgets })
    };
    let plain = ["flood", "case", "bytes", "repeat", "kept"];
    let custom = json!({ "header": "x-tier", "high": ["gold", "silver"], "strip": true });
    Gateway::with_configs([
        ("plain", config(json!({ "trusted": true }), &plain)),
        ("none", config(json!(null), &["unclassed"])),
        ("strip", config(custom, &["tiers", "stripped"])),
        (
            "forward",
            config(
                json!({ "trusted": true, "forward": "x-class" }),
                &["forwarded"],
            ),
        ),
    ])
});

/// A client of a budget that now admits the high class alone.
fn only_high(listener: &str, name: &str) -> Client {
    let client = GATEWAY.client(listener, name);
    client.exhaust();
    client
}

#[test]
fn a_best_effort_flood_does_not_drain_the_high_class() {
    let client = GATEWAY.client("plain", "flood");
    assert_eq!(client.admitted_of(50), 15);
    assert_eq!(client.class("high").admitted_of(50), 5);
}

#[test]
fn without_classes_the_header_gains_nothing_and_everyone_has_the_whole_burst() {
    let client = GATEWAY.client("none", "unclassed");
    assert_eq!(client.admitted_of(30), 20);
    assert_eq!(client.class("high").admitted_of(5), 0);
}

#[test]
fn case_and_surrounding_space_do_not_matter() {
    let client = only_high("plain", "case");
    for value in ["high", "HIGH", "  High\t"] {
        assert_eq!(client.class(value).send().status, 200, "{value:?}");
    }
    for value in ["", "higher", "hi gh", "best-effort"] {
        assert_eq!(client.class(value).send().status, 429, "{value:?}");
    }
}

#[test]
fn bytes_that_are_not_utf8_are_best_effort() {
    let client = only_high("plain", "bytes");
    for value in [&b"\xff\xfe"[..], b"high\xc3", b"\x80high"] {
        assert_eq!(client.class(value).send().status, 429, "{value:?}");
    }
    assert_eq!(
        client
            .class("high")
            .header("x-other", b"\xff")
            .send()
            .status,
        200
    );
    assert!(!GATEWAY.envoy.has_trapped());
}

#[test]
fn a_client_gains_nothing_by_sending_its_own_header_beside_the_classifiers() {
    let client = only_high("plain", "repeat");
    assert_eq!(client.class("high").class("bot").send().status, 429);
    assert_eq!(client.class("bot").class("high").send().status, 429);
    assert_eq!(client.class("high").class("").send().status, 429);
    assert_eq!(client.class("").class("high").send().status, 429);
    assert_eq!(client.class("high, bot").send().status, 429);
    assert_eq!(client.class("high").class("high").send().status, 200);
}

#[test]
fn the_header_and_its_high_values_can_be_chosen() {
    let client = only_high("strip", "tiers");
    let statuses =
        ["gold", "silver", "high"].map(|tier| client.header("x-tier", tier).send().status);
    assert_eq!(statuses, [200, 200, 429]);
    assert_eq!(client.class("high").send().status, 429);
}

#[test]
fn the_header_reaches_the_origin_unless_it_is_stripped() {
    let kept = GATEWAY.client("plain", "kept").class("high").send();
    assert_eq!(at_origin(&kept, "x-traffic-class"), ["high"]);
    let client = GATEWAY.client("strip", "stripped");
    let stripped = client
        .header("x-tier", "gold")
        .header("x-tier", "tin")
        .send();
    assert_eq!(at_origin(&stripped, "x-tier"), [""; 0]);
}

#[test]
fn the_forwarded_class_replaces_whatever_the_client_sent() {
    let client = GATEWAY.client("forward", "forwarded");
    assert_eq!(at_origin(&client.class("HIGH").send(), "x-class"), ["high"]);
    let claiming = client.header("x-class", "high").header("x-class", "high");
    assert_eq!(at_origin(&claiming.send(), "x-class"), ["best-effort"]);
    let unbudgeted = claiming.host("blog.example.com").send();
    assert_eq!(at_origin(&unbudgeted, "x-class"), [""; 0]);
}
