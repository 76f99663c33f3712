use proptest::prelude::*;
use serde_json::{Value, json};
use tidegate_allocator::{Policy, Rate, Share};
use tidegate_protocol::config::{AccessLog, Budget, Config, RateLimitHeaders};
use tidegate_protocol::{BudgetId, limits};

use crate::{accepted, budget, merged, parse, seeded, with, with_budget};

fn checked(fields: Value) -> Budget {
    let config = merged(with_budget(fields), json!({"class": {"trusted": true}}));
    accepted(&config).budgets.remove(0)
}

fn share(millionths: u32) -> Share {
    Share::from_millionths(millionths).unwrap()
}

fn labels(names: &[&str]) -> Vec<String> {
    let named = |(n, name)| budget(json!({"name": name, "domains": format!("d{n}")}));
    let budgets: Vec<_> = names.iter().enumerate().map(named).collect();
    let budgets = accepted(&json!({"budgets": budgets})).budgets.into_iter();
    budgets.map(|budget| budget.label).collect()
}

#[test]
fn only_domains_and_rpm_are_required() {
    let config = accepted(&with_budget(
        json!({"domains": ["Shop.example.com", "b"], "rpm": 10_000}),
    ));
    assert_eq!(
        (config.fleet.as_str(), &config.gossip, config.regions.len()),
        ("default", &None, 0)
    );
    assert_eq!(config.class.source, None);
    assert_eq!(config.refusal.status, 429);
    assert_eq!(config.rate_limit_headers, RateLimitHeaders::None);
    assert_eq!(config.access_log, AccessLog::Refusals);

    let budget = &config.budgets[0];
    assert_eq!(
        (budget.name.as_str(), budget.id),
        ("shop.example.com", BudgetId::of("shop.example.com"))
    );
    assert_eq!((budget.rate, budget.burst), (Rate::from_rpm(10_000), 1667));
    assert_eq!(
        (budget.high_share, budget.enforced),
        (Share::NONE, Share::ALL)
    );
    assert_eq!(budget.policy, Policy::TwoLevel);
    assert!(budget.costs.paths.is_empty() && budget.costs.source.is_none());
}

