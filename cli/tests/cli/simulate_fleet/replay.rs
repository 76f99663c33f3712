//! What a replay finds, against what arithmetic says that it should.

use serde_json::{Value, json};

use super::{ALONE, TWO_BUDGETS, TWO_REGIONS, report};
use crate::run::tidegate;

const EXAMPLE: [&str; 5] = [
    "simulate",
    "fleet",
    "examples/tidegate.yaml",
    "--traffic",
    "examples/traffic.csv",
];

#[track_caller]
fn assert_near(value: &Value, expected: f64, tolerance: f64) {
    let value = value.as_f64().unwrap();
    assert!(
        (value - expected).abs() <= tolerance,
        "{value} is not near {expected}"
    );
}

fn policies(report: &Value) -> &[Value; 3] {
    report["budgets"][0]["policies"]
        .as_array()
        .unwrap()
        .as_array()
        .unwrap()
}

#[test]
fn the_example_prints_what_the_docs_show() {
    let ran = tidegate(EXAMPLE);
    assert!(
        ran.stderr.starts_with("replaying 12m of traffic"),
        "{ran:?}"
    );
    let printed = ran.succeeds();
    assert!(printed.contains("surge"), "{printed}");
    let docs = include_str!("../../../../docs/sizing.md");
    assert!(docs.contains(&printed), "docs/sizing.md lacks:\n{printed}");
}

#[test]
fn twice_the_budget_in_one_region_is_half_refused_there() {
    let traffic = "time,region,class,rpm\n0,eu,high,2400\n120,eu,high,2400";
    let report = report(TWO_REGIONS, traffic, &[]);
    for policy in policies(&report) {
        assert_near(&policy["high"]["demand"], 9_600.0, 400.0);
        assert_near(&policy["high"]["refused_percent"], 51.0, 3.0);
        assert_eq!(policy["regions"]["eu"]["high"], policy["high"]);
        assert_eq!(policy["best-effort"]["demand"], 0);
    }
}

#[test]
fn a_row_holds_until_the_next_of_its_stream_and_the_last_for_the_shortest_step() {
    let traffic =
        "time,class,rpm\n0,high,300\n0,best-effort,300\n100,best-effort,6000\n130,best-effort,0";
    let report = report(ALONE, traffic, &[]);
    assert_eq!(report["seconds"], 160.0);
    assert_eq!(
        report["budgets"][0]["peak"],
        json!({"time": "100", "rpm": 6300.0})
    );
    for policy in policies(&report) {
        assert_near(&policy["high"]["demand"], 800.0, 100.0);
        assert_near(&policy["best-effort"]["demand"], 3_500.0, 200.0);
        assert_eq!(policy["high"]["refused"], 0);
        assert_eq!(policy["worst"]["time"], "100");
    }
}

#[test]
fn a_budget_on_trial_is_judged_as_if_it_were_enforced() {
    let traffic = "time,class,rpm\n0,high,2400";
    let enforced = report(ALONE, traffic, &[]);
    assert_near(
        &policies(&enforced)[0]["high"]["refused_percent"],
        50.0,
        4.0,
    );
    for trial in ["mode: shadow, rpm", "enforce_percent: 10, rpm"] {
        assert_eq!(report(&ALONE.replace("rpm", trial), traffic, &[]), enforced);
    }
}

#[test]
fn each_budget_is_judged_on_its_own_rows() {
    let traffic = "time,budget,class,rpm\n0,shop,high,600\n0,api.example.com,high,2400";
    let both = report(TWO_BUDGETS, traffic, &[]);
    assert_eq!(policies(&both)[0]["worst"], Value::Null);
    assert_near(
        &both["budgets"][1]["policies"][0]["high"]["refused_percent"],
        75.0,
        3.0,
    );

    for traffic in [traffic, "time,class,rpm\n0,high,2400"] {
        let only = report(TWO_BUDGETS, traffic, &["--budget", "api"]);
        assert_eq!(only["budgets"].as_array().unwrap().len(), 1);
        assert_near(&policies(&only)[0]["high"]["refused_percent"], 75.0, 3.0);
    }
}

#[test]
fn a_large_budget_scaled_down_gives_the_same_answer() {
    let config = TWO_REGIONS.replace("1200", "120000");
    let traffic =
        "time,region,class,rpm\n0,eu,high,20000\n0,us,high,20000\n10,eu,high,200000\n30,eu,high,0";
    let [scaled, full] = [&[][..], &["--full-scale"]].map(|flags| report(&config, traffic, flags));
    assert_eq!([&scaled, &full].map(|r| &r["budgets"][0]["scale"]), [4, 1]);
    for (scaled, full) in policies(&scaled).iter().zip(policies(&full)) {
        let refused = full["high"]["refused"].as_f64().unwrap();
        assert!(refused > 10_000.0, "{full}");
        assert_near(&scaled["high"]["refused"], refused, refused * 0.1);
    }
}
