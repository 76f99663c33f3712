//! Several plugins and listeners in one proxy, and so in one VM with one shared-data store.

use std::sync::LazyLock;

use serde_json::json;

use crate::gateway::{Gateway, budget, plugin};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let of = |name, domain, burst| {
        let budgets = [budget(domain, burst, json!({}))];
        plugin(
            name,
            &json!({ "budgets": budgets, "refusal": { "body": name } }),
        )
    };
    Gateway::with_filters([
        ("left", vec![of("left", "shop", 5)]),
        ("right", vec![of("right", "shop", 5)]),
        (
            "chained",
            vec![of("outer", "api", 8), of("inner", "api", 3)],
        ),
        ("http", vec![of("both", "site", 10)]),
        ("https", vec![of("both", "site", 10)]),
    ])
});

#[test]
fn two_plugins_with_the_same_budget_do_not_mix() {
    for listener in ["left", "right"] {
        assert_eq!(GATEWAY.client(listener, "shop").admitted_of(12), 5);
    }
}

#[test]
fn two_plugins_in_one_chain_each_count_what_reaches_them() {
    let client = GATEWAY.client("chained", "api");
    assert_eq!(client.admitted_of(3), 3);
    let refusers = [(); 6].map(|()| client.send().body);
    assert_eq!(
        refusers,
        ["inner", "inner", "inner", "inner", "inner", "outer"]
    );
}

#[test]
fn one_plugin_on_two_listeners_shares_its_budget() {
    let [http, https] = ["http", "https"].map(|listener| GATEWAY.client(listener, "site"));
    assert_eq!(http.admitted_of(6), 6);
    assert_eq!(https.admitted_of(10), 4);
    assert_eq!(http.admitted_of(4), 0);
}
