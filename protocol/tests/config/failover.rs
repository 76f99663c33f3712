//! `gossip.failover_after`, and the advice on failures that a config is not ready for.

use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_protocol::config::Warning;

use crate::{accepted, assert_refused, merged, with};

fn fleet(weights: &Value, gossip: Value) -> Value {
    let gossip = merged(json!({"cluster": "c", "expected_proxies": 1}), gossip);
    with(json!({"weights": weights, "gossip": gossip}))
}

fn pair(gossip: Value) -> Value {
    fleet(&json!({"eu": 1, "us": 1}), gossip)
}

fn said(advice: &[Warning]) -> String {
    Vec::from_iter(advice.iter().map(ToString::to_string)).join("\n")
}

#[test]
fn failover_is_off_unless_it_is_given_a_time() {
    for (written, seconds) in [
        (json!(null), None),
        (json!("never"), None),
        (json!(" Never "), None),
        (json!("2s"), Some(2)),
        (json!("15000ms"), Some(15)),
        (json!("1m"), Some(60)),
        (json!("1m 30s"), Some(90)),
        (json!("3600s"), Some(3_600)),
    ] {
        let config = accepted(&pair(json!({"failover_after": written})));
        let expected = seconds.map(Span::from_secs);
        assert_eq!(config.failover_after(), expected, "{written}");
    }
    assert_eq!(accepted(&with(json!({}))).failover_after(), None);
}

#[test]
fn a_time_that_is_unclear_too_short_or_too_long_is_refused() {
    for (written, phrase) in [
        (json!(15), "like 15s, 2m or never"),
        (json!("off"), "or never"),
        (json!("-15s"), "like 15s"),
        (json!(0), "use 2s or more, or never"),
        (json!("1999ms"), "use 2s or more"),
        (json!("3601s"), "3600s or less"),
    ] {
        let config = pair(json!({"failover_after": written}));
        assert_refused(&config, "gossip.failover_after", &[phrase]);
    }
}

#[test]
fn expected_proxies_is_required() {
    let config = pair(json!({"expected_proxies": null}));
    assert_refused(&config, "gossip", &["add `expected_proxies: N`"]);
}

#[test]
fn without_failover_a_note_says_what_is_left_after_the_largest_region_dies() {
    for (weights, largest, percent) in [
        (json!({"eu": 1, "us": 1}), "eu", 50),
        (json!({"ap": 1, "eu": 1, "us": 1}), "ap", 66),
        (json!({"ap": 1, "eu": 2, "us": 3, "za": 2}), "us", 62),
    ] {
        let note = said(&accepted(&fleet(&weights, json!({}))).notes());
        let words = format!("if \"{largest}\" dies, the other regions can carry {percent}% ");
        assert!(note.contains(&words), "{note}");
        assert!(note.contains("`failover_after` would let them"), "{note}");
        let chosen = fleet(&weights, json!({"failover_after": "15s"}));
        assert_eq!(said(&accepted(&chosen).notes()), "");
    }
}

#[test]
fn a_region_with_over_half_of_the_weight_is_noted_with_failover_too() {
    let config = fleet(&json!({"eu": 3, "us": 1}), json!({"failover_after": "15s"}));
    let note = said(&accepted(&config).notes());
    assert!(note.contains("25%") && note.contains("not even"), "{note}");
}

#[test]
fn one_region_or_none_gets_no_note() {
    for config in [fleet(&json!({"eu": 1}), json!({})), with(json!({}))] {
        assert_eq!(said(&accepted(&config).notes()), "");
    }
}
