//! Envoy's key-value store, which all the VMs of a process see.

use std::collections::BTreeMap;

/// Keys are never deleted, and every write gets a version that no key has had.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SharedData {
    entries: BTreeMap<String, (Vec<u8>, u32)>,
    writes: u32,
}

impl SharedData {
    /// Every key, in order. A module cannot list them.
    pub fn keys(&self) -> Vec<&str> {
        self.entries.keys().map(String::as_str).collect()
    }

    /// The size of all keys and values.
    pub fn bytes(&self) -> usize {
        let entries = self.entries.iter();
        entries
            .map(|(key, (value, _))| key.len() + value.len())
            .sum()
    }

    /// A value and its version.
    pub fn get(&self, key: &str) -> Option<(&[u8], u32)> {
        let (value, version) = self.entries.get(key)?;
        Some((value, *version))
    }

    /// Writes unless the key exists at another version than `cas`. A `cas` of 0 always writes.
    pub fn set(&mut self, key: &str, value: Vec<u8>, cas: u32) -> bool {
        let accepted = cas == 0 || self.get(key).is_none_or(|(_, version)| version == cas);
        if accepted {
            self.writes += 1;
            self.entries.insert(key.to_owned(), (value, self.writes));
        }
        accepted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn missing_key_accepts_any_cas_once() {
        let mut data = SharedData::default();
        assert!(data.set("key", vec![1], u32::MAX));
        assert!(!data.set("key", vec![2], u32::MAX));
        assert_eq!(data.get("key").unwrap().0, [1]);
    }

    #[test]
    fn write_without_a_cas_overwrites_and_outdates_readers() {
        let mut data = SharedData::default();
        data.set("key", vec![1], 0);
        let (_, read) = data.get("key").unwrap();
        assert!(data.set("key", vec![2], 0));
        assert!(!data.set("key", vec![3], read));
        let (_, read) = data.get("key").unwrap();
        assert!(data.set("key", vec![3], read));
    }
}
