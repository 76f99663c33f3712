//! The memory that a proxy's workers share, and how values are laid out in it.
//!
//! A value is one byte of [`LAYOUT`], then postcard. Old and new modules run side by side during an
//! upgrade, so a value that changes its layout needs a new key. Those that follow from gossip have
//! the wire's version in theirs.

use std::collections::HashMap;

use serde::Serialize;
use serde::de::DeserializeOwned;
use tidegate_protocol::wire::VERSION;
use tidegate_protocol::{BudgetId, Class, Digest, Span, Time};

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
    pub counts: String,
    pub notes: String,
    pub unsent: String,
    pub caught_up: String,
}

impl Keys {
    pub fn new(plugin: &str, fleet: &str) -> Self {
        let prefix = format!("tidegate/{}", Digest::of_value(&(plugin, fleet)));
        Self {
            lease: format!("{prefix}/v{VERSION}/lease"),
            schedule: format!("{prefix}/v{VERSION}/schedule"),
            counts: format!("{prefix}/v{VERSION}/inbox"),
            notes: format!("{prefix}/v{VERSION}/clients"),
            unsent: format!("{prefix}/v{VERSION}/unsent"),
            caught_up: format!("{prefix}/v{VERSION}/caught-up"),
            prefix,
        }
    }

    /// Not of shared data: it is where a request keeps its note through an internal redirect.
    pub fn note(&self) -> String {
        format!("{}/note", self.prefix)
    }

    pub fn bucket(&self, budget: BudgetId) -> String {
        format!("{}/v{VERSION}/bucket/{budget}", self.prefix)
    }

    pub fn scores(&self, budget: BudgetId, class: Class) -> String {
        format!("{}/v{VERSION}/scores/{budget}/{class}", self.prefix)
    }

    /// A row's number completes it.
    pub fn tabs(&self) -> String {
        format!("{}/v{VERSION}/tabs/", self.prefix)
    }
}

/// A key that a plugin keeps whatever its config says, even if that cannot be read.
pub fn plugin_key(plugin: &str, name: &str) -> String {
    format!("tidegate/{}/{name}", Digest::of(plugin))
}

/// What was under a key.
pub enum Found<T> {
    Missing,
    /// Damaged, or written by a release that this one cannot read.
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

/// A value that is kept in shared data.
pub trait Stored: Serialize + DeserializeOwned {
    /// The latest time that it names.
    fn horizon(&self) -> Time;

    /// Whether its other numbers are ones that a worker could have written.
    fn is_in_range(&self) -> bool {
        true
    }
}

/// Shared data lasts as long as the process, so a value that no worker could have written might
/// keep out every request, plan or count for good. It counts as unreadable, and gets replaced.
fn decode<T: Stored>(bytes: &[u8], now: Time) -> Found<T> {
    let Some((&LAYOUT, rest)) = bytes.split_first() else {
        return Found::Unreadable;
    };
    let is_plausible = |value: &T| value.horizon() < now + Span::MINUTE && value.is_in_range();
    let value = postcard::from_bytes(rest).ok().filter(is_plausible);
    value.map_or(Found::Unreadable, Found::Value)
}

fn encode(value: &impl Stored) -> Vec<u8> {
    let mut bytes = Vec::with_capacity(64);
    bytes.push(LAYOUT);
    postcard::to_extend(value, bytes).unwrap_or_default()
}

/// What is under a key, if it can be read.
pub fn read<T: Stored>(data: &mut impl SharedData, key: &str, now: Time) -> Option<T> {
    decode(&data.get(key)?.0, now).value()
}

/// Reads a key and writes what `change` makes of it, if anything. `None` means that another worker
/// wrote in between.
pub fn try_update<T: Stored, R>(
    data: &mut impl SharedData,
    key: &str,
    now: Time,
    change: impl FnOnce(Found<T>) -> (Option<T>, R),
) -> Option<R> {
    let (bytes, version) = data.get(key).unzip();
    let (value, result) = change(bytes.map_or(Found::Missing, |bytes| decode(&bytes, now)));
    value
        .is_none_or(|value| data.swap(key, version, &encode(&value)))
        .then_some(result)
}

/// Repeats [`try_update`] until it wins.
pub fn update<T: Stored, R>(
    data: &mut impl SharedData,
    key: &str,
    now: Time,
    mut change: impl FnMut(Found<T>) -> (Option<T>, R),
) -> Option<R> {
    (0..ATTEMPTS).find_map(|_| try_update(data, key, now, &mut change))
}

/// The same, for a value that is changed in place. `change` says whether it made any. It finds
/// no bytes where the value is missing or of another layout.
pub fn update_bytes<R>(
    data: &mut impl SharedData,
    key: &str,
    mut change: impl FnMut(&mut Vec<u8>) -> (bool, R),
) -> Option<R> {
    (0..ATTEMPTS).find_map(|_| {
        let (bytes, version) = data.get(key).unzip();
        let mut bytes = bytes.unwrap_or_default();
        let is_readable = bytes.first() == Some(&LAYOUT);
        bytes.drain(..if is_readable { 1 } else { bytes.len() });
        let (is_changed, result) = change(&mut bytes);
        bytes.insert(0, LAYOUT);
        (!is_changed || data.swap(key, version, &bytes)).then_some(result)
    })
}

/// A worker's copy of a large value, which is decoded only when another worker has changed it.
///
/// It goes by the bytes, since the host does not tell a writer which version it wrote.
#[derive(Debug)]
pub struct Cached<T> {
    value: T,
    bytes: Option<Vec<u8>>,
}

impl<T: Stored + Clone> Cached<T> {
    /// Has `value` until a readable one is found.
    pub fn new(value: T) -> Self {
        Self { value, bytes: None }
    }

    pub fn get(&self) -> &T {
        &self.value
    }

    pub fn refresh(&mut self, data: &mut impl SharedData, key: &str, now: Time) {
        if let Some((bytes, _)) = data.get(key) {
            self.load(bytes, now);
        }
    }

    /// Applies `change`, which says whether it made any, to the shared value. One that is missing
    /// or unreadable starts as `fresh`.
    pub fn update(
        &mut self,
        data: &mut impl SharedData,
        key: &str,
        now: Time,
        fresh: impl Fn() -> T,
        mut change: impl FnMut(&mut T) -> bool,
    ) {
        for _ in 0..ATTEMPTS {
            let (bytes, version) = data.get(key).unzip();
            if !bytes.is_some_and(|bytes| self.load(bytes, now)) {
                *self = Self::new(fresh());
            }
            let mut value = self.value.clone();
            if !change(&mut value) {
                return;
            }
            let bytes = encode(&value);
            if data.swap(key, version, &bytes) {
                (self.value, self.bytes) = (value, Some(bytes));
                return;
            }
        }
    }

    /// Whether the copy is now what `bytes` hold.
    fn load(&mut self, bytes: Vec<u8>, now: Time) -> bool {
        if self.bytes.as_ref() != Some(&bytes) {
            let Found::Value(value) = decode(&bytes, now) else {
                return false;
            };
            (self.value, self.bytes) = (value, Some(bytes));
        }
        true
    }
}
