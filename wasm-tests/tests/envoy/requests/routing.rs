//! What the router does after Tidegate: internal redirects, and routes that match on the class.

use std::sync::LazyLock;

use serde_json::json;

use crate::gateway::{Client, Gateway, at_origin, budget, classed_budget, plugin};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let exempt = json!({ "high_share": 0.5, "exempt": "/reply" });
    let stripping = json!({
        "class": { "trusted": true, "strip": true, "forward": "x-class" },
        "budgets": [
            classed_budget("kept"),
            budget("last", 2, json!({})),
            budget("exempt", 20, exempt),
            classed_budget("stripped"),
        ],
    });
    let keeping = json!({ "class": { "trusted": true }, "budgets": [classed_budget("routed"), budget("plain", 1, json!({}))] });
    let listeners = [("strip", stripping), ("keep", keeping)];
    let listeners = listeners.map(|(name, config)| (name, vec![plugin(name, &config)]));
    Gateway::with_routing(listeners, |host| {
        let premium = json!({ "header": { "key": "x-route", "value": "premium" } });
        let class = json!({ "name": "x-traffic-class", "string_match": { "exact": "high" } });
        host["routes"] = json!([
            {
                "match": { "prefix": "/premium", "headers": [class] },
                "route": { "cluster": "origin" },
                "request_headers_to_add": [premium],
                "request_headers_to_remove": ["x-traffic-class"],
            },
            {
                "match": { "prefix": "/" },
                "route": { "cluster": "origin", "internal_redirect_policy": { "max_internal_redirects": 3 } },
            },
        ]);
    })
});

/// The origin sends it on so many `times`, within `NAME.example.com`.
fn redirected(client: &Client, name: &str, times: usize) -> Client {
    let hop = format!("/reply/302?location=http://{name}.example.com");
    client.path(&format!("{}/there", hop.repeat(times)))
}

#[test]
fn a_redirected_request_keeps_its_class_and_is_charged_once() {
    let client = GATEWAY.client("strip", "kept");
    client.exhaust();
    for times in [1, 2] {
        let reply = redirected(&client, "kept", times).class("high").send();
        assert_eq!(at_origin(&reply, "x-class"), ["high"]);
        assert_eq!(at_origin(&reply, "x-envoy-original-url").len(), 1);
    }
    GATEWAY.assert_metric("admitted.high.kept", 2);
    GATEWAY.assert_metric("refused.best-effort.kept", 1);
}

#[test]
fn the_last_request_of_a_budget_is_not_refused_halfway_and_the_next_gets_no_free_ride() {
    for (listener, name, burst) in [("strip", "last", 2), ("keep", "plain", 1)] {
        let client = redirected(&GATEWAY.client(listener, name), name, 1);
        assert_eq!(client.admitted_of(5), burst);
        let forged = client
            .path("/there")
            .header("x-envoy-original-url", "http://a/");
        assert_eq!(forged.admitted_of(4), 0);
    }
}

#[test]
fn a_request_that_is_redirected_from_an_exempt_path_pays_in_its_own_class() {
    let client = GATEWAY.client("strip", "exempt");
    client.exhaust();
    let request = redirected(&client, "exempt", 1);
    assert_eq!(request.send().status, 429);
    assert_eq!(request.class("high").admitted_of(8), 5);
}

/// Envoy chooses the route again after any edit of a header, and `check` notes that.
#[test]
fn a_route_that_matches_on_the_class_can_remove_the_header_itself_but_not_after_strip() {
    let premium = |listener, name| {
        GATEWAY
            .client(listener, name)
            .path("/premium")
            .class("high")
            .send()
    };
    let reply = premium("keep", "routed");
    assert_eq!(at_origin(&reply, "x-route"), ["premium"]);
    assert_eq!(at_origin(&reply, "x-traffic-class"), [""; 0]);
    assert_eq!(at_origin(&premium("strip", "stripped"), "x-route"), [""; 0]);
}
