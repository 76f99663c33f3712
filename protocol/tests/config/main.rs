//! The config, as the filter receives it.

mod classes;
mod clients;
mod conditions;
mod cors;
mod domains;
mod failover;
mod mistakes;
mod nesting;
mod overrides;
mod paths;
mod patterns;
mod rates;
mod reading;
mod regions;
mod request;
mod routes;
mod sources;
mod unlimited;
mod usage;
mod waits;
mod warnings;

use proptest::test_runner::{Config as Cases, RngSeed};
use serde_json::{Value, json};
use tidegate_protocol::config::{Config, ConfigError};

fn parse(config: &Value) -> Result<Config, ConfigError> {
    Config::from_json(config.to_string().as_bytes())
}

#[track_caller]
fn accepted(config: &Value) -> Config {
    parse(config).unwrap()
}

fn merged(mut base: Value, fields: Value) -> Value {
    let Value::Object(fields) = fields else {
        panic!("{fields} is no mapping")
    };
    base.as_object_mut().unwrap().extend(fields);
    base
}

fn budget(fields: Value) -> Value {
    merged(
        json!({"domains": ["shop.example.com"], "rpm": 6000}),
        fields,
    )
}

/// The least config, with `fields` set at its top.
fn with(fields: Value) -> Value {
    merged(json!({"budgets": [budget(json!({}))]}), fields)
}

/// The least config, with `fields` set in its budget.
fn with_budget(fields: Value) -> Value {
    json!({"budgets": [budget(fields)]})
}

fn with_budgets(budgets: &[Value]) -> Value {
    json!({"budgets": Vec::from_iter(budgets.iter().cloned().map(budget))})
}

fn quota(fields: Value) -> Value {
    let least =
        json!({"domains": "shop.example.com", "rate": "5/min", "client": {"address": true}});
    merged(least, fields)
}

fn with_quota(fields: Value) -> Value {
    json!({"quotas": [quota(fields)]})
}

/// The least config that gossips, with `fields` set at its top.
fn with_gossip(fields: Value) -> Value {
    with(merged(
        json!({"gossip": {"cluster": "tidegate_gossip", "expected_proxies": 1}}),
        fields,
    ))
}

/// Asserts that `config` is refused at `place`, in words that hold each of `phrases`.
#[track_caller]
fn assert_refused(config: &Value, place: &str, phrases: &[&str]) {
    let Err(error) = parse(config) else {
        panic!("accepted {config}")
    };
    assert_eq!(error.place.to_string(), place, "{error}");
    for phrase in phrases {
        assert!(error.message.contains(phrase), "no {phrase:?} in: {error}");
    }
}

fn seeded(cases: u32) -> Cases {
    Cases {
        cases,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Cases::default()
    }
}
