use serde_json::{Value, json};
use tidegate_protocol::config::Config;

use crate::{accepted, assert_refused};

/// Each budget is a name, which is its domain too, and the one that it is within, if any.
fn config(budgets: &[(&str, &str)]) -> Value {
    let budget = |&(name, within): &(&str, &str)| json!({"name": name, "domains": name, "rpm": 60, "within": Some(within).filter(|it| !it.is_empty())});
    json!({"budgets": budgets.iter().map(budget).collect::<Vec<_>>()})
}

#[test]
fn a_budget_with_domains_and_others_within_it_gets_a_level_for_its_own_requests() {
    let mut written = config(&[
        ("export", "shop"),
        ("shop", "origin"),
        ("origin", ""),
        ("blog", ""),
    ]);
    written["budgets"][2]["domains"] = Value::Null;
    let config = accepted(&written);
    let levels = |budget| {
        config
            .chain(config.first_level(budget))
            .map(|level| config.level(level).name.as_str())
            .collect::<Vec<_>>()
    };
    assert_eq!(levels(0), ["export", "shop", "origin"]);
    assert_eq!(levels(1), ["shop (own requests)", "shop", "origin"]);
    assert_eq!(levels(3), ["blog"]);
    assert_eq!((config.budgets.len(), config.levels().count()), (4, 5));
}

#[test]
fn a_cycle_is_refused_at_a_budget_that_is_in_it() {
    assert_refused(
        &config(&[("a", "a")]),
        "budgets[0].within",
        &["\"a\" is within itself"],
    );
    let long = [
        ("tail", "a"),
        ("a", "b"),
        ("b", "c"),
        ("c", "d"),
        ("d", "e"),
        ("e", "a"),
    ];
    assert_refused(
        &config(&long),
        "budgets[1].within",
        &["within itself, by way of \"b\""],
    );
}

#[test]
fn four_levels_are_the_most() {
    let five = [("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "")];
    accepted(&config(&five[1..]));
    assert_refused(
        &config(&five),
        "budgets[0].within",
        &["5 levels deep, and the most is 4"],
    );
}

#[test]
fn other_mistakes_are_refused_with_the_fix() {
    let typo = config(&[("shop", "orgin"), ("origin", "")]);
    assert_refused(&typo, "budgets[0].within", &["did you mean \"origin\""]);
    let unused = json!({"budgets": [{"name": "origin", "rpm": 60}]});
    assert_refused(&unused, "budgets[0]", &["`domains` is required, unless"]);
    let mut clash = config(&[("a", "b"), ("b", ""), ("c", "")]);
    clash["budgets"][2]["name"] = "b (own requests)".into();
    assert_refused(&clash, "budgets[2].name", &["use another `name`"]);
}

#[test]
fn the_committed_sample_keeps_its_meaning() {
    let config = Config::from_json(include_bytes!("../wire/samples/config-nested.json")).unwrap();
    let read = |index: usize| {
        let budget = &config.budgets[index];
        (
            &*budget.name,
            budget.rate.micro_rpm() / 1_000_000,
            budget.burst,
            config.level(index).parent,
        )
    };
    let expected = [
        ("origin", 15_000, 2_500, None),
        ("shop", 10_000, 1_667, Some(0)),
        ("POST shop.example.com/export", 10, 2, Some(1)),
        ("admin", 0, 0, None),
    ];
    assert_eq!([0, 1, 2, 3].map(read), expected);
    assert!(
        config
            .cors
            .as_ref()
            .unwrap()
            .exempts("https://a.example.org")
    );
}
