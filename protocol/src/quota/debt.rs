//! What a client has yet to earn back.

use serde::{Deserialize, Serialize};

use super::{Allowance, Nanos};
use crate::Span;

/// Threads read the clock before they race for a tab, and regions date each other's spending a little
/// early. A client is forgiven this much, if it is under half a request.
const LEEWAY: Span = Span::from_millis(100);

/// So many requests, kept as the time at which they will have been earned. So it needs no upkeep.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Debt {
    /// When nothing will be left of it.
    pub clear_at: Nanos,
    /// The time in which one request is earned.
    pub interval: Nanos,
}

impl Debt {
    /// How long it has yet to run.
    pub fn owed(self, now: Nanos) -> Nanos {
        self.clear_at - now
    }

    /// The same in requests, rounded up.
    pub fn requests(self, now: Nanos) -> u64 {
        self.owed(now).0.div_ceil(self.interval.0.max(1))
    }

    /// The same in sixteenths of a request, rounded down, which is fine enough to rank tabs by.
    pub fn sixteenths(self, now: Nanos) -> u64 {
        (self.owed(now) * 16).count(self.interval)
    }

    /// As many requests, which from `now` on are earned at another `interval`.
    #[must_use]
    pub fn repaid_at(self, interval: Nanos, now: Nanos) -> Self {
        let mut clear_at = self.clear_at;
        if interval != self.interval && clear_at > now {
            let scaled = u128::from(self.owed(now).0) * u128::from(interval.0);
            let owed = scaled / u128::from(self.interval.0.max(1));
            clear_at = now + Nanos(owed.try_into().unwrap_or(u64::MAX));
        }
        Self { clear_at, interval }
    }

    /// As a request with that `allowance` finds it. A higher rate applies at once. A lower one
    /// applies only once a request is admitted, or a client that has dropped a tier might be shut out
    /// for years.
    #[must_use]
    pub fn under(self, allowance: Allowance, now: Nanos) -> Self {
        if self.clear_at > now && self.interval < allowance.interval {
            self
        } else {
            self.repaid_at(allowance.interval, now)
        }
    }

    /// Whether it is within a `burst`.
    pub fn fits(self, burst: u32, now: Nanos) -> bool {
        self.owed(now) <= self.most(burst)
    }

    /// How many more requests would be.
    pub fn room(self, burst: u32, now: Nanos) -> u64 {
        (self.most(burst) - self.owed(now)).count(self.interval)
    }

    /// Adds requests that came no earlier than `since`, and after all that it has. A negative `count`
    /// gives some back.
    pub fn add(&mut self, count: i64, since: Nanos) {
        let amount = self.interval * count.unsigned_abs();
        self.clear_at = match count {
            1.. => self.clear_at.max(since) + amount,
            _ => self.clear_at - amount,
        };
    }

    /// The same, for requests that may have come before some that it has. It may have been clear
    /// since then, so they count only for what that time cannot have earned.
    pub fn add_late(&mut self, count: i64, since: Nanos, now: Nanos) {
        let unearned = self.interval * count.unsigned_abs() - (now - since);
        match count {
            1.. => self.clear_at = self.clear_at.max(now) + unearned,
            _ => self.add(count, now),
        }
    }

    fn most(self, burst: u32) -> Nanos {
        self.interval * burst.into() + Nanos::from(LEEWAY).min(self.interval / 2)
    }
}
