use serde_json::{Value, json};

use crate::{accepted, assert_refused, with_budget};

fn with_rate(rate: impl Into<Value>) -> Value {
    with_budget(json!({"rpm": null, "rate": rate.into()}))
}

/// Micro-rpm, and the requests and seconds that clients are told.
fn read(config: &Value) -> (u64, u64, u64) {
    let config = accepted(config);
    let window = config.budgets[0].window;
    (
        config.budgets[0].rate.micro_rpm(),
        window.requests,
        window.seconds,
    )
}

#[test]
fn a_rate_is_told_in_the_unit_that_it_was_written_in() {
    for (written, expected) in [
        ("250/s", (15_000_000_000, 250, 1)),
        ("5/10s", (30_000_000, 5, 10)),
        ("30/min", (30_000_000, 30, 60)),
        (" 30 / Minute ", (30_000_000, 30, 60)),
        ("1_200 per hour", (20_000_000, 1_200, 3_600)),
        ("10/day", (6_944, 10, 86_400)),
        ("0.5/s", (30_000_000, 30, 60)),
    ] {
        assert_eq!(read(&with_rate(written)), expected, "{written}");
    }
}

#[test]
fn an_rpm_is_told_in_the_shortest_unit_that_makes_it_whole_and_never_as_more() {
    for (rpm, requests, seconds) in [
        (600.0, 600, 60),
        (1.5, 90, 3_600),
        (0.016_667, 1, 3_600),
        (0.006_944, 10, 86_400),
        (0.007, 10, 86_400),
        (0.000_1, 1, 600_000),
    ] {
        let (_, told, window) = read(&with_budget(json!({"rpm": rpm})));
        assert_eq!((told, window), (requests, seconds), "{rpm}");
    }
}

#[test]
fn zero_needs_no_unit_and_leaves_no_burst_and_no_warning() {
    for zero in [json!(0), json!("0"), json!("0/s")] {
        let mut config = with_rate(zero);
        config["budgets"][0]["burst"] = 5.into();
        config["class"] = json!({"trusted": true});
        assert_eq!(read(&config).0, 0);
        let config = accepted(&config);
        assert_eq!((config.budgets[0].burst, config.warnings()), (0, vec![]));
    }
}

#[test]
fn a_mistaken_rate_is_refused_with_examples() {
    for typo in [
        "100",
        "100/",
        "/s",
        "-1/s",
        "100/ms",
        "5/0s",
        "1,000/h",
        "100rps",
        "1/s/s",
        "0/fortnight",
    ] {
        assert_refused(
            &with_rate(typo),
            "budgets[0].rate",
            &["write it like 250/s"],
        );
    }
    for extreme in ["20000000/s", "0.00001/day"] {
        assert_refused(&with_rate(extreme), "budgets[0].rate", &["out of range"]);
    }
    assert_refused(
        &with_budget(json!({"rate": "1/s"})),
        "budgets[0]",
        &["keep one"],
    );
    assert_refused(
        &with_budget(json!({"rpm": 0})),
        "budgets[0].rpm",
        &["`rate: 0`"],
    );
}
