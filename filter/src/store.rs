//! The memory that a proxy's workers share, and how values are laid out in it.
//!
//! A value is one byte of [`LAYOUT`], then postcard. Readers ignore what follows, so a later
//! release may append fields; for anything else it must use new keys, since old and new modules
//! run side by side during an upgrade.

use std::collections::HashMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tidegate_protocol::{BudgetId, Digest};

const LAYOUT: u8 = 1;

/// Every lost race means that another worker got through, so this is only a backstop.
const ATTEMPTS: usize = 1_000;

/// Tells one write of a key from the next.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Version(pub u32);

/// A map with compare-and-swap, whose keys can never be removed.
pub trait SharedData {
    /// The value, if the key has ever been written.
    fn get(&mut self, key: &str) -> Option<(Vec<u8>, Version)>;

    /// Writes `value` if the key is still at `version`, or still missing if that is `None`.
    fn swap(&mut self, key: &str, version: Option<Version>, value: &[u8]) -> bool;
}

/// [`SharedData`] for workers that take turns on one thread.
#[derive(Clone, Debug, Default)]
pub struct Memory(pub HashMap<String, (Vec<u8>, Version)>);

impl SharedData for Memory {
    fn get(&mut self, key: &str) -> Option<(Vec<u8>, Version)> {
        self.0.get(key).cloned()
    }

    fn swap(&mut self, key: &str, version: Option<Version>, value: &[u8]) -> bool {
        match (self.0.get_mut(key), version) {
            (Some(held), Some(version)) if held.1 == version => {
                *held = (value.to_vec(), Version(version.0.wrapping_add(1)));
            }
            (None, _) => drop(self.0.insert(key.to_owned(), (value.to_vec(), Version(1)))),
            (Some(_), _) => return false,
        }
        true
    }
}

/// One plugin's keys. They come from its config alone, so requests cannot add to them.
#[derive(Clone, Debug)]
pub struct Keys {
    prefix: String,
    pub lease: String,
    pub schedule: String,
    pub inbox: String,
}

impl Keys {
    pub fn new(plugin: &str, fleet: &str) -> Self {
        let prefix = format!("tidegate/{}", Digest::of_value(&(plugin, fleet)));
        Self {
            lease: format!("{prefix}/lease"),
            schedule: format!("{prefix}/schedule"),
            inbox: format!("{prefix}/inbox"),
            prefix,
        }
    }

    pub fn bucket(&self, budget: BudgetId) -> String {
        format!("{}/bucket/{budget}", self.prefix)
    }
}

/// What was under a key.
pub enum Found<T> {
    Missing,
    /// Written by a release that this one cannot read.
    Unreadable,
    Value(T),
}

impl<T> Found<T> {
    pub fn value(self) -> Option<T> {
        match self {
            Self::Value(value) => Some(value),
            Self::Missing | Self::Unreadable => None,
        }
    }
}

pub fn decode<T: DeserializeOwned>(bytes: &[u8]) -> Found<T> {
    match bytes.split_first() {
        Some((&LAYOUT, rest)) => postcard::from_bytes(rest).map_or(Found::Unreadable, Found::Value),
        _ => Found::Unreadable,
    }
}

pub fn encode(value: &impl Serialize) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(64);
    bytes.push(LAYOUT);
    postcard::to_extend(value, bytes).unwrap_or_default()
}

/// Reads a key and writes what `change` makes of it, if anything. `None` means that another worker
/// wrote in between.
pub fn try_update<T: Serialize + DeserializeOwned, R>(
    data: &mut impl SharedData,
    key: &str,
    change: impl FnOnce(Found<T>) -> (Option<T>, R),
) -> Option<R> {
    let held = data.get(key);
    let (value, result) = change(held.as_ref().map_or(Found::Missing, |held| decode(&held.0)));
    let version = held.map(|(_, version)| version);
    value
        .is_none_or(|value| data.swap(key, version, &encode(&value)))
        .then_some(result)
}

/// Repeats [`try_update`] until it wins.
pub fn update<T: Serialize + DeserializeOwned, R>(
    data: &mut impl SharedData,
    key: &str,
    mut change: impl FnMut(Found<T>) -> (Option<T>, R),
) -> Option<R> {
    (0..ATTEMPTS).find_map(|_| try_update(data, key, &mut change))
}
