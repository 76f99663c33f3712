//! A request rate in fixed point.

use core::fmt;
use core::iter::Sum;
use core::ops::{Add, AddAssign, Sub, SubAssign};
use core::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};

const DECIMALS: usize = 6;
const MICROS: u64 = 10_u64.pow(DECIMALS as u32);

/// Requests a minute, counted in millionths.
///
/// A rate is never above [`Rate::MAX`]: constructors clamp and arithmetic saturates.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
#[serde(transparent)]
pub struct Rate(u64);

impl Rate {
    /// No requests.
    pub const ZERO: Self = Self(0);
    /// 10¹⁰ rpm. It needs 54 bits, so its product with any `u64` fits a `u128` with room to add.
    pub const MAX: Self = Self(10_000_000_000 * MICROS);

    /// A whole number of requests a minute, clamped.
    pub const fn from_rpm(rpm: u64) -> Self {
        Self::from_micro_rpm(rpm.saturating_mul(MICROS))
    }

    /// Millionths of a request a minute, clamped.
    pub const fn from_micro_rpm(micro_rpm: u64) -> Self {
        if micro_rpm > Self::MAX.0 {
            Self::MAX
        } else {
            Self(micro_rpm)
        }
    }

    /// Millionths of a request a minute.
    pub const fn micro_rpm(self) -> u64 {
        self.0
    }

    /// `self × num / den`, rounded down and clamped; zero if `den` is.
    #[must_use]
    pub const fn scale(self, num: u64, den: u64) -> Self {
        match (self.wide() * num as u128).checked_div(den as u128) {
            Some(scaled) => Self::from_wide(scaled),
            None => Self::ZERO,
        }
    }

    pub(crate) const fn wide(self) -> u128 {
        self.0 as u128
    }

    pub(crate) const fn from_wide(micro_rpm: u128) -> Self {
        if micro_rpm > Self::MAX.wide() {
            Self::MAX
        } else {
            Self(micro_rpm as u64)
        }
    }
}

/// The sum of `rates` in micro-rpm, without the saturation that would break conservation.
pub(crate) fn exact_sum(rates: impl IntoIterator<Item = Rate>) -> u128 {
    rates.into_iter().map(Rate::wide).sum()
}

impl Add for Rate {
    type Output = Self;

    #[inline]
    fn add(self, other: Self) -> Self {
        Self::from_micro_rpm(self.0 + other.0)
    }
}

impl Sub for Rate {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl AddAssign for Rate {
    #[inline]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl SubAssign for Rate {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

impl Sum for Rate {
    fn sum<I: Iterator<Item = Self>>(rates: I) -> Self {
        rates.fold(Self::ZERO, Add::add)
    }
}

impl<'a> Sum<&'a Rate> for Rate {
    fn sum<I: Iterator<Item = &'a Self>>(rates: I) -> Self {
        rates.copied().sum()
    }
}

impl<'de> Deserialize<'de> for Rate {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        u64::deserialize(deserializer).map(Self::from_micro_rpm)
    }
}

/// Decimal rpm at full precision, without trailing zeros. Honours width and alignment.
impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = alloc::format!("{}.{:0DECIMALS$}", self.0 / MICROS, self.0 % MICROS);
        f.pad_integral(true, "", text.trim_end_matches('0').trim_end_matches('.'))
    }
}

impl fmt::Debug for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self} rpm")
    }
}

/// Decimal rpm, such as `1200` or `0.25`. Digits past the sixth decimal are dropped.
impl FromStr for Rate {
    type Err = ParseRateError;

    fn from_str(text: &str) -> Result<Self, ParseRateError> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let digits = || whole.bytes().chain(fraction.bytes());
        if digits().next().is_none() || !digits().all(|byte| byte.is_ascii_digit()) {
            return Err(ParseRateError::NotDecimal);
        }
        digits()
            .chain(core::iter::repeat(b'0'))
            .take(whole.len() + DECIMALS)
            .try_fold(0, |micro_rpm: u64, digit| {
                Some(micro_rpm * 10 + u64::from(digit - b'0')).filter(|&sum| sum <= Self::MAX.0)
            })
            .map(Self)
            .ok_or(ParseRateError::TooLarge)
    }
}

/// Why a text is no [`Rate`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ParseRateError {
    /// It is empty, or holds something other than digits and one point.
    NotDecimal,
    /// It is above [`Rate::MAX`].
    TooLarge,
}

impl fmt::Display for ParseRateError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NotDecimal => {
                f.write_str("expected requests a minute as a plain decimal, such as 1200 or 0.5")
            }
            Self::TooLarge => write!(f, "expected at most {} requests a minute", Rate::MAX),
        }
    }
}

impl core::error::Error for ParseRateError {}
