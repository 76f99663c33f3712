//! Counts the threads on which a plugin runs.
//!
//! After a trap under `FAIL_OPEN`, Envoy lets that worker's requests past the filter for good, and
//! no metric of its own tells of it. The trapped root cannot either, but it stops answering the roll.

use serde::{Deserialize, Serialize};
use tidegate_protocol::{Digest, Span, Time};

use crate::store::{self, Found, SharedData, Stored};

/// Each root answers once in each of these, counted from the clock's zero.
const ROUND: Span = Span::from_secs(2);
/// A thread counts until it has missed all of so many, the one under way included.
const ROUNDS: usize = 3;

/// It belongs to the youngest edition that runs, so that draining roots do not stand in for its own.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Roll {
    edition: Digest,
    /// When that was configured.
    since: Time,
    /// When the latest round began, and the answers in it and in those before.
    began: Time,
    answers: [u16; ROUNDS],
}

impl Stored for Roll {
    fn horizon(&self) -> Time {
        self.began.max(self.since)
    }
}

impl Roll {
    fn move_on(&mut self, began: Time) {
        let rounds = ((began - self.began).0 / ROUND.0).min(ROUNDS as u64) as usize;
        self.answers.rotate_right(rounds);
        self.answers[..rounds].fill(0);
        self.began = self.began.max(began);
    }

    fn threads(&self) -> u16 {
        self.answers.into_iter().max().unwrap_or_default()
    }
}

/// One root's part in its plugin's roll.
#[derive(Debug)]
pub struct Attendee {
    key: String,
    edition: Digest,
    since: Time,
    next_round: Time,
}

impl Attendee {
    /// It touches no shared data until it first answers.
    pub fn new(plugin: &str, edition: Digest, now: Time) -> Self {
        Self {
            key: store::plugin_key(plugin, "roll"),
            edition,
            since: now,
            next_round: Time::default(),
        }
    }

    /// Answers once a round, unless a younger edition runs, and then tells how many threads do.
    pub fn answer(&mut self, data: &mut impl SharedData, now: Time) -> Option<u16> {
        if now < self.next_round {
            return None;
        }
        let began = Time(now.0 - now.0 % ROUND.0);
        self.next_round = began + ROUND;
        store::update(data, &self.key, now, |found: Found<Roll>| {
            let mut roll = found.value().unwrap_or_default();
            roll.move_on(began);
            if roll.edition != self.edition {
                if roll.since > self.since && roll.threads() > 0 {
                    return (None, None);
                }
                (roll.edition, roll.since, roll.answers[0]) = (self.edition, self.since, 0);
            }
            roll.answers[0] = roll.answers[0].saturating_add(1);
            (Some(roll), Some(roll.threads()))
        })?
    }

    /// Whether its edition is the one that the roll counts.
    pub fn is_counted(&self, data: &mut impl SharedData, now: Time) -> bool {
        store::read(data, &self.key, now).is_some_and(|roll: Roll| roll.edition == self.edition)
    }
}
