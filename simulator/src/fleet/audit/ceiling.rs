//! Promise 1 for one budget, over every window at once.

use tidegate_allocator::Rate;
use tidegate_protocol::{Span, Time};

/// Tracks the window that ends now and is furthest above the rate. If that one keeps the promise,
/// so does every other that ends now.
#[derive(Clone, Copy, Debug, Default)]
pub struct Ceiling {
    rate: Rate,
    /// What any window may hold beyond the rate.
    margin: f64,
    since: Time,
    admitted: i64,
    /// What the window was allowed up to when the rate last changed in it.
    earned: (f64, Time),
}

/// A window in which too much was admitted.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Breach {
    pub since: Time,
    pub admitted: i64,
    pub allowed: f64,
}

impl Ceiling {
    /// Holds what follows to other terms. What was admitted within the old margin stays within bounds.
    pub fn set(&mut self, rate: Rate, margin: f64, now: Time) {
        let earned = self.earned_by(now);
        let used = (self.admitted as f64 - earned).max(0.0);
        let forgiven = (self.margin - margin).clamp(0.0, used);
        (self.rate, self.margin, self.earned) = (rate, margin, (earned + forgiven, now));
    }

    fn earned_by(&self, now: Time) -> f64 {
        self.earned.0 + requests(self.rate, now - self.earned.1)
    }

    /// Counts some requests or tokens. A negative `amount` gives some back.
    pub fn add(&mut self, amount: i64, now: Time) {
        if self.admitted as f64 <= self.earned_by(now) {
            (self.since, self.admitted, self.earned) = (now, 0, (0.0, now));
        }
        self.admitted += amount;
    }

    /// Counts a request of that `cost`. Exceptions add so much `extra` to the margin.
    pub fn admit(&mut self, cost: u32, extra: f64, now: Time) -> Result<(), Breach> {
        self.add(cost.into(), now);
        let allowed = self.earned_by(now) + self.margin + extra;
        if self.admitted as f64 <= allowed {
            return Ok(());
        }
        Err(Breach {
            since: self.since,
            admitted: self.admitted,
            allowed,
        })
    }
}

/// The requests that `rate` allows in `span`.
pub fn requests(rate: Rate, span: Span) -> f64 {
    rate.micro_rpm() as f64 * span.0 as f64 / 6e13
}

#[cfg(test)]
mod tests {
    use super::*;

    fn first_breach(millis: impl IntoIterator<Item = u64>) -> Option<Breach> {
        let mut ceiling = Ceiling::default();
        ceiling.set(Rate::from_rpm(60), 3.0, Time(0));
        let mut admit = |millis: u64| ceiling.admit(1, 0.0, Time(millis * 1_000));
        millis.into_iter().find_map(|millis| admit(millis).err())
    }

    #[test]
    fn a_burst_and_then_the_rate_is_within_it() {
        assert_eq!(first_breach([0, 0, 0, 1_000, 2_000, 3_000]), None);
    }

    #[test]
    fn a_quiet_hour_buys_no_larger_burst() {
        let breach = first_breach([0, 3_600_000, 3_600_000, 3_600_000, 3_600_000]);
        assert_eq!(
            breach.map(|b| (b.since, b.admitted)),
            Some((Time(3_600_000_000), 4))
        );
    }

    #[test]
    fn a_lower_rate_holds_from_when_it_is_set() {
        let mut ceiling = Ceiling::default();
        ceiling.set(Rate::from_rpm(6_000), 100.0, Time(0));
        assert!((0..100).all(|_| ceiling.admit(1, 0.0, Time(0)).is_ok()));
        ceiling.set(Rate::from_rpm(60), 3.0, Time(0));
        assert!(ceiling.admit(1, 0.0, Time(1_000_000)).is_ok());
        assert!(ceiling.admit(1, 0.0, Time(1_500_000)).is_err());
    }

    #[test]
    fn a_slight_excess_is_caught_in_the_end() {
        assert!(first_breach((0..300).map(|n| n * 990)).is_some());
    }
}
