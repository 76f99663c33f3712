//! Short, stable stand-ins for names, so that records stay small and mean the same under any config.

use std::cmp::Ordering;
use std::fmt;

use serde::{Deserialize, Serialize};
use sha2::{Digest as _, Sha256};

macro_rules! hashed {
    ($(#[$doc:meta])* $name:ident, $int:ty) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
        pub struct $name([u8; size_of::<$int>()]);

        impl $name {
            /// The leading bytes of the SHA-256 of `content`.
            pub fn of(content: impl AsRef<[u8]>) -> Self {
                let hash = Sha256::digest(content);
                Self(std::array::from_fn(|i| hash[i]))
            }

            /// A number below `turns` that is always the same for this value, to spread work out.
            pub fn turn(self, turns: u64) -> u64 {
                u64::from(u16::from_le_bytes([self.0[0], self.0[1]])) % turns.max(1)
            }
        }

        /// The order of the bytes, but in one comparison: wasm would call `memcmp` for it.
        impl Ord for $name {
            fn cmp(&self, other: &Self) -> Ordering {
                <$int>::from_be_bytes(self.0).cmp(&<$int>::from_be_bytes(other.0))
            }
        }

        impl PartialOrd for $name {
            fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
                Some(self.cmp(other))
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.iter().try_for_each(|byte| write!(f, "{byte:02x}"))
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }
    };
}

hashed!(
    /// Stands for a budget's name.
    BudgetId,
    u64
);
hashed!(
    /// Stands for a region's name. A config in which two names collide is refused.
    RegionId,
    u32
);
hashed!(
    /// A fingerprint, to tell whether two parties hold the same thing.
    Digest,
    u64
);

impl From<BudgetId> for u64 {
    fn from(id: BudgetId) -> Self {
        Self::from_le_bytes(id.0)
    }
}

impl Digest {
    /// The fingerprint of a value's encoding.
    pub fn of_value(value: &impl Serialize) -> Self {
        Self::of(postcard::to_allocvec(value).unwrap_or_default())
    }
}
