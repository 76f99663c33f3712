//! Counts of what the server has done, for metrics and logs.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard};

use super::rejection::Rejection;

/// Counters that any task may raise.
#[derive(Default)]
pub struct Counters(Mutex<Totals>);

/// The counters since the start. Every label is a constant, so their number is bounded.
#[derive(Clone, Default)]
pub struct Totals {
    /// Genuine calls from proxies.
    pub proxy_calls: u64,
    /// Genuine calls from peers.
    pub peer_calls: u64,
    /// Genuine heartbeats from twins.
    pub twin_calls: u64,
    /// Calls made to peers.
    pub sent: Outcomes,
    /// Calls passed on to a twin.
    pub relayed: Outcomes,
    /// Rejections by reason, with the latest of each.
    pub rejected: BTreeMap<&'static str, (u64, Rejection)>,
}

/// How some calls ended.
#[derive(Clone, Copy, Default)]
pub struct Outcomes {
    pub answered: u64,
    pub failed: u64,
}

impl Outcomes {
    pub fn count(&mut self, was_answered: bool) {
        self.answered += u64::from(was_answered);
        self.failed += u64::from(!was_answered);
    }
}

impl Counters {
    pub fn totals(&self) -> MutexGuard<'_, Totals> {
        self.0.lock().expect("a panic ends the process")
    }

    pub fn rejected(&self, rejection: Rejection) {
        let mut totals = self.totals();
        let entry = totals.rejected.entry(rejection.reason());
        let (count, latest) = entry.or_insert((0, rejection));
        (*count, *latest) = (*count + 1, rejection);
    }
}
