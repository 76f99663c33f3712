use std::sync::LazyLock;

use serde_json::json;

use crate::gateway::{Gateway, budget};

/// Ways to write `/search`, each tried on a budget of its own.
const SEARCHES: [&str; 8] = [
    "/search",
    "/search/books?q=tides",
    "/./search",
    "//search",
    "/cheap/../search",
    "/healthz/%2e%2e/search",
    "/%73earch",
    "/search;jsessionid=1",
];

/// Values of a cost header on a path that costs 4, and how many such requests 12 pays for.
const COST_HEADERS: [(&[u8], usize); 6] = [
    (b"6", 2),
    (b"1", 3),
    (b"0", 3),
    (b"-5", 3),
    (b"free", 3),
    (b"\xff", 3),
];

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let cost = json!({ "paths": { "/search": 4 }, "header": "x-cost", "trusted": true });
    let searches = (0..SEARCHES.len()).map(|n| format!("search-{n}"));
    let headers = (0..COST_HEADERS.len()).map(|n| format!("header-{n}"));
    let others = ["health", "disguised", "near"].map(String::from);
    let budgets: Vec<_> = (searches.chain(headers).chain(others))
        .map(|name| budget(&name, 12, json!({ "exempt": ["/healthz"], "cost": cost })))
        .collect();
    Gateway::with_configs([("paths", json!({ "budgets": budgets, "access_log": "all" }))])
});

#[test]
fn an_exempt_path_is_neither_counted_nor_refused() {
    let client = GATEWAY.client("paths", "health");
    let check = client.path("/healthz");
    assert_eq!(check.admitted_of(20), 20);
    assert_eq!(client.admitted_of(20), 12);
    for path in ["/healthz", "/healthz/live", "/healthz?full=1"] {
        assert_eq!(client.path(path).send().status, 200, "{path}");
    }
    assert_eq!(GATEWAY.logged(&check), "200 health best-effort exempt");
}

#[test]
fn no_other_path_can_pass_for_an_exempt_one() {
    let client = GATEWAY.client("paths", "disguised");
    client.exhaust();
    for path in [
        "/healthzz",
        "/cart?/healthz",
        "/healthz/../cart",
        "/healthz/%2e%2e/cart",
        "/healthz/%252e%252e/cart",
        "/healthz%2f..%2fcart",
        "/healthz/..;/cart",
        "/healthz/..%5ccart",
    ] {
        assert_eq!(client.path(path).send().status, 429, "{path}");
    }
}

#[test]
fn a_costly_path_costs_as_much_however_it_is_spelled() {
    for (n, path) in SEARCHES.iter().enumerate() {
        let client = GATEWAY.client("paths", &format!("search-{n}"));
        assert_eq!(client.path(path).admitted_of(6), 3, "{path}");
    }
    assert_eq!(
        GATEWAY
            .client("paths", "near")
            .path("/searches")
            .admitted_of(15),
        12
    );
}

#[test]
fn a_cost_header_can_only_raise_the_cost() {
    for (n, (value, expected)) in COST_HEADERS.into_iter().enumerate() {
        let client = GATEWAY.client("paths", &format!("header-{n}"));
        let admitted = client
            .path("/search")
            .header("x-cost", value)
            .admitted_of(6);
        assert_eq!(admitted, expected, "{}", value.escape_ascii());
    }
}
