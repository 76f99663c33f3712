//! What clients saw: whether each request was admitted, and how long its proxy held it.

use std::collections::BTreeMap;
use std::ops::AddAssign;

use tidegate_protocol::Span;

/// Some requests that have had their verdicts. Each counts as one, whatever its cost.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Answers {
    requests: u64,
    refused: u64,
    /// How many of them were held, by their wait in milliseconds, rounded up.
    waits: BTreeMap<u64, u64>,
}

impl Answers {
    /// How many there were.
    pub fn requests(&self) -> u64 {
        self.requests
    }

    /// How many were over the limit.
    pub fn refused(&self) -> u64 {
        self.refused
    }

    /// How many were held for longer than so many whole `millis`, the refused ones included.
    pub fn waited_over(&self, millis: u64) -> u64 {
        self.waits.range(millis + 1..).map(|(_, count)| count).sum()
    }

    /// The wait that `percent` of them stayed within.
    pub fn wait_percentile(&self, percent: f64) -> Span {
        let beyond = (self.requests as f64 * (100.0 - percent) / 100.0) as u64;
        let mut longer = 0;
        let found = self.waits.iter().rev().find(|&(_, count)| {
            longer += count;
            longer > beyond
        });
        Span::from_millis(found.map_or(0, |(&millis, _)| millis))
    }

    pub(super) fn note(&mut self, is_admitted: bool, wait: Span) {
        self.requests += 1;
        self.refused += u64::from(!is_admitted);
        if wait > Span::ZERO {
            *self.waits.entry(wait.0.div_ceil(1_000)).or_default() += 1;
        }
    }
}

impl AddAssign<&Self> for Answers {
    fn add_assign(&mut self, other: &Self) {
        self.requests += other.requests;
        self.refused += other.refused;
        for (&millis, count) in &other.waits {
            *self.waits.entry(millis).or_default() += count;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_count_the_requests_that_did_not_wait() {
        let mut answers = Answers::default();
        let waits = [0; 97].into_iter().chain([1, 10_001, 300_000]);
        waits.for_each(|micros| answers.note(true, Span(micros)));
        let percentiles = [97.0, 98.0, 99.0, 100.0].map(|p| answers.wait_percentile(p).millis());
        assert_eq!(percentiles, [0, 1, 11, 300]);
        assert_eq!([0, 10].map(|millis| answers.waited_over(millis)), [3, 2]);
    }
}
