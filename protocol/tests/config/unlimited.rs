//! Budgets with `rate: unlimited`.

use serde_json::{Value, json};

use crate::request::Request;
use crate::{accepted, assert_refused, merged, with_budget, with_budgets};

#[test]
fn an_unlimited_budget_must_not_be_the_clients_to_choose() {
    let unlimited = |when: &Value| {
        with_budget(json!({"rpm": null, "rate": "Unlimited", "paths": "/{org}", "when": when}))
    };
    for when in [
        json!({"header": "a", "is": "b"}),
        json!({"query": "a", "is": "b"}),
        json!({"cookie": "a", "not": "b"}),
        json!({"address": {"header": "x-real-ip"}, "is": "10.0.0.0/8"}),
        json!({"metadata": ["a", "b"], "not": "free"}),
    ] {
        assert_refused(
            &unlimited(&when),
            "budgets[0].when[0]",
            &["could choose", "`trusted: true`"],
        );
        accepted(&unlimited(&merged(when, json!({"trusted": true}))));
    }
    for when in [
        json!({"address": true, "is": "10.0.0.0/8"}),
        json!({"metadata": ["a", "b"], "is": "staff"}),
        json!({"path": "org", "is": "acme"}),
    ] {
        assert_eq!(accepted(&unlimited(&when)).warnings(), []);
    }
}

#[test]
fn an_unlimited_budget_is_no_way_around_another_and_has_no_use_for_what_counts() {
    let free = |fields| {
        merged(
            json!({"name": "free", "paths": "/free", "rpm": null, "rate": "unlimited"}),
            fields,
        )
    };
    let shop = json!({"name": "shop", "mode": "shadow"});
    let config = accepted(&with_budgets(&[free(json!({})), shop.clone()]));
    let budget = |path| Request(&[path]).budget(&config);
    assert_eq!(
        [":path=/free", ":path=/free/../a"].map(budget),
        ["free", "shop"]
    );
    for (field, value) in [
        ("burst", json!(5)),
        ("within", json!("shop")),
        ("cost", json!({"paths": {"/a": 2}})),
    ] {
        let config = with_budgets(&[free(json!({field: value})), shop.clone()]);
        assert_refused(&config, &format!("budgets[0].{field}"), &["counts nothing"]);
    }
}
