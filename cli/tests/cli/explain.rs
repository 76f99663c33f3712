use serde_json::{Value, json};

use crate::run::{Ran, Scratch, tidegate};

const CONFIG: &str = r#"
class: {metadata: [jwt, claims, groups], high: [business, true]}
cors: {origins: "*", exempt_preflights: true}
budgets:
  - {name: origin, rate: 250/s}
  - name: shop
    domains: [shop.example.com, "*.shop.example.com"]
    rpm: 600
    within: origin
    exempt: /healthz
    cost: {paths: {/search: 5}, header: x-cost, trusted: true}
  - {name: export, domains: shop.example.com, paths: /export, methods: POST, rate: 600/h, within: shop}
"#;

fn explain(config: &str, args: &[&str]) -> Ran {
    let scratch = Scratch::new();
    tidegate([&["explain", &scratch.file("tidegate.yaml", config)], args].concat())
}

/// The budget, class and cost, and the reason for the one that it is `about`.
fn answer(about: &str, args: &[&str]) -> (Value, String) {
    let json = explain(CONFIG, &[args, &["--json"]].concat()).succeeds();
    let json: Value = serde_json::from_str(&json).unwrap();
    let mut reasons = json["reasons"].as_array().unwrap().iter();
    let why = &reasons.find(|it| it["about"] == about).unwrap()["why"];
    (
        json!([json["budget"], json["class"], json["cost"]]),
        why.as_str().unwrap().into(),
    )
}

#[test]
fn it_gives_the_budgets_class_and_cost_each_with_its_reason() {
    let args = [
        "post",
        "https://shop.example.com/export/all?now#top",
        "--metadata",
        r#"groups=["staff", "business"]"#,
    ];
    let expected = r#"budget  export: 600/h, burst 2
          it is the most specific that covers the request, by the domain shop.example.com and the path /export and the method POST
within  shop: 600/min, burst 100
          export is within it, so a request needs room here too, and costs 1
within  origin: 250/s, burst 2500
          shop is within it, so a request needs room here too
class   high
          the metadata [jwt, claims, groups] is ["staff","business"], which is in `class.high`
cost    1
          no prefix in `cost.paths` makes it more
"#;
    assert_eq!(explain(CONFIG, &args).succeeds(), expected);
}

#[test]
fn each_rule_has_its_own_reason() {
    let (shop, plain) = (
        |cost: u32| json!(["shop", "best-effort", cost]),
        "shop.example.com",
    );
    let preflight = [
        "OPTIONS",
        plain,
        "-H",
        "Origin: https://a",
        "-H",
        "access-control-request-method: GET",
    ];
    let cases: [(&[&str], _, _, _); 10] = [
        (
            &["GET", "a.shop.example.com:8443"],
            shop(1),
            "budget",
            "the domain *.shop.example.com",
        ),
        (
            &["GET", "192.0.2.1", "-H", "Host: shop.example.com"],
            shop(1),
            "class",
            "has no metadata",
        ),
        (
            &["GET", "shop.example.com/export"],
            shop(1),
            "not",
            "only for POST",
        ),
        (
            &["GET", "shop.example.com/search?q"],
            shop(5),
            "cost",
            "`cost.paths`",
        ),
        (
            &["GET", "shop.example.com/healthz"],
            shop(0),
            "cost",
            "under `exempt`",
        ),
        (
            &["GET", plain, "-H", "x-cost: 50000"],
            shop(100),
            "cost",
            "a burst at most",
        ),
        (&preflight, shop(0), "cost", "preflight"),
        (
            &["GET", plain, "--metadata", "groups=true"],
            json!(["shop", "high", 1]),
            "class",
            "is true",
        ),
        (
            &["POST", "shop.example.com/a/../b"],
            json!(["export", "best-effort", 1]),
            "budget",
            "several ways",
        ),
        (
            &["GET", "blog.example.com"],
            json!([null, null, null]),
            "budget",
            "passes untouched",
        ),
    ];
    for (args, expected, about, words) in cases {
        let (found, why) = answer(about, args);
        assert_eq!(found, expected, "{args:?}");
        assert!(why.contains(words), "{args:?}: {why}");
    }
}

#[test]
fn a_class_header_is_high_only_if_every_value_is_and_stays_text() {
    let config = "class: {trusted: true}\nbudgets: [{domains: a, rpm: 60}]";
    let class = |values: &[&str]| {
        let headers: Vec<String> = values
            .iter()
            .map(|it| format!("-HX-Traffic-Class: {it}"))
            .collect();
        let args: Vec<&str> = ["GET", "a"]
            .into_iter()
            .chain(headers.iter().map(|it| &**it))
            .collect();
        explain(config, &args).succeeds()
    };
    assert!(class(&["high"]).contains("class   high"));
    let mixed = class(&["high", "\u{1b}[2J\u{202e}"]);
    assert!(
        mixed.contains("class   best-effort") && !mixed.contains(['\u{1b}', '\u{202e}']),
        "{mixed}"
    );
}

#[test]
fn mistakes_name_their_fix() {
    let cases: [(&[&str], _); 5] = [
        (&["https://shop.example.com", "GET"], "a method such as GET"),
        (&["GET", "/export"], "it has no host"),
        (&["GET", "bücher.example"], "xn--"),
        (&["GET", "a", "-H", "x-cost=5"], "write it like"),
        (
            &["GET", "a", "--metadata", "groups=[a, b]"],
            "write a list like",
        ),
    ];
    for (args, fix) in cases {
        let error = explain(CONFIG, args).fails();
        assert!(error.contains(fix), "{error}");
    }
    let unread = explain(CONFIG, &["GET", "a", "--metadata", "group=a"]);
    assert!(
        unread
            .stderr
            .contains("no metadata whose last key is \"group\""),
        "{unread:?}"
    );
}

#[test]
fn it_says_what_a_request_costs_in_each_unit() {
    let config = include_str!("../../../examples/tokens.yaml");
    let text = explain(config, &["POST", "llm.example.com", "-H", "x-team: a"]).succeeds();
    for words in [
        "within  tokens: 12000 tokens/min",
        "and costs the tokens that its response uses",
        "50000 tokens/day",
    ] {
        assert!(text.contains(words), "{text}");
    }
}
