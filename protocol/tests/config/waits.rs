//! `gossip.max_wait`.

use serde_json::{Value, json};
use tidegate_protocol::Span;

use crate::{accepted, assert_refused, with};

fn waiting(max_wait: &Value) -> Value {
    let gossip = json!({"cluster": "c", "expected_proxies": 1, "max_wait": max_wait});
    with(json!({"regions": ["eu"], "gossip": gossip}))
}

#[test]
fn a_wait_is_in_seconds_or_milliseconds_and_zero_needs_no_unit() {
    for (written, millis) in [
        (json!(null), 1_000),
        (json!("250ms"), 250),
        (json!(" 0.25 S"), 250),
        (json!(".5s"), 500),
        (json!("10s"), 10_000),
        (json!("0s"), 0),
        (json!(0), 0),
        (json!(0.0), 0),
    ] {
        let max_wait = accepted(&waiting(&written)).max_wait();
        assert_eq!(max_wait, Span::from_millis(millis), "{written}");
    }
}

#[test]
fn a_wait_that_could_mean_two_things_or_is_too_long_is_refused() {
    for (written, phrase) in [
        (json!(250), "like 1s, 250ms or 0"),
        (json!("1m"), "10s or less"),
        (json!("-1s"), "like 1s"),
        (json!("1,5s"), "like 1s"),
        (json!("10001ms"), "10s or less"),
        (json!("1e15s"), "like 1s"),
    ] {
        assert_refused(&waiting(&written), "gossip.max_wait", &[phrase]);
    }
}

#[test]
fn a_proxy_alone_never_waits() {
    assert_eq!(accepted(&with(json!({}))).max_wait(), Span::ZERO);
}
