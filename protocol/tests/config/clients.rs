//! `client` and `quotas`.

use serde_json::{Value, json};
use tidegate_protocol::config::{Client, Config, Limit};

use crate::{accepted, assert_refused, merged, with};

fn quota(fields: Value) -> Value {
    let least = json!({"domains": "api.example.com", "rate": "5/min", "client": {"address": true}});
    merged(least, fields)
}

fn with_quota(fields: Value) -> Value {
    json!({"quotas": [quota(fields)]})
}

/// The nanoseconds in which a request is earned, and the burst.
fn terms(limit: Limit) -> (u64, u32) {
    (limit.allowance.interval.0, limit.allowance.burst)
}

fn matching(config: &Config, method: &str, authority: &str, path: &str) -> Vec<usize> {
    config.quotas_for_request(|name| match name {
        ":method" => method.as_bytes(),
        ":path" => path.as_bytes(),
        _ => authority.as_bytes(),
    })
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
        assert_eq!(terms(config.quotas()[0].limit), expected, "{fields}");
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
    let clients = config.quotas().iter().map(|it| &it.client);
    let read: Vec<_> = clients
        .map(|it| (it.header.as_deref(), it.address))
        .collect();
    assert_eq!(read, [(None, true), (Some("x-api-key"), false)]);
    for name in ["Host", ":authority"] {
        let config = accepted(&with(json!({"client": {"header": name}})));
        assert!(config.client.as_ref().is_some_and(Client::is_by_host));
    }
    assert!(!accepted(&with(json!({}))).tells_clients_apart());
}

#[test]
fn every_quota_that_matches_applies_once() {
    let config = accepted(&json!({"quotas": [
        quota(json!({"name": "login", "paths": "/login", "methods": "post"})),
        quota(json!({"name": "all", "domains": "*"})),
        quota(json!({"name": "api", "domains": ["*.example.com", "api.example.com"]})),
    ]}));
    let api = |method, path| matching(&config, method, "API.example.com.:443", path);
    assert_eq!(api("POST", "/login?next=/"), [0, 1, 2]);
    assert_eq!(api("GET", "/login"), [1, 2]);
    assert_eq!(api("POST", "/logins"), [1, 2]);
    for odd in ["/LOGIN", "//login", "/%6cogin", "/a/../login", "/login;a"] {
        assert_eq!(api("POST", odd), [0, 1, 2], "{odd}");
    }
    assert_eq!(matching(&config, "POST", "example.com", "/login"), [1]);
}

#[test]
fn exceptions_are_networks_or_keys() {
    let except = ["10.1.2.3/8", "192.0.2.7", "[2001:db8::]/32", "alice", "a/b"];
    let config = accepted(&with_quota(
        json!({"client": {"header": "k"}, "except": except}),
    ));
    let except = &config.quotas()[0].except;
    let has = |address: &str| except.has_address(address.parse().unwrap());
    assert!(
        [
            "10.255.0.1",
            "::ffff:10.0.0.1",
            "192.0.2.7",
            "2001:db8:9::1"
        ]
        .map(has)
            == [true; 4]
    );
    assert!(["11.0.0.0", "192.0.2.8", "2001:db9::", "::a00:1"].map(has) == [false; 4]);
    let has = |key: &str| except.has_key(key.as_bytes());
    assert_eq!(
        ["alice", "a/b", "Alice", "192.0.2.7"].map(has),
        [true, true, false, false]
    );

    let config = accepted(&with_quota(json!({"except": "0.0.0.0/0"})));
    let has = |address: &str| {
        config.quotas()[0]
            .except
            .has_address(address.parse().unwrap())
    };
    assert_eq!(["203.0.113.1", "2001:db8::1"].map(has), [true, false]);
}

#[test]
fn a_tier_has_its_own_periods_worth() {
    let tiers = json!({"header": "x-plan", "trusted": true, "rates": {"Business": "100/s", "vip": "Unlimited"}});
    let config = accepted(&with_quota(json!({"burst": 2, "tiers": tiers})));
    let tiers = config.quotas()[0].tiers.as_ref().unwrap();
    let limit = |name: &str| tiers.named(name.as_bytes()).map(|(_, it)| it.map(terms));
    let expected = [Some(Some((10_000_000, 100))), Some(None), None];
    assert_eq!(["business", "VIP", "free"].map(limit), expected);
}

#[test]
fn a_mistake_is_named_with_its_place_and_its_fix() {
    let tiers = |rates| json!({"tiers": {"header": "x-plan", "trusted": true, "rates": rates}});
    let by_host = json!({"client": {"header": "host"}, "except": "*.example.com"});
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
        (by_host, ".except[0]", "wildcard"),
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
