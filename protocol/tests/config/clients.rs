//! `client` and `quotas`.

use serde_json::{Value, json};
use tidegate_protocol::config::{Config, Limit};

use crate::request::Request;
use crate::{accepted, assert_refused, quota, with, with_quota};

/// The nanoseconds in which a request is earned, and the burst.
fn terms(limit: Limit) -> (u64, u32) {
    (limit.allowance.interval.0, limit.allowance.burst)
}

fn matching(config: &Config, method: &str, authority: &str, path: &str) -> Vec<usize> {
    let lines = [
        (":method", method),
        (":authority", authority),
        (":path", path),
    ];
    let lines = lines.map(|(name, value)| format!("{name}={value}"));
    Request(&lines.each_ref().map(String::as_str)).quotas(config)
}

#[test]
fn a_quota_has_one_periods_worth_and_is_never_slower_than_written() {
    for (fields, expected) in [
        (json!({}), (12_000_000_000, 5)),
        (json!({"burst": 20}), (12_000_000_000, 20)),
        (json!({"rate": "1000/h"}), (3_600_000_000, 1_000)),
        (json!({"rate": "10/day"}), (8_640_000_000_000, 10)),
        (json!({"rate": "3/s"}), (333_333_333, 3)),
        (json!({"rate": "0.5/s"}), (2_000_000_000, 1)),
        (json!({"rate": null, "rpm": 120}), (500_000_000, 120)),
        (json!({"rate": 0, "burst": 5}), (0, 0)),
    ] {
        let config = accepted(&with_quota(fields.clone()));
        assert_eq!(
            terms(config.quotas()[0].limit.unwrap()),
            expected,
            "{fields}"
        );
    }
}

#[test]
fn a_quota_takes_the_top_client_unless_it_has_its_own() {
    let quotas = [
        quota(json!({"name": "own"})),
        quota(json!({"client": null})),
    ];
    let config = accepted(&with(
        json!({"client": {"header": " X-API-Key"}, "quotas": quotas}),
    ));
    let sources = config.quotas().iter().flat_map(|it| it.client.sources());
    assert_eq!(
        Vec::from_iter(sources.map(ToString::to_string)),
        ["address", "header x-api-key"]
    );
    for name in ["Host", ":authority"] {
        let config = accepted(&with(json!({"client": {"header": name}})));
        assert_eq!(
            Vec::from_iter(config.sources().map(ToString::to_string)),
            ["host"]
        );
    }
    assert!(!accepted(&with(json!({}))).tells_clients_apart());
}

#[test]
fn every_quota_that_matches_applies_once() {
    let config = accepted(&json!({"quotas": [
        quota(json!({"name": "login", "paths": "/login", "methods": "post"})),
        quota(json!({"name": "all", "domains": "*"})),
        quota(json!({"name": "api", "domains": ["*.example.com", "shop.example.com"]})),
    ]}));
    let api = |method, path| matching(&config, method, "SHOP.example.com.:443", path);
    assert_eq!(api("POST", "/login?next=/"), [0, 1, 2]);
    assert_eq!(api("GET", "/login"), [1, 2]);
    assert_eq!(api("POST", "/logins"), [1, 2]);
    for odd in ["/LOGIN", "//login", "/%6cogin", "/a/../login", "/login;a"] {
        assert_eq!(api("POST", odd), [0, 1, 2], "{odd}");
    }
    assert_eq!(matching(&config, "POST", "example.com", "/login"), [1]);
}

#[test]
fn a_quota_for_get_covers_head_but_not_the_other_way_round() {
    let quotas = ["GET", "HEAD"].map(|method| quota(json!({"methods": method})));
    let config = accepted(&json!({"quotas": quotas}));
    let shop = |method| matching(&config, method, "shop.example.com", "/");
    assert_eq!((shop("HEAD"), shop("GET")), (vec![0, 1], vec![0]));
}

#[test]
fn a_mistake_is_named_with_its_place_and_its_fix() {
    let tiers = |rates| json!({"tiers": {"header": "x-plan", "trusted": true, "rates": rates}});
    let by_host = json!({"client": {"header": "host"}, "except": "a/b.example.com"});
    for (fields, place, phrase) in [
        (json!({"client": null}), "", "`client` is required"),
        (json!({"client": {}}), ".client", "names no client"),
        (
            json!({"client": {"address": false}}),
            ".client",
            "names no client",
        ),
        (
            json!({"client": {"header": "x key"}}),
            ".client.header",
            "not a header name",
        ),
        (
            json!({"client": {"metadata": "sub"}}),
            ".client.metadata",
            "namespace and a key",
        ),
        (json!({"domains": null}), "", "`domains` is required"),
        (json!({"domains": []}), ".domains", "the list is empty"),
        (json!({"rate": "5"}), ".rate", "30/min"),
        (json!({"rate": null}), "", "is required"),
        (json!({"burst": 0}), ".burst", "from 1 to"),
        (
            json!({"rate": "1/day", "burst": 9_999}),
            ".burst",
            "over ten years",
        ),
        (json!({"except": "alice"}), ".except[0]", "have no keys"),
        (
            json!({"except": ["::1", "10.0.0.0/33"]}),
            ".except[1]",
            "/0 to /32",
        ),
        (
            json!({"client": {"header": "k"}, "except": "10.0.0/8"}),
            ".except[0]",
            "not an address",
        ),
        (
            json!({"client": {"header": "k"}, "except": "a, b"}),
            ".except[0]",
            "on its own",
        ),
        (by_host, ".except[0]", "write only the host"),
        (
            json!({"tiers": {"rates": {"a": "1/s"}}}),
            ".tiers",
            "add `metadata` or a `header`",
        ),
        (tiers(json!({})), ".tiers.rates", "there are 0 tiers"),
        (
            tiers(json!({"a": "lots"})),
            ".tiers.rates.a",
            "or `unlimited`",
        ),
        (
            tiers(json!({"A": "1/s", "a": "2/s"})),
            ".tiers.rates.a",
            "the same tier",
        ),
        (json!({"exempt": "/a"}), ".exempt", "unknown field"),
    ] {
        assert_refused(&with_quota(fields), &format!("quotas[0]{place}"), &[phrase]);
    }
    let twice = json!({"quotas": [quota(json!({})), quota(json!({"rate": "100/day"}))]});
    assert_refused(&twice, "quotas[1].name", &["quotas[0]", "another `name`"]);
    assert_refused(&json!({"quotas": []}), "", &["`budgets` is required"]);
}

#[test]
fn what_a_client_could_choose_is_noted_once_and_is_no_warning() {
    let noted = |config: &Value| {
        let config = accepted(config);
        assert_eq!(config.warnings(), []);
        Vec::from_iter(config.notes().iter().map(|note| note.place.to_string()))
    };
    let tiers = json!({"header": "x-plan", "trusted": true, "rates": {"a": "1/s"}});
    let config = json!({
        "client": {"header": "x-api-key", "address": true},
        "quotas": [quota(json!({"client": null, "tiers": tiers}))],
    });
    assert_eq!(noted(&config), ["client.header", "client.address"]);
    let by_token = with_quota(json!({"client": {"metadata": ["jwt", "sub"]}}));
    assert_eq!(noted(&by_token), [""; 0]);
}
