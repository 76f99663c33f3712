//! Time as plain numbers, so that it can be stored, sent and faked. All arithmetic saturates.

use std::ops::{Add, Div, Mul, Sub};
use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A reading of some clock, in microseconds. Only readings of one clock can be compared.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Time(pub u64);

/// A length of time, in microseconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Span(pub u64);

/// The number of a decision cycle: the endpoint's wall clock divided by the epoch's length.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Epoch(pub u64);

impl Time {
    /// Later than any reading.
    pub const NEVER: Self = Self(u64::MAX);

    /// How far this reading is past `other`, in microseconds; negative if it is before it.
    pub fn ahead_of(self, other: Self) -> i64 {
        self.0.wrapping_sub(other.0).cast_signed()
    }

    /// The same instant on a clock that is `micros` ahead.
    pub fn shifted(self, micros: i64) -> Self {
        Self(self.0.saturating_add_signed(micros))
    }
}

impl Span {
    /// No time.
    pub const ZERO: Self = Self(0);
    /// One second.
    pub const SECOND: Self = Self::from_secs(1);
    /// One minute.
    pub const MINUTE: Self = Self::from_secs(60);

    /// The units in which rates are shown, with their seconds.
    pub const UNITS: [(&str, u64); 6] = [
        ("s", 1),
        ("min", 60),
        ("h", 3_600),
        ("day", 86_400),
        ("week", 604_800),
        ("month", 2_630_016),
    ];

    /// So many milliseconds.
    pub const fn from_millis(millis: u64) -> Self {
        Self(millis.saturating_mul(1_000))
    }

    /// So many seconds.
    pub const fn from_secs(secs: u64) -> Self {
        Self(secs.saturating_mul(1_000_000))
    }

    /// Reads a length of time as every config field and flag writes it: `250ms`, `.5s`, `1m 30s`.
    /// Case does not matter, and only zero needs no unit.
    pub fn parse(text: &str) -> Option<Self> {
        let text = text.trim().to_ascii_lowercase();
        let zero = if text.starts_with('.') { "0" } else { "" };
        let duration = humantime::parse_duration(&[zero, &text].concat());
        duration.ok().map(Self::from)
    }

    /// The same the other way, like `1m 30s`.
    pub fn spoken(self) -> String {
        humantime::format_duration(self.into()).to_string()
    }

    /// Whole milliseconds, rounded down.
    pub const fn millis(self) -> u64 {
        self.0 / 1_000
    }

    /// So many hundredths of this span.
    pub const fn percent(self, hundredths: u64) -> Self {
        Self(self.0.saturating_mul(hundredths) / 100)
    }
}

impl Epoch {
    /// The length of an epoch unless the endpoint is told otherwise.
    pub const DEFAULT_LENGTH: Span = Span::SECOND;
    /// The shortest epoch that leaves room for the messages in it.
    pub const MIN_LENGTH: Span = Span::from_millis(500);
    /// The longest epoch, which is the paper's.
    pub const MAX_LENGTH: Span = Span::from_secs(10);

    /// Reads the value of an `--epoch` flag.
    pub fn parse_length(text: &str) -> Result<Span, String> {
        let [least, most] = [Self::MIN_LENGTH, Self::MAX_LENGTH];
        let length = Span::parse(text).filter(|length| (least..=most).contains(length));
        let [least, most] = [least, most].map(Duration::from);
        length.ok_or_else(|| format!("give a length from {least:?} to {most:?}, with its unit"))
    }

    /// The epoch that `time` falls in.
    pub fn at(time: Time, length: Span) -> Self {
        Self(time.0.checked_div(length.0).unwrap_or(0))
    }

    /// When this epoch begins.
    pub fn start(self, length: Span) -> Time {
        Time(self.0.saturating_mul(length.0))
    }
}

macro_rules! saturating {
    ($($left:ident $trait:ident::$method:ident $right:ident = $out:ident by $op:ident;)*) => {$(
        impl $trait<$right> for $left {
            type Output = $out;

            fn $method(self, other: $right) -> $out {
                $out(self.0.$op(other.into()))
            }
        }
    )*};
}

saturating! {
    Time Add::add Span = Time by saturating_add;
    Time Sub::sub Span = Time by saturating_sub;
    Time Sub::sub Time = Span by saturating_sub;
    Span Add::add Span = Span by saturating_add;
    Span Sub::sub Span = Span by saturating_sub;
    Span Mul::mul u64 = Span by saturating_mul;
    Span Div::div u64 = Span by saturating_div;
    Epoch Add::add u64 = Epoch by saturating_add;
    Epoch Sub::sub u64 = Epoch by saturating_sub;
}

impl From<Time> for u64 {
    fn from(time: Time) -> Self {
        time.0
    }
}

impl From<Span> for u64 {
    fn from(span: Span) -> Self {
        span.0
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        Self(duration.as_micros().try_into().unwrap_or(u64::MAX))
    }
}

impl From<Span> for Duration {
    fn from(span: Span) -> Self {
        Self::from_micros(span.0)
    }
}
