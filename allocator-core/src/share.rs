//! A fraction of a whole in fixed point.

use serde::{Deserialize, Deserializer, Serialize};

use crate::Rate;

/// A fraction from 0 to 1, counted in millionths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct Share(u32);

impl Share {
    /// Nothing.
    pub const NONE: Self = Self(0);
    /// The whole.
    pub const ALL: Self = Self(1_000_000);

    /// `None` if that would be more than the whole.
    pub const fn from_millionths(millionths: u32) -> Option<Self> {
        if millionths <= Self::ALL.0 {
            Some(Self(millionths))
        } else {
            None
        }
    }

    /// From 0 to 1,000,000.
    pub const fn millionths(self) -> u32 {
        self.0
    }

    /// `part / whole`, rounded down and clamped; nothing if `whole` is zero.
    pub const fn ratio(part: u64, whole: u64) -> Self {
        if whole == 0 {
            Self::NONE
        } else if part >= whole {
            Self::ALL
        } else {
            Self((part as u128 * Self::ALL.0 as u128 / whole as u128) as u32)
        }
    }

    /// This share of `whole`, rounded down.
    pub const fn of(self, whole: Rate) -> Rate {
        const ALL: u64 = Share::ALL.0 as u64;
        // In two parts, each product fits 64 bits, where dividing by a constant is a multiplication.
        let (whole, share) = (whole.micro_rpm(), self.0 as u64);
        Rate::from_micro_rpm(whole / ALL * share + whole % ALL * share / ALL)
    }

    /// The rate of which `part` is this share, rounded down.
    pub fn whole(self, part: Rate) -> Rate {
        part.scale(Self::ALL.0.into(), self.0.into())
    }

    /// This share of `whole` and the rest, which sum to `whole` exactly.
    pub fn cut(self, whole: Rate) -> [Rate; 2] {
        let part = self.of(whole);
        [part, whole - part]
    }
}

impl<'de> Deserialize<'de> for Share {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u32::deserialize(deserializer).map(|millionths| Self(millionths).min(Self::ALL))
    }
}
