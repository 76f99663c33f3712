//! How a release adds to a message or a shared value, and still runs beside those before it.

use serde::{Deserialize, Deserializer, Serialize};

/// A message, and what a later release has appended to it. Earlier ones ignore that.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(bound(deserialize = "M: Deserialize<'de>, X: Deserialize<'de>"))]
pub struct Extended<M, X> {
    /// What every release reads.
    pub message: M,
    /// Absent if the sender does not know of it, or takes no part.
    #[serde(deserialize_with = "appended")]
    pub extension: Option<X>,
}

/// Reads a last field, which an earlier release did not write.
pub fn appended<'de, D: Deserializer<'de>, T: Deserialize<'de>>(
    deserializer: D,
) -> Result<Option<T>, D::Error> {
    Ok(Option::deserialize(deserializer).unwrap_or(None))
}
