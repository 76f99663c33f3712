//! Counts the threads on which a plugin runs.
//!
//! After a trap under `FAIL_OPEN`, Envoy lets that worker's requests past the filter for good, and
//! no metric of its own shows that. So each root checks in every round, and a trapped one is missed.

use serde::{Deserialize, Serialize};
use tidegate_protocol::{Digest, Span, Time};

use crate::store::{self, Found, SharedData, Stored};

/// Each root checks in once in each round of this length, counted from the clock's zero.
const ROUND: Span = Span::from_secs(2);
/// A thread stops counting once it has missed so many rounds in a row.
const ROUNDS: usize = 3;

/// Only the newest running edition is counted, so that draining roots cannot hide a trapped one.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct CheckIns {
    edition: Digest,
    /// When that was configured.
    since: Time,
    /// When the latest round began, and the check-ins in it and in those before.
    began: Time,
    counts: [u16; ROUNDS],
}

impl Stored for CheckIns {
    fn horizon(&self) -> Time {
        self.began.max(self.since)
    }
}

impl CheckIns {
    fn move_on(&mut self, began: Time) {
        let rounds = ((began - self.began).0 / ROUND.0).min(ROUNDS as u64) as usize;
        self.counts.rotate_right(rounds);
        self.counts[..rounds].fill(0);
        self.began = self.began.max(began);
    }

    fn threads(&self) -> u16 {
        self.counts.into_iter().max().unwrap_or_default()
    }
}

/// One root's part in its plugin's count.
#[derive(Debug)]
pub struct ThreadCounter {
    key: String,
    edition: Digest,
    since: Time,
    next_round: Time,
}

impl ThreadCounter {
    /// It touches no shared data until it first checks in.
    pub fn new(plugin: &str, edition: Digest, now: Time) -> Self {
        Self {
            key: store::plugin_key(plugin, "roll"),
            edition,
            since: now,
            next_round: Time::default(),
        }
    }

    /// Checks in once a round, unless a younger edition runs, and then tells how many threads do.
    pub fn check_in(&mut self, data: &mut impl SharedData, now: Time) -> Option<u16> {
        if now < self.next_round {
            return None;
        }
        let began = Time(now.0 - now.0 % ROUND.0);
        self.next_round = began + ROUND;
        store::update(data, &self.key, now, |found: Found<CheckIns>| {
            let mut check_ins = found.value().unwrap_or_default();
            check_ins.move_on(began);
            if check_ins.edition != self.edition {
                if check_ins.since > self.since && check_ins.threads() > 0 {
                    return (None, None);
                }
                (check_ins.edition, check_ins.since, check_ins.counts[0]) =
                    (self.edition, self.since, 0);
            }
            check_ins.counts[0] = check_ins.counts[0].saturating_add(1);
            (Some(check_ins), Some(check_ins.threads()))
        })?
    }

    /// Whether its edition is the one that is being counted.
    pub fn is_counted(&self, data: &mut impl SharedData, now: Time) -> bool {
        store::read(data, &self.key, now)
            .is_some_and(|check_ins: CheckIns| check_ins.edition == self.edition)
    }
}
