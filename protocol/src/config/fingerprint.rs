//! Tells whether two texts hold the same config, after a control plane has rewritten one.

use std::fmt;

use serde::de::{Deserialize, Deserializer, Error, MapAccess, SeqAccess, Visitor};

/// A number that every spelling of one JSON value shares: spaces, escapes, the order of keys and
/// the form of numbers play no part. It is 0 for what is not JSON, and small enough for a gauge.
pub fn fingerprint(json: &[u8]) -> u32 {
    serde_json::from_slice(json).map_or(0, |Mark(mark)| (mark >> 32) as u32)
}

/// `doctor` compares its own with the gauges of modules of any release, so the mixing never changes.
#[derive(Clone, Copy)]
struct Mark(u64);

impl Mark {
    fn and(self, word: u64) -> Self {
        let mixed = (self.0 ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
        Self(mixed ^ (mixed >> 29))
    }
}

impl<'de> Deserialize<'de> for Mark {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Marker)
    }
}

/// Each type of value begins from a number of its own.
struct Marker;

impl<'de> Visitor<'de> for Marker {
    type Value = Mark;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JSON")
    }

    fn visit_unit<E: Error>(self) -> Result<Mark, E> {
        Ok(Mark(1 << 8))
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<Mark, E> {
        Ok(Mark(2 << 8).and(value.into()))
    }

    fn visit_f64<E: Error>(self, value: f64) -> Result<Mark, E> {
        Ok(Mark(3 << 8).and(value.to_bits().rotate_left(32)))
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<Mark, E> {
        self.visit_f64(value as f64)
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<Mark, E> {
        self.visit_f64(value as f64)
    }

    fn visit_str<E: Error>(self, text: &str) -> Result<Mark, E> {
        Ok(text.bytes().map(u64::from).fold(Mark(4 << 8), Mark::and))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Mark, A::Error> {
        let mut all = Mark(5 << 8);
        while let Some(Mark(item)) = items.next_element()? {
            all = all.and(item);
        }
        Ok(all)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Mark, A::Error> {
        let mut sum = 0_u64;
        while let Some((Mark(key), Mark(value))) = entries.next_entry()? {
            sum = sum.wrapping_add(Mark(0).and(key).and(value).0);
        }
        Ok(Mark(6 << 8).and(sum))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::fingerprint;

    #[test]
    fn spelling_plays_no_part() {
        assert_eq!(
            fingerprint(br#"{"rpm": 6000, "body": ["<b>", 0.75]}"#),
            fingerprint(br#"{"body":["\u003cb\u003e",7.5e-1],"rpm":6e+03}"#),
        );
    }

    #[test]
    fn every_other_difference_does() {
        let texts = [
            r#"{"a": 1, "b": 2}"#,
            r#"{"a": 2, "b": 1}"#,
            r#"{"a": 1, "b": "2"}"#,
            r#"{"a": 1, "b": [2]}"#,
            r#"{"a": 1, "b": [2, 3]}"#,
            r#"{"a": 1, "b": [3, 2]}"#,
            r#"{"a": 1, "b": true}"#,
            r#"{"a": 1, "b": false}"#,
            r#"{"a": 1, "b": null}"#,
            r#"{"a": "b"}"#,
            r#"{"b": "a"}"#,
            r#"{"a": 1"#,
        ];
        let marks = BTreeSet::from(texts.map(|text| fingerprint(text.as_bytes())));
        assert_eq!(marks.len(), texts.len());
    }
}
