//! Counts of what the server has done, for metrics and logs.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use super::refusal::Refusal;

/// Counters that any task may raise.
#[derive(Default)]
pub struct Tally(Mutex<Totals>);

/// The counters since the start. Every label is a constant, so their number is bounded.
#[derive(Clone, Default)]
pub struct Totals {
    /// Genuine calls from proxies.
    pub proxy_calls: u64,
    /// Genuine calls from peers.
    pub peer_calls: u64,
    /// Calls made to peers.
    pub sent: u64,
    /// Those of them that failed.
    pub failed: u64,
    /// Refusals by reason, with the latest of each.
    pub refused: BTreeMap<&'static str, (u64, Refusal)>,
}

impl Tally {
    pub fn totals(&self) -> MutexGuard<'_, Totals> {
        self.0.lock().expect("a panic ends the process")
    }

    pub fn refused(&self, refusal: Refusal) {
        let mut totals = self.totals();
        let entry = totals.refused.entry(refusal.reason());
        let (count, latest) = entry.or_insert((0, refusal));
        (*count, *latest) = (*count + 1, refusal);
    }
}
