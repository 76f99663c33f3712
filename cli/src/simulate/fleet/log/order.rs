//! Puts arrivals in order of time, in bounded memory.
//!
//! Envoy writes a line when a request ends but stamps its start, so a slow request comes late. A log
//! that fits in the window may be in any order, as when several pods' logs are joined.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;
use std::ops::RangeInclusive;

use super::Arrival;
use super::tally::Skip;

/// How many arrivals wait: 20 MB of them, and up to 160 MB where that is under `PATIENCE`.
const HELD: RangeInclusive<usize> = 500_000..=4_000_000;
/// One with its client and a quota is about five times the size.
const HELD_WITH_CLIENTS: RangeInclusive<usize> = 500_000..=1_000_000;
/// Envoy's default `stream_idle_timeout`, in microseconds.
const PATIENCE: i64 = 300_000_000;

pub struct Order {
    held: RangeInclusive<usize>,
    waiting: BinaryHeap<Reverse<Arrival>>,
    /// The time of the last to leave. None may come before it.
    passed: i64,
}

/// Arrivals sort by time, and then as the log has them.
impl Ord for Arrival {
    fn cmp(&self, other: &Self) -> Ordering {
        (self.micros, self.line).cmp(&(other.micros, other.line))
    }
}

impl PartialOrd for Arrival {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Arrival {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Arrival {}

impl Order {
    pub fn new(has_clients: bool) -> Self {
        Self::holding(if has_clients { HELD_WITH_CLIENTS } else { HELD })
    }

    fn holding(held: RangeInclusive<usize>) -> Self {
        Self {
            held,
            waiting: BinaryHeap::new(),
            passed: i64::MIN,
        }
    }

    /// Takes an arrival, and gives the earliest if that is due.
    ///
    /// At most one leaves for each that comes, so one wild time cannot empty the window.
    pub fn push(&mut self, arrival: Arrival) -> Result<Option<Arrival>, Skip> {
        let micros = arrival.micros;
        if micros < self.passed {
            return Err(Skip::Late);
        }
        self.waiting.push(Reverse(arrival));
        let is_old = |Reverse(first): &Reverse<Arrival>| micros - first.micros > PATIENCE;
        let room = if self.waiting.peek().is_some_and(is_old) {
            self.held.start()
        } else {
            self.held.end()
        };
        Ok((self.waiting.len() > *room).then(|| self.pop()).flatten())
    }

    /// Those that still wait, earliest first.
    pub fn drain(mut self) -> impl Iterator<Item = Arrival> {
        std::iter::from_fn(move || self.pop())
    }

    fn pop(&mut self) -> Option<Arrival> {
        let Reverse(first) = self.waiting.pop()?;
        self.passed = first.micros;
        Some(first)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The seconds that come out of a window of two to four, and those that are late.
    fn sorted(seconds: &[i64]) -> (Vec<i64>, Vec<i64>) {
        let (mut order, mut out, mut late) = (Order::holding(2..=4), Vec::new(), Vec::new());
        for &second in seconds {
            let arrival = Arrival {
                micros: second * 1_000_000,
                line: 0,
                budgeted: None,
                details: None,
                region: 0,
                client: None,
            };
            match order.push(arrival) {
                Ok(due) => out.extend(due),
                Err(_) => late.push(second),
            }
            assert!(order.waiting.len() <= 4);
        }
        out.extend(order.drain());
        (out.iter().map(|a| a.micros / 1_000_000).collect(), late)
    }

    #[test]
    fn a_dense_log_widens_the_window_up_to_its_bound() {
        let (out, late) = sorted(&[2, 3, 4, 5, 1, 6, 0]);
        assert_eq!((out, late), (vec![1, 2, 3, 4, 5, 6], vec![0]));
    }

    #[test]
    fn a_sparse_log_keeps_the_least_window() {
        let (out, late) = sorted(&[1_000, 2_000, 3_000, 1_500, 4_000, 500]);
        assert_eq!(out, [1_000, 1_500, 2_000, 3_000, 4_000]);
        assert_eq!(late, [500]);
    }

    #[test]
    fn a_time_far_ahead_makes_no_other_late() {
        let (out, late) = sorted(&[1, 9_999_999, 3, 2, 5, 4]);
        assert_eq!((out, late), (vec![1, 2, 3, 4, 5, 9_999_999], vec![]));
    }

    #[test]
    fn an_arrival_is_as_small_as_the_bound_assumes() {
        assert_eq!(size_of::<Arrival>(), 40);
    }
}
