//! From a request's facts to its budget, class and cost, and from a verdict to what is done.

use serde_json::{Value, json};
use tidegate_protocol::Class;

use crate::lone::Proxy;

const HIGH: (&str, &str) = ("x-traffic-class", "high");

/// Its one budget is 600 rpm, all of it the high class's.
fn proxy(mut top: Value, mut budget: Value) -> Proxy {
    budget["name"] = json!("shop");
    budget["domains"] = json!(["a.example.com"]);
    budget["rpm"] = json!(600);
    budget["high_share"] = json!(1);
    top["budgets"] = json!([budget]);
    Proxy::new(&top)
}

/// The same, with its burst spent.
fn spent(top: Value, budget: Value) -> Proxy {
    let mut proxy = proxy(top, budget);
    proxy.admits(200, &[HIGH]);
    proxy
}

#[test]
fn a_domain_without_a_budget_is_left_alone() {
    let mut proxy = spent(json!({}), json!({}));
    assert!(proxy.send(&[(":authority", "blog.example.com")]).is_empty());
}

#[test]
fn a_request_is_high_only_if_every_value_of_its_header_is() {
    let proxy = proxy(json!({"class": {"trusted": true}}), json!({}));
    let low = ("x-traffic-class", "low");
    assert_eq!(proxy.read(&[HIGH, HIGH]).claim.unwrap().class, Class::High);
    for headers in [&[][..], &[low], &[HIGH, low], &[low, HIGH]] {
        assert_eq!(proxy.read(headers).claim.unwrap().class, Class::BestEffort);
    }
}

#[test]
fn a_class_from_metadata_ignores_the_header() {
    let proxy = proxy(json!({"class": {"metadata": ["authz", "tier"]}}), json!({}));
    let class = |header| proxy.read(&[(header, "high")]).claim.unwrap().class;
    assert_eq!(class("authz/tier"), Class::High);
    assert_eq!(class("x-traffic-class"), Class::BestEffort);
}

#[test]
fn a_stated_cost_raises_the_paths_but_neither_lowers_it_nor_ends_an_exemption() {
    let cost = json!({"paths": {"/export": 10}, "header": "x-cost", "trusted": true});
    let proxy = proxy(json!({}), json!({"cost": cost, "exempt": ["/healthz"]}));
    let read = |path, stated| proxy.read(&[(":path", path), ("x-cost", stated)]);
    let cost = |path, stated| read(path, stated).claim.unwrap().cost;
    assert_eq!(cost("/", "junk"), Some(1));
    assert_eq!(cost("/export", "3"), Some(10));
    assert_eq!(cost("/export", "30"), Some(30));
    assert_eq!(cost("/", "99999999"), Some(100), "the burst");
    assert_eq!(cost("/healthz", "30"), None);
}

#[test]
fn a_refusal_is_logged_and_says_when_to_retry() {
    let top = json!({"class": {"trusted": true, "strip": true}});
    let expected = [
        "log tidegate.budget=shop",
        "log tidegate.class=high",
        "log tidegate.decision=refused",
        r#"429 "Too many requests\n""#,
        "retry-after: 1",
        "x-envoy-ratelimited: true",
    ];
    assert_eq!(spent(top, json!({})).send(&[HIGH]), expected);
}

#[test]
fn only_grpc_proper_is_refused_with_a_grpc_message() {
    let mut proxy = spent(json!({"access_log": "none"}), json!({}));
    let mut first = |kind| proxy.send(&[("content-type", kind)]).remove(0);
    assert_eq!(
        first("application/grpc+proto"),
        r#"429 "Too many requests""#
    );
    assert_eq!(
        first("application/grpc-web"),
        r#"429 "Too many requests\n""#
    );
}

#[test]
fn an_admitted_request_has_its_class_passed_on_and_its_client_advised() {
    let class = json!({"trusted": true, "strip": true, "forward": "x-class"});
    let top = json!({"class": class, "rate_limit_headers": "ietf"});
    let expected = [
        "request x-traffic-class=None",
        r#"request x-class=Some("high")"#,
        r#"add ratelimit-policy: "shop";q=600;w=60"#,
        r#"add ratelimit: "shop";r=99;t=1"#,
    ];
    assert_eq!(proxy(top, json!({})).send(&[HIGH]), expected);
}

#[test]
fn a_budget_in_shadow_shows_in_the_log_alone() {
    let top = json!({"rate_limit_headers": "legacy"});
    let done = spent(top, json!({"mode": "shadow"})).send(&[]);
    assert_eq!(done.last().unwrap(), "log tidegate.decision=would-refuse");
    assert_eq!(done.len(), 3);
}
