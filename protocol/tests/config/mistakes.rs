use serde_json::json;
use tidegate_protocol::config::Config;

use crate::{assert_refused, budget, parse, with, with_budget};

fn error_for(json: &str) -> String {
    Config::from_json(json.as_bytes()).unwrap_err().to_string()
}

#[test]
fn a_mistake_reads_as_place_value_and_fix() {
    assert_eq!(
        parse(&with_budget(json!({"high_share": 75})))
            .unwrap_err()
            .to_string(),
        "budgets[0].high_share: 75 is not a share from 0 to 1; for 75%, write 0.75"
    );
}

#[test]
fn an_empty_config_says_what_it_needs() {
    for json in ["", " \n", "{}", "null"] {
        assert!(error_for(json).contains("needs `budgets`"), "{json:?}");
    }
}

#[test]
fn an_unknown_field_gets_the_nearest_name() {
    for (typed, meant) in [
        ("rmp", "rpm"),
        ("domain", "domains"),
        ("highShare", "high_share"),
        ("burst_size", "burst"),
    ] {
        let place = format!("budgets[0].{typed}");
        assert_refused(
            &with_budget(json!({typed: 1})),
            &place,
            &[&format!("did you mean {meant:?}?")],
        );
    }
    assert_refused(
        &json!({"budget": []}),
        "budget",
        &["did you mean \"budgets\"?"],
    );
    assert_refused(
        &with(json!({"class": {"haeder": null}})),
        "class.haeder",
        &["\"header\"?"],
    );
}

#[test]
fn an_unknown_field_like_no_other_gets_the_list() {
    assert_refused(
        &with_budget(json!({"limit": 1})),
        "budgets[0].limit",
        &["one of: name, domains, rpm"],
    );
}

#[test]
fn a_repeated_key_is_refused_at_any_depth() {
    let error = error_for(r#"{"budgets": [{"rpm": 1, "domains": "a", "rp\u006d": 2}]}"#);
    assert_eq!(error, "budgets[0].rpm: this key is given twice; keep one");
    let error = error_for(r#"{"budgets": [], "weights": {"eu": 1, "eu": 2}}"#);
    assert!(error.starts_with("weights.eu: "), "{error}");
}

#[test]
fn a_bad_value_in_a_budget_is_refused_with_what_would_do() {
    for (field, value, phrase) in [
        ("rpm", json!(0), "above 0"),
        ("rpm", json!(-5), "-5 is out of range"),
        ("rpm", json!(1_000_000_001), "up to 1000000000"),
        ("rpm", json!(1e300), "1e300 is out of range"),
        ("rpm", json!("100/s"), "\"100/s\" is not a number"),
        ("rpm", json!("6,000"), "no unit, comma or space"),
        ("rpm", json!("NaN"), "not a number"),
        ("rpm", json!([6000]), "expected a number, found a list"),
        ("burst", json!(0), "from 1 to 1000000000"),
        ("burst", json!(2.5), "whole number"),
        ("high_share", json!(-0.1), "from 0 to 1"),
        ("high_share", json!("75%"), "0.75"),
        ("enforce_percent", json!(101), "0 to 100"),
        ("policy", json!("max_min"), "did you mean \"max-min\"?"),
        ("mode", json!("dry-run"), "one of: enforce, shadow"),
        ("domains", json!([]), "add a domain"),
        ("name", json!(" "), "1 to 253 bytes"),
        ("name", json!("n".repeat(254)), "1 to 253 bytes"),
        (
            "cost",
            json!(5),
            "the fields paths, header, trusted, metadata",
        ),
    ] {
        assert_refused(
            &with_budget(json!({field: value})),
            &format!("budgets[0].{field}"),
            &[phrase],
        );
    }
    assert_refused(
        &with_budget(json!({"rpm": null})),
        "budgets[0]",
        &["`rpm` is required"],
    );
    assert_refused(&json!({"budgets": []}), "budgets", &["0 budgets"]);
}

#[test]
fn two_budgets_cannot_share_a_name() {
    let second = budget(json!({"name": "shop.example.com", "domains": "b"}));
    let config = json!({"budgets": [budget(json!({})), second]});
    assert_refused(&config, "budgets[1].name", &["same name as budgets[0]"]);
}

#[test]
fn a_refusal_cannot_break_or_forge_a_response() {
    for (refusal, place, phrase) in [
        (json!({"status": 200}), "status", "300 to 599"),
        (json!({"status": 304}), "status", "use 429"),
        (json!({"body": "x".repeat(65_537)}), "body", "65536"),
        (json!({"body": {"error": 1}}), "body", "in quotes"),
        (
            json!({"headers": {"x-a": "1\r\nset-cookie: a"}}),
            "headers.x-a",
            "one line",
        ),
        (json!({"headers": {"x-a": "\0"}}), "headers.x-a", "control"),
        (
            json!({"headers": {":status": "200"}}),
            "headers[\":status\"]",
            "header name",
        ),
        (
            json!({"headers": {"Content-Length": 0}}),
            "headers.Content-Length",
            "HTTP itself",
        ),
        (
            json!({"headers": {"Retry-After": 0}}),
            "headers.Retry-After",
            "Tidegate sets",
        ),
        (
            json!({"headers": {"X-A": "1", "x-a": "2"}}),
            "headers.x-a",
            "twice",
        ),
        (
            json!({"headers": {"x-a": "x".repeat(8192)}}),
            "headers",
            "8192",
        ),
        (json!({"headers": ["x-a: 1"]}), "headers", "{name: value}"),
    ] {
        assert_refused(
            &with(json!({"refusal": refusal})),
            &format!("refusal.{place}"),
            &[phrase],
        );
    }
}

#[test]
fn the_users_text_neither_forges_nor_floods_a_log_line() {
    let key = format!("a\n[critical] \u{1b}[2J{}", "x".repeat(100_000));
    let error = parse(&with(json!({key: 1}))).unwrap_err().to_string();
    assert!(
        error.len() < 500 && !error.contains(char::is_control),
        "{error}"
    );
}

#[test]
fn deep_nesting_is_refused_without_recursion() {
    let json = format!(
        r#"{{"budgets": {}{}}}"#,
        "[".repeat(200_000),
        "]".repeat(200_000)
    );
    assert!(error_for(&json).starts_with("budgets[0]: expected a mapping"));
}
