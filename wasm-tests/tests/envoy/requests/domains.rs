use std::sync::LazyLock;

use serde_json::json;
use tidegate_rig::http::{self, Request};

use crate::gateway::{Gateway, budget};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let of = |name, domain| budget(name, 100, json!({ "domains": [domain] }));
    let matching = [
        of("exact", "www.eu.example.com"),
        of("long", "*.eu.example.com"),
        of("short", "*.example.com"),
        of("ipv6", "2001:db8::1"),
        of("unicode", "Bücher.example"),
        of("rest", "*"),
    ];
    let one = json!({ "budgets": [budget("api", 4, json!({}))], "rate_limit_headers": "ietf" });
    Gateway::with_configs([
        ("all", json!({ "budgets": matching, "access_log": "all" })),
        ("one", one),
    ])
});

#[track_caller]
fn assert_budgets(cases: &[(&str, &str)]) {
    for (host, budget) in cases {
        let client = GATEWAY.client("all", "").host(host);
        client.send();
        let expected = format!("200 {budget} best-effort admitted");
        assert_eq!(GATEWAY.logged(&client), expected, "for {host:?}");
    }
}

#[test]
fn spellings_of_one_domain_share_its_budget() {
    let client = GATEWAY.client("one", "api");
    let spellings = [
        "API.Example.com:443",
        "api.example.com.",
        "api.example.com",
        "Api.example.COM.:80",
    ];
    let round = || spellings.map(|host| client.host(host).send().status);
    assert_eq!([round(), round()], [[200; 4], [429; 4]]);
}

#[test]
fn exact_beats_wildcard_and_the_longest_wildcard_wins() {
    assert_budgets(&[
        ("www.eu.example.com", "exact"),
        ("api.eu.example.com", "long"),
        ("a.www.eu.example.com", "long"),
        ("eu.example.com", "short"),
    ]);
}

#[test]
fn a_wildcard_covers_any_depth_but_not_the_apex() {
    assert_budgets(&[
        ("a.b.c.d.example.com", "short"),
        ("example.com", "rest"),
        ("notexample.com", "rest"),
    ]);
}

#[test]
fn ipv6_literals_and_internationalized_names_match() {
    assert_budgets(&[
        ("[2001:db8::1]", "ipv6"),
        ("[2001:DB8:0:0::1]:8443", "ipv6"),
        ("[2001:db8::2]", "rest"),
        ("xn--bcher-kva.example", "unicode"),
        ("XN--BCHER-KVA.example:443", "unicode"),
    ]);
}

#[test]
fn a_missing_authority_does_no_harm() {
    for listener in ["all", "one"] {
        // Envoy answers this itself, so the filter sees a response to a request that it never saw.
        let address = GATEWAY.client(listener, "").address;
        assert_eq!(http::send(address, Request::get("/")).unwrap().status, 400);
    }
    let empty = GATEWAY.client("all", "").host("").path("/empty");
    empty.send();
    assert_eq!(GATEWAY.logged(&empty), "200 rest best-effort admitted");
    assert!(!GATEWAY.envoy.has_trapped());
}

#[test]
fn a_domain_without_a_budget_passes_untouched() {
    let client = GATEWAY.client("one", "unlisted");
    assert_eq!(client.admitted_of(20), 20);
    assert_eq!(client.send().header("ratelimit"), None);
    assert_eq!(GATEWAY.logged(&client), "200 - - -");
}