#[test]
fn a_number_means_the_same_however_it_is_written() {
    for rpm in [
        "1000000",
        "1000000.0",
        "1e+06",
        "1E6",
        r#""1000000""#,
        r#"" 1_000_000 ""#,
    ] {
        let json = format!(r#"{{"budgets": {{"domains": "a", "rpm": {rpm}, "burst": {rpm}}}}}"#);
        let budget = Config::from_json(json.as_bytes())
            .unwrap()
            .budgets
            .remove(0);
        assert_eq!(
            (budget.rate, budget.burst),
            (Rate::from_rpm(1_000_000), 1_000_000),
            "{rpm}"
        );
    }
}

#[test]
fn decimals_are_exact_to_a_millionth() {
    let budget =
        checked(json!({"rpm": 999_999_999.999_999, "high_share": 0.29, "enforce_percent": 0.57}));
    assert_eq!(budget.rate.to_string(), "999999999.999999");
    assert_eq!(
        (budget.high_share, budget.enforced),
        (share(290_000), share(5_700))
    );
    assert_eq!(checked(json!({"rpm": 0.5})).burst, 1);
}

#[test]
fn shadow_mode_enforces_nothing_whatever_the_percentage() {
    assert_eq!(
        checked(json!({"mode": " Shadow", "enforce_percent": 50})).enforced,
        Share::NONE
    );
}

#[test]
fn a_field_with_nothing_after_it_takes_its_default() {
    let nulls = json!({"class": null, "regions": null, "budgets": [budget(json!({"burst": null, "mode": null}))]});
    assert_eq!(accepted(&nulls), accepted(&with(json!({}))));
}

#[test]
fn a_refusal_keeps_the_users_text() {
    let body = "<p>%RESPONSE_CODE% \"später\"</p>\n";
    let refusal = json!({"status": "503", "body": body, "headers": {"X-B": " b ", "x-a": 5.0}});
    let refusal = accepted(&with(json!({"refusal": refusal}))).refusal;
    assert_eq!((refusal.status, refusal.body.as_str()), (503, body));
    assert_eq!(
        refusal.headers,
        [("x-a".into(), "5".into()), ("x-b".into(), "b".into())]
    );
}

#[test]
fn labels_are_safe_in_a_metric_name() {
    let labels = labels(&["my-api_2", "*.example.com", "a\"b{c}", "магазин"]);
    assert_eq!(labels[..3], ["my-api_2", "any_example_com", "a_b_c_"]);
    assert_eq!(labels[3], format!("________{}", BudgetId::of("магазин")));
}

#[test]
fn labels_that_would_clash_are_parted_whatever_the_order() {
    let parted = format!("a_b_{}", BudgetId::of("a.b"));
    assert_eq!(labels(&["a.b", "a_b"]), [&parted, "a_b"]);
    assert_eq!(labels(&["a_b", "a.b"]), ["a_b", &parted]);
}

#[test]
fn the_most_budgets_load_and_one_more_is_refused() {
    let numbered =
        |n| json!({"domains": [format!("d{n}.example"), format!("*.d{n}.example")], "rpm": 60});
    let budgets: Vec<_> = (0..=limits::BUDGETS).map(numbered).collect();
    let config = accepted(&json!({"budgets": budgets[..limits::BUDGETS]}));
    assert_eq!(config.budget_for(b"www.d19999.example"), Some(19_999));
    crate::assert_refused(
        &json!({"budgets": budgets}),
        "budgets",
        &["20001", "1 to 20000"],
    );
}

/// A config that sets every field.
fn whole_config() -> Value {
    json!({
        "fleet": "edge", "region": "eu", "weights": {"us": 1, "eu": 2},
        "gossip": {
            "cluster": "c", "clusters": {"us": "d"}, "authority": "a", "expected_proxies": 2, "max_wait": "2s",
            "failover_after": "15s",
        },
        "class": {"header": "h", "high": ["a"], "trusted": true, "strip": true, "forward": "f"},
        "refusal": {"status": 503, "body": "b", "headers": {"h": "v"}},
        "rate_limit_headers": "ietf", "access_log": "all",
        "budgets": [{
            "name": "n", "domains": ["d"], "rpm": 600, "high_share": 0.5, "burst": 100,
            "policy": "surge", "mode": "enforce", "enforce_percent": 50, "exempt": ["/e"],
            "cost": {"paths": {"/p": 2}, "metadata": ["n", "k"]},
        }],
    })
}

/// The JSON pointer of every value inside `value`.
fn pointers(value: &Value) -> Vec<String> {
    let children: Vec<(String, &Value)> = match value {
        Value::Object(map) => map
            .iter()
            .map(|(key, child)| (key.replace('/', "~1"), child))
            .collect(),
        Value::Array(items) => items
            .iter()
            .enumerate()
            .map(|(n, child)| (n.to_string(), child))
            .collect(),
        _ => Vec::new(),
    };
    let below = |(key, child)| {
        let inner = pointers(child).into_iter().chain([String::new()]);
        inner.map(move |rest| format!("/{key}{rest}"))
    };
    children.into_iter().flat_map(below).collect()
}

fn through_float64(value: &Value) -> Value {
    match value {
        Value::Number(number) => number.as_f64().into(),
        Value::Array(items) => items.iter().map(through_float64).collect(),
        Value::Object(map) => map
            .iter()
            .map(|(key, child)| (key.clone(), through_float64(child)))
            .collect(),
        other => other.clone(),
    }
}

fn any_value() -> impl Strategy<Value = Value> {
    let scalar = prop_oneof![
        Just(Value::Null),
        any::<bool>().prop_map(Value::from),
        (-2..700).prop_map(Value::from),
        any::<i64>().prop_map(Value::from),
        any::<f64>().prop_map(Value::from),
        r"[a-c/*.:%1\n\x00é]{0,5}|\PC{0,4}".prop_map(Value::from),
    ];
    scalar.prop_recursive(2, 6, 3, |inner| {
        prop_oneof![
            prop::collection::vec(inner.clone(), 0..3).prop_map(Value::from),
            prop::collection::vec((r"[a-c/\n]{0,2}", inner), 0..3).prop_map(Value::from_iter),
        ]
    })
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn any_value_anywhere_gets_the_same_verdict_through_istio(
        pointer in prop::sample::select(pointers(&whole_config())),
        value in any_value(),
    ) {
        let mut config = whole_config();
        *config.pointer_mut(&pointer).unwrap() = value;
        match (parse(&config), parse(&through_float64(&config))) {
            (Ok(direct), Ok(delivered)) => {
                prop_assert_eq!(direct.warnings(), delivered.warnings());
                prop_assert_eq!(direct, delivered);
            }
            (Err(direct), Err(delivered)) => {
                prop_assert!(!direct.to_string().contains(char::is_control), "{direct:?}");
                prop_assert_eq!(direct.place, delivered.place);
            }
            verdicts => prop_assert!(false, "{verdicts:?}"),
        }
    }
}

#[test]
fn a_config_cut_short_anywhere_is_refused() {
    let json = whole_config().to_string().into_bytes();
    assert!(Config::from_json(&json).is_ok());
    assert!((0..json.len()).all(|length| Config::from_json(&json[..length]).is_err()));
}
