//! Paths, keys and addresses as real clients spell them, each under a quota of 3 an hour.

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::gateway::{Client, Gateway, budget, plugin};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let quota = |(name, mut quota): (&str, Value)| {
        (quota["name"], quota["rate"]) = (json!(name), json!("3/h"));
        quota["domains"] = json!(format!("{name}.example.com"));
        quota
    };
    let behind =
        |header| json!({ "client": { "address": { "header": header } }, "except": "10.0.0.0/8" });
    let tiers = json!({ "header": "x-sdk", "trusted": true, "rates": { "python-*": "5/h" } });
    let quotas = [
        ("pattern", json!({ "paths": "/users/{id}/reset" })),
        (
            "segment",
            json!({ "paths": "/orgs/{org}", "client": { "path": "org" } }),
        ),
        ("tier", json!({ "tiers": tiers })),
        (
            "token",
            json!({ "client": { "header": "authorization" }, "except": ["monitor"] }),
        ),
        ("agent", json!({ "client": { "header": "user-agent" } })),
        (
            "session",
            json!({ "client": { "query": "api_key", "cookie": "sid" } }),
        ),
        (
            "stated",
            json!({ "rate_from": { "header": "x-rate", "trusted": true } }),
        ),
        ("translated", json!({})),
        ("cloudflare", behind("cf-connecting-ip")),
        ("cloudfront", behind("cloudfront-viewer-address")),
        ("azure", behind("x-forwarded-for")),
        ("get", json!({ "methods": "GET" })),
        ("office", json!({ "paths": "/login" })),
    ];
    let named = |mut budget: Value, name: &str| {
        budget["name"] = json!(name);
        budget
    };
    let office = json!({ "rpm": null, "burst": null, "rate": "unlimited",
                         "when": { "address": true, "is": "10.0.0.0/8" } });
    let config = json!({
        "client": { "address": true },
        "quotas": quotas.map(quota),
        "budgets": [
            budget("reads", 3, json!({ "methods": "GET" })),
            named(budget("reads", 5, json!({ "methods": "HEAD", "paths": "/own" })), "heads"),
            named(budget("reads", 3, json!({ "methods": "GET", "paths": "/own" })), "gets"),
            budget("office", 2, json!({})),
            named(budget("office", 1, office), "spared"),
        ],
    });
    Gateway::with_manager(
        [("matching", vec![plugin("matching", &config)])],
        |manager| {
            manager["xff_num_trusted_hops"] = json!(1);
        },
    )
});

fn client(name: &str) -> Client {
    GATEWAY.client("matching", name)
}

/// How many of eight requests are admitted, each made from its number.
fn admitted_of_eight(request: impl Fn(u32) -> Client) -> usize {
    (1..=8).map(|number| request(number).admitted_of(1)).sum()
}

#[test]
fn a_named_segment_matches_any() {
    let client = client("pattern");
    assert_eq!(
        admitted_of_eight(|n| client.path(&format!("/users/{n}/reset"))),
        3
    );
    assert_eq!(client.path("/users/7;a/RESET").admitted_of(1), 0);
    assert_eq!(client.path("/users/7/profile").admitted_of(8), 8);
}

#[test]
fn a_segment_is_one_client_however_it_is_spelled() {
    let admitted = |path| client("segment").path(path).admitted_of(4);
    let paths = [
        "/orgs/acme",
        "/orgs/ACME",
        "/orgs/%61cme/a",
        "/orgs/acme;1",
        "//orgs//acme.",
        "/orgs/other",
    ];
    assert_eq!(paths.map(admitted), [3, 0, 0, 0, 0, 3]);
}

#[test]
fn a_tier_with_a_wildcard_matches() {
    assert_eq!(
        admitted_of_eight(|n| client("tier").header("x-sdk", format!("python-3.{n}"))),
        5
    );
}

