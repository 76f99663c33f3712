//! `when`.

use proptest::prelude::*;
use serde_json::{Value, json};

use crate::request::Request;
use crate::{
    accepted, assert_refused, merged, parse, seeded, with_budget, with_budgets, with_quota,
};

fn model(values: Value) -> Value {
    merged(json!({"header": "x-model"}), values)
}

fn pair(first: &Value, second: &Value) -> Value {
    with_budgets(&[
        json!({"name": "a", "when": first}),
        json!({"name": "b", "when": second}),
    ])
}

#[test]
fn conditions_come_after_the_path_and_the_method_and_more_of_them_are_more_specific() {
    let (large, outside) = (
        model(json!({"is": ["large", "large-*"]})),
        json!({"address": true, "not": "10.0.0.0/8"}),
    );
    let config = accepted(&with_budgets(&[
        json!({"name": "outside", "when": [large, outside]}),
        json!({"name": "shop"}),
        json!({"name": "large", "when": large}),
        json!({"name": "writes", "methods": "POST"}),
        json!({"name": "export", "paths": "/export"}),
    ]));
    for (lines, expected) in [
        (&[][..], "shop"),
        (&["x-model=larger", "address=192.0.2.1"], "shop"),
        (&["x-model= LARGE-2 ", "address=10.0.0.1"], "large"),
        (&["x-model=large", "address=64:ff9b::10.0.0.1"], "large"),
        (&["x-model=large", "address=192.0.2.1"], "outside"),
        (&["x-model=large", ":method=POST"], "writes"),
        (&["x-model=large", ":path=/export"], "export"),
    ] {
        assert_eq!(Request(lines).budget(&config), expected, "{lines:?}");
    }
}

#[test]
fn each_source_can_be_tested() {
    for (condition, met, unmet) in [
        (
            json!({"query": "debug", "is": 1}),
            &[":path=/o/a?a=b&DEBUG=%31"][..],
            &[":path=/o/a?xdebug=1"][..],
        ),
        (
            json!({"cookie": "beta", "is": "*"}),
            &["cookie=a=b; beta=1"],
            &["cookie=beta="],
        ),
        (
            json!({"header": "x-key", "not": "*"}),
            &["x-key= "],
            &["x-key=a"],
        ),
        (
            json!({"header": "x-key", "is": "a*", "not": "ab"}),
            &["x-key=ac"],
            &["x-key=ab"],
        ),
        (
            json!({"header": "host", "is": "*.example.com"}),
            &[":authority=Shop.example.com:80"],
            &[":authority=example.com"],
        ),
        (
            json!({"header": "authorization", "is": "bearer t-*"}),
            &["authorization=BEARER  t-1"],
            &["authorization=Basic t-1"],
        ),
        (
            json!({"header": "authorization", "is": "t-*"}),
            &["authorization=Bearer t-1"],
            &["authorization=Bearer u-1"],
        ),
        (
            json!({"header": "user-agent", "is": "*KHTML, like*"}),
            &["user-agent=a (KHTML, like b)"],
            &["user-agent=curl"],
        ),
        (
            json!({"metadata": ["a", "b"], "is": "x"}),
            &["a/b=y", "a/b=x"],
            &["a/b=y", "a/b=z"],
        ),
        (
            json!({"metadata": ["a", "b"], "not": "x"}),
            &[],
            &["a/b=y", "a/b=x"],
        ),
        (
            json!({"path": "org", "is": "acme"}),
            &[":path=/o/ACME"],
            &[":path=/o/other"],
        ),
        (
            json!({"address": {"header": "x-real-ip"}, "is": "::/0"}),
            &["x-real-ip=::1"],
            &[],
        ),
    ] {
        let fields = json!({"domains": "*", "paths": ["/o/{org}", "/x"], "when": condition});
        let config = accepted(&with_quota(fields));
        let applies = |lines: &[&str]| Request(&[lines, &[":path=/x"]].concat()).quotas(&config);
        assert_eq!(
            (applies(met), applies(unmet)),
            (vec![0], vec![]),
            "{condition}"
        );
    }
}

