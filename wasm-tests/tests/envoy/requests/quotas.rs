//! Quotas on one proxy, behind a load balancer that Envoy trusts.

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::gateway::{Client, Gateway, budget, plugin};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let quota = |name: &str, client: Value| {
        json!({ "name": name, "domains": format!("{name}.example.com"), "client": client,
                "rate": "3/h", "except": "10.0.0.0/8" })
    };
    let key = || json!({ "header": "x-api-key" });
    let config = json!({
        "rate_limit_headers": "ietf",
        "budgets": [budget("both", 4, json!({})), budget("tight", 4, json!({}))],
        "quotas": [
            quota("address", json!({ "address": true })),
            quota("key", key()),
            quota("both", key()),
            quota("redirected", key()),
            { "name": "loose", "domains": "tight.example.com", "client": key(), "rate": "100/h" },
            { "name": "plans", "domains": "plans.example.com", "client": key(), "rate": "100/day",
              "burst": 10, "tiers": { "header": "x-plan", "trusted": true, "rates": { "pro": "200/day" } } },
        ],
    });
    Gateway::with_manager([("quotas", vec![plugin("quotas", &config)])], |manager| {
        manager["xff_num_trusted_hops"] = json!(1);
        let route = &mut manager["route_config"]["virtual_hosts"][0]["routes"][1]["route"];
        route["internal_redirect_policy"] = json!({ "max_internal_redirects": 3 });
    })
});

fn with_key(name: &str, key: &str) -> Client {
    GATEWAY.client("quotas", name).header("x-api-key", key)
}

#[test]
fn the_address_is_the_one_that_the_load_balancer_saw() {
    let client = GATEWAY.client("quotas", "address");
    let admitted = |hops: &str| client.header("x-forwarded-for", hops).admitted_of(5);
    assert_eq!(admitted("192.0.2.1"), 3);
    assert_eq!(
        ["10.0.0.1, 192.0.2.1", "::ffff:192.0.2.1"].map(admitted),
        [0, 0]
    );
    let neighbours = ["2001:db8:0:1::1", "2001:db8:0:1:ffff::2", "2001:db8:0:2::1"];
    assert_eq!(neighbours.map(admitted), [3, 0, 3]);
    assert_eq!(admitted("10.0.0.1"), 5);
    // Each of these comes from another port.
    assert_eq!(client.admitted_of(5), 3);
}

#[test]
fn a_key_has_its_own_quota_and_headers_however_it_is_repeated() {
    let alice = with_key("key", "alice");
    let first = alice.send();
    assert_eq!(
        first.header("ratelimit-policy"),
        Some(r#""key";q=3;w=3600"#)
    );
    assert_eq!(first.header("ratelimit"), Some(r#""key";r=2;t=1200"#));
    assert_eq!(alice.header("x-api-key", " alice").admitted_of(5), 2);
    let wait: u32 = alice.send().header("retry-after").unwrap().parse().unwrap();
    assert!((1_100..=1_200).contains(&wait), "{wait}");
    assert_eq!(with_key("key", "bob").admitted_of(5), 3);

    let padded = |n: u32| with_key("key", &n.to_string()).header("x-api-key", "alice");
    assert_eq!((0..9).map(|n| padded(n).admitted_of(1)).sum::<usize>(), 3);
    let logged = alice.path("/log");
    logged.send();
    assert_eq!(GATEWAY.logged(&logged), "429 - - refused");
    GATEWAY.assert_metric("quota_admitted.key", 9);
    GATEWAY.assert_metric("quota_refused.key", 13);
    let scrape = tidegate_rig::http::get(GATEWAY.envoy.admin(), "/stats/prometheus").unwrap();
    assert!(scrape.contains("tidegate_quota_admitted{quota=\"key\"} 9"));
}

#[test]
fn a_client_that_is_over_leaves_the_budget_to_others() {
    assert_eq!(with_key("both", "alice").admitted_of(10), 3);
    assert_eq!(with_key("both", "bob").admitted_of(10), 1);
    GATEWAY.assert_metric("refused.best-effort.both", 9);
    GATEWAY.assert_metric("quota_admitted.both", 4);
}

#[test]
fn a_redirected_request_is_charged_once() {
    let hop = "/reply/302?location=http://redirected.example.com";
    let client = with_key("redirected", "alice").path(&format!("{hop}{hop}/there"));
    assert_eq!(client.admitted_of(5), 3);
}

#[test]
fn the_headers_tell_of_the_budget_when_that_is_tighter_than_the_quota() {
    let client = with_key("tight", "alice");
    for remaining in (0..4).rev() {
        let told = client.send().header("ratelimit").unwrap().to_owned();
        assert!(
            told.starts_with(&format!(r#""tight";r={remaining};t="#)),
            "{told}"
        );
    }
    assert_eq!(client.admitted_of(1), 0);
}

#[test]
fn a_tier_has_a_burst_in_proportion_and_one_that_is_dropped_gives_no_new_burst() {
    let (alice, bob) = (with_key("plans", "alice"), with_key("plans", "bob"));
    assert_eq!(alice.header("x-plan", "pro").admitted_of(30), 20);
    assert_eq!(alice.admitted_of(5), 0);
    assert_eq!(bob.admitted_of(30), 10);
    assert_eq!(bob.header("x-plan", "pro").admitted_of(30), 10);
}
