//! Turns a sound message into an absurd one. The endpoint's and the filter's tests include this
//! file too.
//!
//! Only a few fields change, so the message still passes the first checks and its numbers reach
//! the arithmetic behind them. Fields are found through serde, so a new one is covered at once.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

/// Sets one number to an extreme, flips one flag, or empties or lengthens one list.
#[derive(Clone, Copy, Debug)]
pub struct Distortion {
    field: Index,
    extreme: u64,
}

pub fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(0xab5d),
        failure_persistence: None,
        ..ProptestConfig::with_cases(cases)
    }
}

pub fn distortions() -> impl Strategy<Value = Vec<Distortion>> {
    let edges = vec![
        0,
        1,
        u32::MAX.into(),
        u64::MAX / 2,
        1 << 63,
        u64::MAX - 1,
        u64::MAX,
    ];
    let magnitudes = (any::<u64>(), 0..64_u32).prop_map(|(bits, shift)| bits >> shift);
    let distortion = (
        any::<Index>(),
        prop_oneof![3 => select(edges), 1 => magnitudes],
    );
    vec(
        distortion.prop_map(|(field, extreme)| Distortion { field, extreme }),
        1..6,
    )
}

pub fn distort<T: Serialize + DeserializeOwned>(message: T, distortions: &[Distortion]) -> T {
    distortions.iter().fold(message, |message, distortion| {
        let sound = serde_json::to_value(&message).unwrap();
        let mut pointers = Vec::new();
        find_fields(&sound, "", &mut pointers);
        if pointers.is_empty() {
            return message;
        }
        let pointer = distortion.field.get(&pointers);
        let with = |extreme: u64| {
            let mut absurd = sound.clone();
            set(absurd.pointer_mut(pointer).unwrap(), extreme);
            serde_json::from_value(absurd)
        };
        let narrower = |_| with(distortion.extreme.min(u32::MAX.into()));
        with(distortion.extreme)
            .or_else(narrower)
            .unwrap_or(message)
    })
}

fn find_fields(value: &Value, pointer: &str, found: &mut Vec<String>) {
    match value {
        Value::Number(_) | Value::Bool(_) => found.push(pointer.to_owned()),
        // An id, which is no quantity.
        Value::Array(bytes) if bytes.iter().all(Value::is_number) => {}
        Value::Array(items) => {
            found.push(pointer.to_owned());
            for (index, item) in items.iter().enumerate() {
                find_fields(item, &format!("{pointer}/{index}"), found);
            }
        }
        Value::Object(fields) => {
            for (name, field) in fields {
                find_fields(field, &format!("{pointer}/{name}"), found);
            }
        }
        Value::Null | Value::String(_) => {}
    }
}

fn set(field: &mut Value, extreme: u64) {
    match field {
        Value::Bool(flag) => *flag = !*flag,
        Value::Array(items) if extreme == 0 => items.clear(),
        Value::Array(items) => items.extend_from_within(..),
        _ => *field = extreme.into(),
    }
}
