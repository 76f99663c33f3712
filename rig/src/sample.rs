//! What clients saw.

use std::fmt;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use tidegate_protocol::Class;

/// How a request ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    /// With the origin's 200.
    Admitted,
    /// With 429.
    Refused,
    /// With another status, or none.
    Failed,
}

/// One request. The proxy decided on it at some moment between `sent` and `ended`.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    /// Where it went.
    pub proxy: SocketAddr,
    /// Its class.
    pub class: Class,
    /// When it left.
    pub sent: Instant,
    /// When its answer was whole, or it failed.
    pub ended: Instant,
    /// What came of it.
    pub outcome: Outcome,
}

/// Some requests.
#[derive(Clone, Debug, Default)]
pub struct Samples(Vec<Sample>);

impl Samples {
    /// Each of them.
    pub fn iter(&self) -> impl Iterator<Item = Sample> {
        self.0.iter().copied()
    }

    /// Those of one class.
    #[must_use]
    pub fn of(&self, class: Class) -> Self {
        self.iter().filter(|sample| sample.class == class).collect()
    }

    /// Those that went to any of `proxies`.
    #[must_use]
    pub fn at(&self, proxies: &[SocketAddr]) -> Self {
        self.iter()
            .filter(|sample| proxies.contains(&sample.proxy))
            .collect()
    }

    /// How many were admitted and answered within a second.
    pub fn prompt(&self) -> u64 {
        let is_prompt = |it: &Sample| {
            it.outcome == Outcome::Admitted && it.ended - it.sent <= Duration::from_secs(1)
        };
        self.iter().filter(is_prompt).count() as u64
    }

    /// The longest that a high request's answer took, or that no answer came. Under dense load, that
    /// is the longest that the machine kept a process from running. A best-effort flood's first
    /// requests are held, which is no stall.
    pub fn longest_stall(&self) -> Duration {
        let high = self.of(Class::High);
        let answers = high.iter().map(|sample| sample.ended - sample.sent);
        let silences = self.0.windows(2).map(|pair| pair[1].ended - pair[0].ended);
        answers.chain(silences).max().unwrap_or_default()
    }

    /// How many ended in each way.
    pub fn tally(&self) -> Tally {
        let count = |outcome| self.iter().filter(|s| s.outcome == outcome).count() as u64;
        Tally {
            admitted: count(Outcome::Admitted),
            refused: count(Outcome::Refused),
            failed: count(Outcome::Failed),
        }
    }
}

impl FromIterator<Sample> for Samples {
    fn from_iter<I: IntoIterator<Item = Sample>>(samples: I) -> Self {
        Self(samples.into_iter().collect())
    }
}

/// A count for each [`Outcome`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    /// Answered by the origin.
    pub admitted: u64,
    /// Answered with 429.
    pub refused: u64,
    /// Neither.
    pub failed: u64,
}

impl Tally {
    /// All that were offered.
    pub fn demand(self) -> u64 {
        self.admitted + self.refused + self.failed
    }

    /// The percentage of the demand that was admitted. Without demand it is NaN, which meets no target.
    pub fn served(self) -> f64 {
        100.0 * self.admitted as f64 / self.demand() as f64
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (admitted, refused, failed) = (self.admitted, self.refused, self.failed);
        write!(f, "{admitted} admitted, {refused} refused, {failed} failed")
    }
}
