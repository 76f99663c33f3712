//! `tidegate split`.

use std::collections::BTreeMap;

use serde_json::value::RawValue;
use serde_json::{Value, json};
use tidegate_allocator::Rate;

use crate::run::{Ran, Scratch, tidegate};

fn fleet(rpm: u32, policy: &str) -> String {
    let shop = json!({"name": "shop", "domains": "shop.example.com", "rpm": rpm, "policy": policy});
    let budgets = [shop, json!({"name": "rest", "domains": "*", "rpm": 1})];
    json!({"weights": {"eu": 2, "us": 1}, "gossip": {"cluster": "c", "expected_proxies": 1}, "class": {"trusted": true}, "budgets": budgets})
        .to_string()
}

fn split(config: &str, demand: &str, flags: &[&str]) -> Ran {
    let scratch = Scratch::new();
    let [config, demand] =
        [("config", config), ("demand.json", demand)].map(|(name, text)| scratch.file(name, text));
    tidegate(["split", &config, "--demand", &demand].iter().chain(flags))
}

fn split_shop(config: &str, demand: &str) -> String {
    split(config, demand, &["--budget", "shop", "--json"]).succeeds()
}

fn parsed(json: &str) -> Value {
    serde_json::from_str(json).unwrap()
}

#[test]
fn under_overload_everywhere_each_region_keeps_its_stake() {
    let demand = r#"{"eu": {"high": 9000, "best-effort": "9000"}, "us": {"high": 9e3, "best-effort": 9000.0}}"#;
    assert_eq!(
        parsed(&split_shop(&fleet(1200, "two-level"), demand)),
        json!({"eu": {"high": 600, "best-effort": 200}, "us": {"high": 300, "best-effort": 100}})
    );
}

#[test]
fn the_printed_digits_sum_to_the_budget_exactly() {
    let demand = r#"{"eu": {"high": 0.1234567, "best-effort": 7}, "us": {"high": 999999999.5}}"#;
    for policy in ["two-level", "max-min", "surge"] {
        for rpm in [1, 10_000, 1_000_000_000] {
            let json = split_shop(&fleet(rpm, policy), demand);
            let regions: BTreeMap<&str, BTreeMap<&str, &RawValue>> =
                serde_json::from_str(&json).unwrap();
            let rates = regions.values().flat_map(BTreeMap::values);
            let sum: Rate = rates.map(|rate| rate.get().parse::<Rate>().unwrap()).sum();
            assert_eq!(sum, Rate::from_rpm(rpm.into()), "{json}");
        }
    }
}

#[test]
fn the_budgets_policy_decides() {
    let mixed =
        r#"{"eu": {"high": 9000, "best-effort": 9000}, "us": {"high": 10, "best-effort": 600}}"#;
    assert_ne!(
        split_shop(&fleet(1500, "max-min"), mixed),
        split_shop(&fleet(1500, "two-level"), mixed)
    );
}

#[test]
fn a_region_or_class_left_out_has_no_demand() {
    let config = fleet(1200, "two-level");
    let spelled_out =
        r#"{"eu": {"high": 5000, "best-effort": 0}, "us": {"high": 0, "best-effort": 0}}"#;
    assert_eq!(
        split_shop(&config, r#"{"eu": {"high": 5000}}"#),
        split_shop(&config, spelled_out)
    );
}

#[test]
fn a_lone_proxy_goes_by_the_name_in_the_demand() {
    let classless = "budgets: [{domains: a, rpm: 100}]";
    let error = split(classless, r#"{"here": {"high": 500}}"#, &[]).fails();
    assert!(error.contains("here.high: no request is high"), "{error}");
    let config = &format!("{classless}\nclass: {{trusted: true}}");
    let json = split(
        config,
        r#"{"here": {"high": 500, "best-effort": 500}}"#,
        &["--json"],
    )
    .succeeds();
    assert_eq!(
        parsed(&json),
        json!({"here": {"high": 75, "best-effort": 25}})
    );
    assert!(
        split(config, r#"{"a": {}, "b": {}}"#, &[])
            .fails()
            .contains("no `regions`")
    );
}

#[test]
fn the_table_sets_the_split_beside_the_demand() {
    let demand =
        r#"{"eu": {"high": 700, "best-effort": 300}, "us": {"high": 400, "best-effort": 150}}"#;
    let table = split(
        &fleet(1200, "two-level"),
        demand,
        &["--budget", "Shop.example.com"],
    )
    .succeeds();
    let expected = "\
shop: 1200 rpm, two-level

region  class              demand         split         short
eu      high                700.0         600.0         100.0
eu      best-effort         300.0         200.0         100.0
us      high                400.0         300.0         100.0
us      best-effort         150.0         100.0          50.0
total                      1550.0        1200.0         350.0
";
    assert_eq!(table, expected);
}

#[test]
fn a_slip_in_the_demand_is_named_with_its_line() {
    for (demand, message) in [
        (
            r#"{"ap": {}}"#,
            r#":1: ap: unknown region "ap"; use one of: eu, us"#,
        ),
        (
            "{\"eu\": {\n\"best_effort\": 1}}",
            r#":2: eu.best_effort: unknown field "best_effort"; did you mean "best-effort"?"#,
        ),
        (r#"{"eu": {"high": -1}}"#, ":1: eu.high: -1 is out of range"),
        (
            r#"{"eu": {"high": 1e11}}"#,
            ":1: eu.high: 100000000000 is out of range",
        ),
        (
            r#"{"eu": 5200}"#,
            ":1: eu: expected a mapping with the fields high, best-effort",
        ),
        (r#"{"eu": {}, "eu": {}}"#, ":1: eu: this key is given again"),
    ] {
        let error = split(&fleet(1200, "surge"), demand, &["--budget", "shop"]).fails();
        assert!(error.contains(&format!("demand.json{message}")), "{error}");
    }
}

#[test]
fn a_slip_in_the_budgets_name_does_not_fall_to_the_catch_all() {
    let config = fleet(1200, "two-level");
    let error = split(&config, "{}", &["--budget", "shpo"]).fails();
    assert_eq!(
        error,
        "error: unknown budget \"shpo\"; did you mean \"shop\"?\n"
    );
    assert!(
        split(&config, "{}", &[])
            .fails()
            .contains("choose one with --budget")
    );
}

#[test]
fn a_file_of_different_configs_is_not_guessed_at() {
    let config = "budgets: {domains: a, rpm: 1}\n---\n";
    split(&config.repeat(2), "{}", &[]).succeeds();
    let error = split(
        &format!("{config}budgets: {{domains: a, rpm: 2}}"),
        "{}",
        &[],
    )
    .fails();
    assert!(error.contains("different configs"), "{error}");
}
