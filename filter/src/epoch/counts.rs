//! Gathers the workers' counts in shared data, for the one that calls the endpoint.

use serde::{Deserialize, Serialize};
use tidegate_protocol::wire::{Count, Counts};
use tidegate_protocol::{BudgetId, PerClass, Phase, Time};

use crate::schedule::Schedule;
use crate::store::{self, Found, SharedData, Stored};

/// In id order.
pub type Rows = Vec<(BudgetId, PerClass<Count>)>;

/// What the workers have flushed since the last collection.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Gathered {
    /// The flush that the last collection ended with.
    from: Time,
    rows: Rows,
}

impl Stored for Gathered {
    fn horizon(&self) -> Time {
        self.from
    }
}

/// One worker's part in the gathering.
#[derive(Debug)]
pub struct Flusher {
    /// When it last took its counts, and when it did before that.
    flushed: Time,
    flushed_before: Time,
    /// Counts that are not in shared data yet.
    unflushed: Rows,
    /// When to collect, should it hold the lease then.
    collect_at: Option<Time>,
}

impl Flusher {
    pub fn new(now: Time) -> Self {
        Self {
            flushed: now,
            flushed_before: now,
            unflushed: Rows::new(),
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
        !self.unflushed.is_empty()
    }

    /// Ends an epoch's counting, in which the worker counted `rows`.
    pub fn end_epoch(&mut self, rows: Rows, schedule: &Schedule, now: Time) {
        let grace = Phase::Count as u64 - Phase::Flush as u64;
        self.collect_at = Some(now + schedule.epoch_length().percent(grace));
        self.flushed_before = std::mem::replace(&mut self.flushed, now);
        self.add(rows);
    }

    pub fn add(&mut self, rows: Rows) {
        if self.unflushed.is_empty() {
            self.unflushed = rows;
        } else {
            merge(&mut self.unflushed, &rows);
        }
    }

    /// Gives up if another worker is doing the same, since merging again at once would delay requests.
    pub fn flush(&mut self, data: &mut impl SharedData, key: &str, now: Time) {
        let add = |found| {
            let mut gathered = open(found, self.flushed_before);
            merge(&mut gathered.rows, &self.unflushed);
            (Some(gathered), ())
        };
        if self.has_unflushed() && store::try_update(data, key, now, add).is_some() {
            self.unflushed = Rows::new();
        }
    }

    /// Whether it is time to collect. It says so once for each flush.
    pub fn is_collection_due(&mut self, now: Time) -> bool {
        self.collect_at.take_if(|at| *at <= now).is_some()
    }

    /// Takes all that the workers have flushed.
    pub fn collect(&self, data: &mut impl SharedData, key: &str, now: Time) -> Option<Counts> {
        let until = self.flushed;
        let collected = store::update(data, key, now, |found| {
            let Gathered { from, rows } = open(found, until);
            let counts = Counts {
                from,
                until,
                budgets: rows,
            };
            (Some(open(Found::Missing, until.max(from))), counts)
        });
        collected.filter(|counts| counts.from < counts.until)
    }
}

fn merge(rows: &mut Rows, more: &Rows) {
    rows.extend(more);
    rows.sort_by_key(|&(id, _)| id);
    rows.dedup_by(|(id, later), (kept, sum)| {
        if id == kept {
            sum.high += later.high;
            sum.best_effort += later.best_effort;
        }
        id == kept
    });
}

fn open(found: Found<Gathered>, from: Time) -> Gathered {
    found.value().unwrap_or(Gathered {
        from,
        rows: Rows::new(),
    })
}