#[test]
fn a_token_has_one_quota_however_its_scheme_is_spelled() {
    let admitted = |value| {
        client("token")
            .header("authorization", value)
            .admitted_of(8)
    };
    assert_eq!(
        ["Bearer abc", "bearer abc", "Bearer  abc"].map(admitted),
        [3, 0, 0]
    );
    assert_eq!(["Bearer other", "bearer monitor"].map(admitted), [3, 8]);
}

#[test]
fn agents_with_commas_are_clients_but_a_repeated_or_padded_one_is_no_new_client() {
    let agent = |n: u32| format!("Mozilla/5.0 AppleWebKit/537.36 (KHTML, like Gecko) Chrome/{n}");
    let client = |n| client("agent").header("user-agent", agent(n));
    assert_eq!(admitted_of_eight(client), 8);
    assert_eq!(client(1).header("user-agent", agent(1)).admitted_of(8), 2);
    assert_eq!(
        admitted_of_eight(|n| client(1).header("user-agent", n.to_string())),
        3
    );
}

#[test]
fn a_key_in_the_query_or_in_a_cookie_is_one_client() {
    let client = client("session");
    assert_eq!(client.path("/?page=1&api_key=%61lice").admitted_of(2), 2);
    let cookies = client.header("cookie", "theme=dark");
    assert_eq!(cookies.header("cookie", "sid=alice").admitted_of(8), 1);
    assert_eq!(cookies.header("cookie", "sid=bob").admitted_of(8), 3);
}

#[test]
fn a_request_can_state_its_clients_rate() {
    let admitted = |rate| client("stated").header("x-rate", rate).admitted_of(8);
    assert_eq!(
        ["junk", "6/h", "0", "unlimited"].map(admitted),
        [3, 3, 0, 8]
    );
}

#[test]
fn clients_behind_nat64_are_their_ipv4_addresses() {
    let from = |address: String| client("translated").header("x-forwarded-for", address);
    assert_eq!(
        admitted_of_eight(|n| from(format!("64:ff9b::198.51.100.{n}"))),
        8
    );
    assert_eq!(from("198.51.100.1".into()).admitted_of(8), 2);
}

#[test]
fn an_address_in_a_header_is_one_client_whatever_its_port_or_its_place_in_a_64() {
    for (name, header, one, other, excepted) in [
        (
            "cloudflare",
            "cf-connecting-ip",
            "2001:db8::N",
            "2001:db8:0:1::1",
            "10.0.0.1",
        ),
        (
            "cloudfront",
            "cloudfront-viewer-address",
            "198.51.100.1:400N",
            "198.51.100.2:1",
            "10.0.0.1:1",
        ),
        (
            "azure",
            "x-forwarded-for",
            "10.0.0.N, 198.51.100.1:400N",
            "198.51.100.2:1",
            "10.0.0.1:1",
        ),
    ] {
        let from = |value: &str| client(name).header(header, value);
        assert_eq!(
            admitted_of_eight(|n| from(&one.replace('N', &n.to_string()))),
            3,
            "{name}"
        );
        assert_eq!(
            [other, excepted].map(|it| from(it).admitted_of(8)),
            [3, 8],
            "{name}"
        );
    }
}

#[test]
fn head_spends_what_get_does_unless_a_budget_lists_it() {
    for (client, heads) in [
        (client("get"), 0),
        (client("reads"), 0),
        (client("reads").path("/own"), 5),
    ] {
        let admitted = ["GET", "HEAD", "POST"].map(|it| client.method(it).admitted_of(8));
        assert_eq!(admitted, [3, heads, 8], "{client:?}");
    }
}

#[test]
fn an_unlimited_budget_spares_an_office_the_budget_but_not_the_quotas() {
    let from = |address| client("office").header("x-forwarded-for", address);
    assert_eq!(
        ["10.0.0.1", "192.0.2.1", "10.0.0.1"].map(|it| from(it).admitted_of(8)),
        [8, 2, 8]
    );
    assert_eq!(from("10.0.0.1").path("/login").admitted_of(8), 3);
}