#[test]
fn values_that_differ_get_the_strictest_budget_and_every_quota_that_one_of_them_would() {
    let config = accepted(&with_budgets(&[
        json!({"name": "shop", "rpm": 100}),
        json!({"name": "small", "rpm": 1_000, "when": model(json!({"is": "small"}))}),
        json!({"name": "large", "rpm": 10, "when": model(json!({"is": "large"}))}),
    ]));
    let many = Vec::from_iter((0..40).map(|n| format!("x-model={n}")));
    for (lines, expected) in [
        (&["x-model=small", "x-model=small,small"][..], "small"),
        (&["x-model=small", "x-model=large"], "large"),
        (&["x-model=small, other"], "shop"),
        (&Vec::from_iter(many.iter().map(String::as_str)), "large"),
    ] {
        assert_eq!(Request(lines).budget(&config), expected, "{lines:?}");
    }
    let config = accepted(&with_quota(json!({"when": model(json!({"not": "small"}))})));
    assert_eq!(
        Request(&["x-model=small", "x-model=large"]).quotas(&config),
        [0]
    );
}

#[test]
fn as_many_conditions_are_a_tie_unless_no_request_meets_both() {
    let network = |verb: &str, network: &str| json!({"address": true, verb: network});
    for (first, second, is_tie) in [
        (model(json!({"is": "a"})), model(json!({"is": "b"})), false),
        (
            model(json!({"is": "a"})),
            model(json!({"is": ["b", "A"]})),
            true,
        ),
        (
            model(json!({"is": "a-*"})),
            model(json!({"is": "b-*"})),
            false,
        ),
        (
            model(json!({"is": "a-*"})),
            model(json!({"is": "*-b"})),
            true,
        ),
        (
            model(json!({"is": "a-1"})),
            model(json!({"is": "a-*"})),
            true,
        ),
        (
            model(json!({"is": "a-1"})),
            model(json!({"is": "a-*", "not": "a-1"})),
            false,
        ),
        (
            model(json!({"is": "a-b*"})),
            model(json!({"is": "a-*", "not": "a-b*"})),
            false,
        ),
        (model(json!({"is": "*"})), model(json!({"not": "*"})), false),
        (model(json!({"not": "a"})), model(json!({"not": "b"})), true),
        (
            model(json!({"is": "a"})),
            json!({"cookie": "c", "is": "b"}),
            true,
        ),
        (
            network("is", "10.1.0.0/16"),
            network("is", "10.2.0.0/16"),
            false,
        ),
        (
            network("is", "10.1.0.0/16"),
            network("is", "10.0.0.0/8"),
            true,
        ),
        (
            network("is", "10.1.0.0/16"),
            network("not", "10.0.0.0/8"),
            false,
        ),
        (
            network("not", "10.1.0.0/16"),
            network("is", "10.0.0.0/8"),
            true,
        ),
    ] {
        if is_tie {
            assert_refused(
                &pair(&first, &second),
                "budgets[1].when",
                &["budgets[0]", "add a `not`"],
            );
        } else {
            accepted(&pair(&first, &second));
        }
    }
}

