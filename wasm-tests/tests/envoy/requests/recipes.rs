//! The recipes in docs/clients.md, as they are written there but by the day and not the minute.

use std::sync::LazyLock;

use serde_json::{Value, json};

use crate::gateway::{Client, Gateway, plugin};

const PAGE: &str = include_str!("../../../../docs/clients.md");
/// Each one's listener and heading.
const RECIPES: [(&str, &str); 7] = [
    ("endpoint", "A user on each endpoint"),
    ("plan", "Plan, then model, then key"),
    ("blocked", "A blocked address"),
    ("network", "A /24"),
    ("wildcard", "A wildcard value"),
    ("override", "One customer's override"),
    ("keyed", "A limit that only keyed requests get"),
];

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let listeners = RECIPES.map(|(name, heading)| (name, vec![plugin(name, &config(heading))]));
    Gateway::with_manager(listeners, |manager| {
        manager["xff_num_trusted_hops"] = json!(1);
    })
});

/// No request is earned back during a test, however slowly that runs.
fn config(heading: &str) -> Value {
    let (_, section) = PAGE.split_once(&format!("### {heading}\n")).unwrap();
    let block = section.split("```").nth(1).unwrap().strip_prefix("yaml");
    serde_saphyr::from_str(&block.unwrap().replace("/min", "/day")).unwrap()
}

fn client(recipe: &str) -> Client {
    GATEWAY.client(recipe, "api")
}

#[test]
fn a_user_on_each_endpoint() {
    let client = client("endpoint");
    let admitted = |(user, path)| client.header("x-user", user).path(path).admitted_of(12);
    let requests = [
        ("ann", "/v1/orders/1"),
        ("ann", "/v1/orders/2"),
        ("ann", "/v1/carts"),
        ("bob", "/v1/orders"),
    ];
    assert_eq!(requests.map(admitted), [10, 0, 10, 10]);
}

#[test]
fn plan_then_model_then_key() {
    let client = client("plan");
    let admitted = |[plan, model, key]: [&str; 3]| {
        let client = client.header("x-plan", plan).header("x-model", model);
        client
            .header("authorization", format!("Bearer {key}"))
            .admitted_of(25)
    };
    let requests = [
        ["free", "large", "a"],
        ["free", "small", "a"],
        ["pro", "large", "b"],
        ["pro", "small", "b"],
        ["free", "large", "c"],
    ];
    assert_eq!(requests.map(admitted), [2, 10, 20, 25, 2]);
}

#[test]
fn a_blocked_address() {
    let from = |address| client("blocked").header("x-forwarded-for", address);
    let admitted =
        ["203.0.113.7", "2001:db8:bad:1::1", "203.0.113.8"].map(|it| from(it).admitted_of(8));
    assert_eq!(admitted, [0, 0, 8]);
    assert_eq!(from("203.0.113.7").send().header("retry-after"), None);
}

#[test]
fn a_24() {
    let admitted = |address| {
        client("network")
            .header("x-forwarded-for", address)
            .admitted_of(40)
    };
    assert_eq!(
        ["192.0.2.1", "192.0.2.200", "192.0.3.1"].map(admitted),
        [40, 20, 40]
    );
}

#[test]
fn a_wildcard_value() {
    let admitted = |agent| {
        client("wildcard")
            .header("user-agent", agent)
            .admitted_of(8)
    };
    assert_eq!(
        ["python-requests/2.32", "SomeBot/1.0", "Mozilla/5.0"].map(admitted),
        [5, 0, 8]
    );
}

#[test]
fn one_customers_override() {
    let admitted = |key| client("override").header("x-api-key", key).admitted_of(60);
    assert_eq!(
        ["acme-key", "monitor-key", "stolen-key", "other"].map(admitted),
        [50, 60, 0, 10]
    );
}

#[test]
fn a_limit_that_only_keyed_requests_get() {
    let admitted = |path| client("keyed").path(path).admitted_of(25);
    assert_eq!(
        ["/?api_key=a", "/?api_key=b", "/"].map(admitted),
        [20, 20, 25]
    );
}
