//! Units, where a response states its tokens, and the responses that a quota counts.

use serde_json::{Value, json};
use tidegate_protocol::config::{Config, Usage};

fn parse(config: &Value) -> Result<Config, String> {
    Config::from_json(config.to_string().as_bytes()).map_err(|error| error.to_string())
}

/// The names of the levels that a budget's requests pay, tree by tree.
fn trees(config: &Config, budget: usize) -> Vec<Vec<&str>> {
    let stops = Vec::from_iter(config.stops(budget));
    let trees = stops.chunk_by(|one, other| one.tree == other.tree);
    trees
        .map(|tree| {
            tree.iter()
                .map(|it| &*config.level(it.level).name)
                .collect()
        })
        .collect()
}

#[test]
fn tokens_are_read_from_the_body_unless_the_config_names_another_place() {
    let mut config = json!({"budgets": {"domains": "a", "rate": "1000/min"}});
    assert_eq!(parse(&config).unwrap().usage, None);
    config["budgets"]["unit"] = "tokens".into();
    assert!(parse(&config).unwrap().reads_bodies());
    config["usage"] = json!({"header": "X-Tokens"});
    let usage = parse(&config).unwrap().usage;
    assert!(matches!(usage, Some(Usage::At(it)) if it.to_string() == "header x-tokens"));
}

#[test]
fn a_budget_with_another_unit_or_its_own_cost_begins_a_tree() {
    let mut budgets = vec![
        json!({"name": "model", "domains": "a", "rpm": 10, "within": "requests"}),
        json!({"name": "requests", "rpm": 10, "within": "tokens"}),
        json!({"name": "tokens", "rate": "9/s", "unit": "tokens", "within": "paid"}),
        json!({"name": "paid", "rate": "9/s", "unit": "tokens", "cost": {"paths": {"/a": 2}}}),
    ];
    let alone = parse(&json!({"budgets": budgets})).unwrap();
    assert_eq!(
        trees(&alone, 0),
        [&["model", "requests"][..], &["tokens"], &["paid"]]
    );

    budgets[2]["domains"] = "b".into();
    let shared = parse(&json!({"budgets": budgets})).unwrap();
    assert_eq!(trees(&shared, 0)[1], ["tokens (from requests)", "tokens"]);
    assert_eq!(
        trees(&shared, 2),
        [&["tokens (own requests)", "tokens"][..], &["paid"]]
    );
}

#[test]
fn mistakes_name_the_field_and_the_fix() {
    let budget = |fields: Value| json!({"budgets": [fields]});
    let quota = |count: Value, unit: &str| json!({"quotas": [{"domains": "a", "client": {"address": true}, "rate": "5/h", "count": count, "unit": unit}]});
    let tokens = json!({"domains": "a", "rate": "5/s", "unit": "tokens"});
    for (config, start, fix) in [
        (
            budget(json!({"domains": "a", "rpm": 500, "unit": "tokens"})),
            "budgets[0].rpm",
            "`rate: 500/min`",
        ),
        (
            budget(json!({"domains": "a", "unit": "tokens"})),
            "budgets[0]",
            "`rate` is required",
        ),
        (
            budget(json!({"domains": "a", "rpm": 5, "unit": "token"})),
            "budgets[0].unit",
            "did you mean \"tokens\"",
        ),
        (
            budget(json!({"domains": "a", "rate": "unlimited", "unit": "tokens"})),
            "budgets[0].unit",
            "counts nothing",
        ),
        (
            json!({"budgets": {"domains": "a", "rpm": 5}, "usage": {"header": "a"}}),
            "usage",
            "add `unit: tokens`",
        ),
        (
            json!({"budgets": tokens, "usage": {"header": "a", "metadata": ["b", "c"]}}),
            "usage",
            "keep one",
        ),
        (
            quota(json!({"statuses": []}), "requests"),
            "quotas[0].count.statuses",
            "such as 401",
        ),
        (
            quota(json!({"statuses": [401, 40]}), "requests"),
            "quotas[0].count.statuses[1]",
            "100 to 599",
        ),
        (
            quota(json!({"statuses": 401}), "tokens"),
            "quotas[0].count",
            "remove this",
        ),
    ] {
        let error = parse(&config).unwrap_err();
        assert!(
            error.starts_with(&format!("{start}: ")) && error.contains(fix),
            "{error}"
        );
    }
}

#[test]
fn follow_has_defaults_and_names_each_mistake() {
    let with =
        |follow: Value| parse(&json!({"budgets": {"domains": "a", "rpm": 60, "follow": follow}}));
    let follow = with(json!({"latency": "250ms"}))
        .unwrap()
        .budgets
        .remove(0)
        .follow
        .unwrap();
    assert_eq!(
        (follow.latency.millis(), follow.floor.millionths()),
        (250, 200_000)
    );
    assert_eq!(follow.statuses.list(), [429, 502, 503, 504]);
    for (follow, words) in [
        (json!({"floor": 0.5}), "latency"),
        (json!({"latency": "0s"}), "every response would be too slow"),
        (json!({"latency": "fast"}), "write it like 250ms"),
        (json!({"latency": "1s", "floor": 20}), "for 20%, write 0.2"),
        (json!({"latency": "1s", "floor": 0}), "from 0.01 to 1"),
        (
            json!({"latency": "1s", "statuses": [42]}),
            "follow.statuses[0]",
        ),
    ] {
        let error = with(follow).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
