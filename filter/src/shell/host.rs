//! The host's clock, randomness and shared data, in the worker's terms.

use std::hash::{BuildHasher, RandomState};

use tidegate_abi::host;
use tidegate_protocol::Time;

use crate::{SharedData, Version};

/// A missing key accepts any version, and an existing one will not have this.
const NO_VERSION: u32 = u32::MAX;

pub fn clock() -> Time {
    Time(host::monotonic_nanos() / 1_000)
}

/// The standard library keys each of these hashers anew, from 128 bits of the host's randomness.
pub fn random() -> u64 {
    RandomState::new().hash_one(())
}

pub struct Host;

impl SharedData for Host {
    fn get(&mut self, key: &str) -> Option<(Vec<u8>, Version)> {
        host::shared_data(key).map(|(value, version)| (value, Version(version)))
    }

    fn swap(&mut self, key: &str, version: Option<Version>, value: &[u8]) -> bool {
        host::set_shared_data(key, value, version.map_or(NO_VERSION, |version| version.0))
    }
}