#[test]
fn a_condition_that_could_not_work_is_refused_with_the_fix() {
    for (when, place, fix) in [
        (json!([]), "", "remove `when`"),
        (json!([{"is": "a"}]), "[0]", "looks at nothing"),
        (json!([model(json!({}))]), "[0]", "add `is` or `not`"),
        (
            json!([model(json!({"cookie": "a", "is": "a"}))]),
            "[0]",
            "both `header` and `cookie`",
        ),
        (json!([model(json!({"is": []}))]), "[0].is", "0 values"),
        (
            json!([model(json!({"is": [""]}))]),
            "[0].is[0]",
            r#"`not: "*"`"#,
        ),
        (
            json!([model(json!({"is": ["a, b"]}))]),
            "[0].is[0]",
            "on its own",
        ),
        (
            json!([model(json!({"is": ["^a.*"]}))]),
            "[0].is[0]",
            "regular expression",
        ),
        (
            json!([model(json!({"is": ["10.0.0.0/8"]}))]),
            "[0].is[0]",
            "`address: true`",
        ),
        (
            json!([model(json!({"is": "a", "not": "*"}))]),
            "[0].not",
            "no request can match",
        ),
        (
            json!([model(json!({"is": "a"})), model(json!({"is": "b"}))]),
            "[1]",
            "in one `is`",
        ),
        (
            json!([{"address": true, "is": ["office"]}]),
            "[0].is[0]",
            "10.0.0.0/8",
        ),
        (
            json!([{"address": {"prefix": 24}, "is": "::/0"}]),
            "[0].address.prefix",
            "list networks",
        ),
        (
            json!([{"header": ":path", "is": "/a"}]),
            "[0].header",
            "use `paths`",
        ),
        (
            json!([{"path": "/a", "is": "b"}]),
            "[0].path",
            "name of a segment",
        ),
        (
            json!([model(
                json!({"is": Vec::from_iter((0..101).map(|n| format!("{n}*")))})
            )]),
            "[0].is[100]",
            "over 100",
        ),
    ] {
        assert_refused(
            &with_budget(json!({"when": when})),
            &format!("budgets[0].when{place}"),
            &[fix],
        );
    }
}

/// What a wildcard means, by trying every way to match it.
fn matches(pattern: &[u8], value: &[u8]) -> bool {
    match pattern {
        [] => value.is_empty(),
        [b'*', rest @ ..] => (0..=value.len()).any(|taken| matches(rest, &value[taken..])),
        [first, rest @ ..] => value.first() == Some(first) && matches(rest, &value[1..]),
    }
}

proptest! {
    #![proptest_config(seeded(500))]

    #[test]
    fn wildcards_are_a_tie_exactly_if_some_value_matches_both(one in "[ab*]{1,4}", other in "[ab*]{1,4}") {
        let text = |bits: u32| String::from_iter((0..bits.ilog2()).map(|at| ['a', 'b'][(bits >> at) as usize & 1]));
        let values = Vec::from_iter((2..1 << 8).map(text));
        let config = accepted(&with_quota(json!({"when": model(json!({"is": one}))})));
        let fits = |pattern: &str, value: &str| matches(pattern.as_bytes(), value.as_bytes());
        for value in &values {
            let quotas = Request(&[&format!("x-model={value}")]).quotas(&config);
            prop_assert_eq!(quotas.len() == 1, fits(&one, value), "{}", value);
        }
        let is_shared = values.iter().any(|value| fits(&one, value) && fits(&other, value));
        let config = pair(&model(json!({"is": one})), &model(json!({"is": other})));
        prop_assert_eq!(parse(&config).is_err(), is_shared);
    }
}

#[test]
fn a_request_finds_its_budget_among_hundreds_that_differ_in_one_condition_or_another() {
    let budget = |n: usize| {
        let model = model(json!({"is": [format!("m{}", n % 20), format!("m{}-*", n % 20)]}));
        let network = json!({"address": true, "is": format!("10.{}.0.0/16", n / 20)});
        json!({"name": n, "when": [{"metadata": ["a", "b"], "is": "*"}, model, network]})
    };
    let config = accepted(&with_budgets(&Vec::from_iter((0..300).map(budget))));
    for n in 0..300 {
        let model = format!("x-model=M{}{}", n % 20, ["", "-x"][n % 2]);
        let address = format!("address=10.{}.0.1", n / 20);
        assert_eq!(
            Request(&["a/b=c", &model, &address]).budget(&config),
            n.to_string()
        );
        assert_eq!(Request(&[&model, &address]).budget(&config), "none");
    }
}

#[test]
fn a_domains_budgets_may_list_two_thousand_values_and_no_more() {
    let budget = |n: usize| json!({"name": n, "when": model(json!({"is": Vec::from_iter(n * 500..(n + 1) * 500)}))});
    let config = |count| with_budgets(&Vec::from_iter((0..count).map(budget)));
    assert_eq!(
        Request(&["x-model=1999"]).budget(&accepted(&config(4))),
        "3"
    );
    assert_refused(&config(5), "budgets[4].when", &["over 2000 values"]);
}
