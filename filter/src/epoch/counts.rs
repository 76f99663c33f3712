//! Gathers the workers' counts in shared data, for the one that calls the endpoint.

use std::num::Saturating;

use serde::{Deserialize, Serialize};
use tidegate_protocol::origin::Responses;
use tidegate_protocol::wire::{Count, Counts, Waits};
use tidegate_protocol::{BudgetId, Digest, PerClass, Phase, Time};

use crate::plugin::Plugin;
use crate::request::Notes;
use crate::rows;
use crate::schedule::Schedule;
use crate::store::{self, Found, Keys, SharedData, Stored};

/// In id order.
pub type Rows<T> = Vec<(BudgetId, T)>;

/// What some workers have counted.
#[derive(Debug, Default)]
pub struct Counted {
    pub requests: Rows<PerClass<Count>>,
    pub waits: Rows<Waits>,
    pub responses: Rows<Responses>,
    pub notes: Notes,
    /// How many requests those were. Their counts are at their costs, which a response may yet correct.
    pub arrivals: u64,
}

impl Counted {
    fn has_counts(&self) -> bool {
        !self.requests.is_empty() || !self.responses.is_empty()
    }

    fn total(&self) -> u64 {
        // A config may have only quotas.
        let tallies = self.notes.quotas.iter().map(|(_, tally)| tally);
        let by_quotas = tallies.map(|it| it.admitted + it.refused + it.would_refuse);
        by_quotas.fold(self.arrivals, u64::max)
    }
}

/// What the workers have flushed since the last collection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Gathered {
    /// The flush that the last collection ended with.
    from: Time,
    requests: Rows<PerClass<Count>>,
    waits: Rows<Waits>,
    responses: Rows<Responses>,
    /// The requests that each edition of the config has had.
    editions: Vec<(Digest, Saturating<u64>)>,
}

/// What a collection found.
pub struct Collected {
    pub counts: Counts,
    pub waits: Rows<Waits>,
    pub editions: Vec<(Digest, Saturating<u64>)>,
}

impl Stored for Gathered {
    fn horizon(&self) -> Time {
        self.from
    }
}

/// Notes on clients have a key of their own, which a config without clients never touches.
impl Stored for Notes {
    fn horizon(&self) -> Time {
        Time::default()
    }
}

/// One worker's part in the gathering.
#[derive(Debug)]
pub struct Flusher {
    edition: Digest,
    /// When it last took its counts, and when it did before that.
    flushed: Time,
    flushed_before: Time,
    /// Counts that are not in shared data yet.
    unflushed: Counted,
    /// When to collect, should it hold the lease then.
    collect_at: Option<Time>,
}

impl Flusher {
    pub fn new(edition: Digest, now: Time) -> Self {
        Self {
            edition,
            flushed: now,
            flushed_before: now,
            unflushed: Counted::default(),
            collect_at: None,
        }
    }

    /// When it next wants the worker's counts.
    pub fn next_flush(&self, schedule: &Schedule) -> Time {
        schedule.flush_after(self.flushed)
    }

    /// When the other workers will have flushed too.
    pub fn next_collection(&self) -> Time {
        self.collect_at.unwrap_or(Time::NEVER)
    }

    pub fn has_unflushed(&self) -> bool {
        self.unflushed.has_counts() || !self.unflushed.notes.is_empty()
    }

    /// Ends an epoch's counting.
    pub fn end_epoch(&mut self, counted: Counted, schedule: &Schedule, now: Time) {
        let grace = Phase::Count as u64 - Phase::Flush as u64;
        self.collect_at = Some(now + schedule.epoch_length().percent(grace));
        self.flushed_before = std::mem::replace(&mut self.flushed, now);
        self.add(counted);
    }

    pub fn add(&mut self, counted: Counted) {
        if self.has_unflushed() {
            rows::add(&mut self.unflushed.requests, &counted.requests);
            rows::add(&mut self.unflushed.waits, &counted.waits);
            rows::add(&mut self.unflushed.responses, &counted.responses);
            self.unflushed.arrivals += counted.arrivals;
            self.unflushed.notes.merge(&counted.notes);
        } else {
            self.unflushed = counted;
        }
    }

    /// Gives up if another worker is doing the same, since merging again at once would delay requests.
    pub fn flush(&mut self, data: &mut impl SharedData, keys: &Keys, now: Time) {
        self.flush_counts(data, &keys.counts, now);
        let notes = &mut self.unflushed.notes;
        let add = |found: Found<Notes>| {
            let mut gathered = found.value().unwrap_or_default();
            gathered.merge(notes);
            (Some(gathered), ())
        };
        if !notes.is_empty() && store::try_update(data, &keys.notes, now, add).is_some() {
            *notes = Notes::default();
        }
    }

    fn flush_counts(&mut self, data: &mut impl SharedData, key: &str, now: Time) {
        let add = |found| {
            let mut gathered = open(found, self.flushed_before);
            rows::add(&mut gathered.requests, &self.unflushed.requests);
            rows::add(&mut gathered.waits, &self.unflushed.waits);
            rows::add(&mut gathered.responses, &self.unflushed.responses);
            rows::add(
                &mut gathered.editions,
                &[(self.edition, Saturating(self.unflushed.total()))],
            );
            (Some(gathered), ())
        };
        let has_any = self.unflushed.has_counts() || !self.unflushed.notes.quotas.is_empty();
        if has_any && store::try_update(data, key, now, add).is_some() {
            let Counted {
                requests,
                waits,
                responses,
                arrivals,
                ..
            } = &mut self.unflushed;
            (*requests, *waits, *responses, *arrivals) = Default::default();
        }
    }

    /// Whether it is time to collect. It says so once for each flush.
    pub fn is_collection_due(&mut self, now: Time) -> bool {
        self.collect_at.take_if(|at| *at <= now).is_some()
    }

    /// Takes all that the workers have flushed.
    pub fn collect(
        &self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        now: Time,
    ) -> Option<Collected> {
        let until = self.flushed;
        let collected = store::update(data, &plugin.keys.counts, now, |found| {
            let Gathered {
                from,
                requests,
                waits,
                responses,
                editions,
            } = open(found, until);
            let counts = Counts {
                from,
                until,
                unenforced: plugin.unenforced(requests.iter().map(|row| row.0)),
                budgets: requests,
                responses,
            };
            let collected = Collected {
                counts,
                waits,
                editions,
            };
            (Some(open(Found::Missing, until.max(from))), collected)
        });
        collected.filter(|collected| collected.counts.from < until)
    }
}

/// Takes all the notes that the workers have flushed.
pub fn collect_notes(data: &mut impl SharedData, keys: &Keys, now: Time) -> Notes {
    let notes = store::update(data, &keys.notes, now, |found: Found<Notes>| {
        let notes = found.value().unwrap_or_default();
        ((!notes.is_empty()).then(Notes::default), notes)
    });
    notes.unwrap_or_default()
}

fn open(found: Found<Gathered>, from: Time) -> Gathered {
    found.value().unwrap_or(Gathered {
        from,
        requests: Rows::new(),
        waits: Rows::new(),
        responses: Rows::new(),
        editions: Vec::new(),
    })
}
