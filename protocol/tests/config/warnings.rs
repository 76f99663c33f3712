use serde_json::{Value, json};

use crate::{accepted, budget, merged, with, with_budget, with_gossip};

/// The warnings for `config`, which has classes unless it says otherwise.
fn warnings(config: Value) -> Vec<String> {
    let config = merged(json!({"class": {"trusted": true}}), config);
    accepted(&config)
        .warnings()
        .iter()
        .map(ToString::to_string)
        .collect()
}

#[track_caller]
fn assert_warns(config: Value, start: &str, fix: &str) {
    let warnings = warnings(config);
    let is_expected = |only: &String| only.starts_with(start) && only.contains(fix);
    assert!(
        matches!(&warnings[..], [only] if is_expected(only)),
        "{warnings:#?}"
    );
}

#[test]
fn a_class_header_warns_until_it_is_vouched_for_or_replaced() {
    assert_warns(
        with(json!({"class": {"header": "x-tier"}})),
        "class.header: a client can",
        "`class.metadata`",
    );
    assert!(warnings(with(json!({}))).is_empty());
    assert!(warnings(with(json!({"class": {"metadata": ["a", "b"]}}))).is_empty());
}

#[test]
fn what_needs_classes_warns_in_a_config_that_has_none() {
    let fix = "`class: {trusted: true}`";
    let reserving = |share| {
        merged(
            with_budget(json!({"high_share": share})),
            json!({"class": null}),
        )
    };
    assert_warns(reserving(0.9), "budgets[0].high_share: ", fix);
    assert!(warnings(reserving(0.0)).is_empty());
    let forwarding = with(json!({"class": {"forward": "x-class"}}));
    assert_warns(forwarding, "class.forward: ", fix);
}

#[test]
fn a_burst_under_three_seconds_warns_with_the_least_that_does_not() {
    assert_warns(
        with_budget(json!({"burst": 299})),
        "budgets[0].burst: 299 is under 3 s",
        "use 300 or more",
    );
    assert!(warnings(with_budget(json!({"burst": 300}))).is_empty());
}

#[test]
fn a_burst_too_small_for_the_fleet_warns_with_the_least_that_does_not() {
    // The lightest region has a quarter, each of its proxies a fifth of that, best-effort a quarter
    // again.
    let fleet = |burst: u32| {
        json!({
            "weights": {"eu": 3, "us": 1},
            "gossip": {"cluster": "c", "expected_proxies": 5},
            "budgets": [budget(json!({"rpm": 60, "burst": burst}))],
        })
    };
    assert_warns(
        fleet(79),
        "budgets[0].burst: 79 is too small for the fleet",
        "use 80 or more",
    );
    assert!(warnings(fleet(80)).is_empty());
}

#[test]
fn other_unwise_settings_warn_at_their_place() {
    for (fields, field, fix) in [
        (
            json!({"domains": "a.example:8443"}),
            "domains",
            "remove the port",
        ),
        (
            json!({"enforce_percent": 0.5}),
            "enforce_percent",
            "0 to 100",
        ),
        (json!({"exempt": "/"}), "exempt", "mode: shadow"),
        (
            json!({"cost": {"paths": {"/a": 251}}}),
            "cost",
            "1004 or more",
        ),
    ] {
        assert_warns(with_budget(fields), &format!("budgets[0].{field}: "), fix);
    }
    assert_warns(with(json!({"region": "eu"})), "region: ", "add `regions`");
    assert_warns(
        with_gossip(json!({"weights": {"eu": 1, "us": 0}})),
        "weights.us: ",
        "raise",
    );
    assert_warns(
        with(json!({"class": {"trusted": true, "high": []}})),
        "class.high: ",
        "add a value",
    );
    assert_warns(
        with(json!({"refusal": {"status": 302}})),
        "refusal.status: ",
        "`location`",
    );
    let twins = ["a_b", "a.b"].map(|domain| budget(json!({"domains": domain})));
    assert_warns(
        json!({"budgets": twins}),
        "budgets[1].name: ",
        "another `name`",
    );
}

#[test]
fn one_habit_in_many_budgets_does_not_flood_the_log() {
    let unwise = |n| budget(json!({"domains": format!("d{n}"), "burst": 1}));
    let warnings = warnings(json!({"budgets": (0..80).map(unwise).collect::<Vec<_>>()}));
    assert_eq!(warnings[50..], ["30 more warnings are not shown"]);
}
