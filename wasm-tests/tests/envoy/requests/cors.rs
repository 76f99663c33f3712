//! Envoy's CORS filter after Tidegate, as Istio orders them.

use std::sync::LazyLock;

use serde_json::json;
use tidegate_deploy::envoy::type_url;

use crate::gateway::{Client, Gateway, budget, plugin};

const APP: &str = "https://app.example.com";
const FILTER: &str = "envoy.filters.http.cors";

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let cors = json!({ "name": FILTER, "typed_config": {
        "@type": type_url("envoy.extensions.filters.http.cors.v3.Cors"),
    } });
    let listener = |name, settings, budgets: &[&str]| {
        let budgets: Vec<_> = budgets.iter().map(|it| budget(it, 8, json!({}))).collect();
        let config = json!({ "cors": settings, "rate_limit_headers": "ietf", "budgets": budgets });
        (name, vec![plugin(name, &config), cors.clone()])
    };
    let listed = json!({ "origins": [APP, "https://*.example.org"], "exempt_preflights": true });
    let listeners = [
        listener("listed", listed, &["preflights", "strangers", "reading"]),
        listener("any", json!({ "origins": "*" }), &["any"]),
    ];
    Gateway::with_routing(listeners, |host| {
        host["typed_per_filter_config"] = json!({ FILTER: {
            "@type": type_url("envoy.extensions.filters.http.cors.v3.CorsPolicy"),
            "allow_origin_string_match": [{ "exact": APP }],
            "allow_methods": "GET",
        } });
    })
});

fn preflight(client: &Client, origin: &str) -> Client {
    let client = client.method("OPTIONS").header("origin", origin);
    client.header("access-control-request-method", "GET")
}

#[test]
fn preflights_spend_nothing_and_pass_when_the_budget_is_spent() {
    let client = GATEWAY.client("listed", "preflights");
    assert_eq!(preflight(&client, APP).admitted_of(8), 8);
    assert_eq!(client.header("origin", APP).admitted_of(9), 8);
    let reply = preflight(&client, APP).send();
    assert_eq!(
        (reply.status, reply.header("access-control-allow-methods")),
        (200, Some("GET"))
    );
}

#[test]
fn what_only_looks_like_a_preflight_or_would_reach_the_origin_is_counted() {
    let client = GATEWAY.client("listed", "strangers");
    client.exhaust();
    for stranger in [
        preflight(&client, "https://evil.example"),
        preflight(&client, APP).method("GET"),
        client.method("OPTIONS").header("origin", APP),
    ] {
        assert_eq!(stranger.send().status, 429, "{stranger:?}");
    }
}

#[test]
fn only_a_listed_origin_can_read_a_refusal_and_its_headers() {
    let client = GATEWAY.client("listed", "reading");
    client.exhaust();
    for origin in [APP, "https://a.b.example.org"] {
        let reply = client.header("origin", origin).send();
        let allowed: Vec<_> = reply
            .headers
            .get_all("access-control-allow-origin")
            .iter()
            .collect();
        assert_eq!(
            (reply.status, allowed),
            (429, vec![&origin.parse().unwrap()])
        );
        assert_eq!(
            reply.header("access-control-allow-credentials"),
            Some("true")
        );
        assert_eq!(
            reply.header("access-control-expose-headers"),
            Some("retry-after, x-envoy-ratelimited, ratelimit-policy, ratelimit")
        );
    }
    for origin in [
        "https://app.example.com.evil.example",
        "https://example.org",
        "null",
    ] {
        let reply = client.header("origin", origin).send();
        assert_eq!(
            reply.header("access-control-allow-origin"),
            None,
            "{origin}"
        );
        assert_eq!(reply.header("vary"), Some("origin"));
    }
}

#[test]
fn any_origin_can_read_a_refusal_without_credentials_and_preflights_count_unless_exempt() {
    let client = GATEWAY.client("any", "any");
    assert_eq!(preflight(&client, APP).admitted_of(9), 8);
    let reply = client.header("origin", "https://else.example").send();
    assert_eq!(reply.header("access-control-allow-origin"), Some("*"));
    assert_eq!(reply.header("access-control-allow-credentials"), None);
}
