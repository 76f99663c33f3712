//! Time as quotas need it: fine enough for the fastest, and reaching far enough back for the slowest.

use std::ops::{Add, Div, Mul, Sub};

use serde::{Deserialize, Serialize};

use crate::{Span, Time};

/// Spending may be older than the machine's monotonic clock, so readings start a century after zero.
const CLOCK_ZERO: Span = Span::from_secs(100 * 365 * 86_400);
const MILLISECOND: i64 = 1_000_000;

/// A reading of a clock or a length of time. It saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Nanos(pub u64);

/// An instant in a message: so many milliseconds before the message, or after it if negative.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Age(pub i64);

impl Nanos {
    /// How many whole `parts` fit in it.
    pub fn count(self, part: Self) -> u64 {
        self.0 / part.0.max(1)
    }

    /// How old this reading is `now`. It is rounded up, so that nothing is dated too late.
    pub fn age(self, now: Self) -> Age {
        let ahead = self.0.wrapping_sub(now.0).cast_signed();
        Age(-ahead.div_euclid(MILLISECOND))
    }
}

impl Age {
    /// The reading that was so old `then`.
    pub fn before(self, then: Nanos) -> Nanos {
        Nanos((then.0).saturating_add_signed(self.0.saturating_mul(-MILLISECOND)))
    }
}

impl From<Time> for Nanos {
    fn from(time: Time) -> Self {
        Self((time + CLOCK_ZERO).0) * 1_000
    }
}

impl From<Span> for Nanos {
    fn from(span: Span) -> Self {
        Self(span.0) * 1_000
    }
}

/// Rounded up.
impl From<Nanos> for Span {
    fn from(nanos: Nanos) -> Self {
        Self(nanos.0.div_ceil(1_000))
    }
}

impl Add for Nanos {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Sub for Nanos {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Nanos {
    type Output = Self;

    fn mul(self, times: u64) -> Self {
        Self(self.0.saturating_mul(times))
    }
}

impl Div<u64> for Nanos {
    type Output = Self;

    fn div(self, parts: u64) -> Self {
        Self(self.0 / parts.max(1))
    }
}
