//! The secret that a proxy with no key hashes its clients with.
//!
//! With a known one, a client could pick names that fall in one row of the table of tabs, and so
//! push its own spending out. Tabs outlast config edits, so the secret is kept in shared data too.

use serde::{Deserialize, Serialize};
use tidegate_protocol::Time;

use crate::store::{self, Found, SharedData, Stored};

#[derive(Serialize, Deserialize)]
struct Seed([u8; 16]);

impl Stored for Seed {
    fn horizon(&self) -> Time {
        Time::default()
    }
}

/// A plugin's seed for the life of the process, which is the `random` of the first root to ask.
pub fn seed(data: &mut impl SharedData, plugin: &str, random: [u8; 16], now: Time) -> [u8; 16] {
    let key = store::plugin_key(plugin, "seed");
    let kept = store::update(data, &key, now, |found: Found<Seed>| match found.value() {
        Some(Seed(seed)) => (None, seed),
        None => (Some(Seed(random)), random),
    });
    kept.unwrap_or(random)
}
