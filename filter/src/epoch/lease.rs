//! Chooses the one worker of a proxy that calls the endpoint.
//!
//! Two that both believe they hold the lease do no harm, so it can be short.
//!
//! A replaced edition of the config lives on while its listener drains, and a rollback brings it back
//! with no sign but that it gets requests again. So a new edition takes the lease at once, and its
//! holder passes it on to any that then gets clearly more of the requests.

use std::num::Saturating;

use serde::{Deserialize, Serialize};
use tidegate_protocol::wire::ProxyId;
use tidegate_protocol::{Digest, Span, Time};

use crate::store::{self, Found, SharedData, Stored};

const LENGTH: Span = Span::from_millis(700);
const RENEW_AFTER: Span = Span::from_millis(200);
/// A worker that serves requests waits this much longer, so that the main thread, which serves
/// none, gets the lease if it is running.
const BUSY_DELAY: Span = Span::from_millis(120);
/// The holder of a lease that has been passed on, and not yet taken.
const NOBODY: u64 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Lease {
    /// Chosen by the first holder, and kept through every edit and upgrade.
    proxy: ProxyId,
    holder: u64,
    until: Time,
    /// When the holder's edition was configured, or had the lease passed to it.
    since: Time,
    edition: Digest,
}

impl Stored for Lease {
    fn horizon(&self) -> Time {
        self.until.max(self.since)
    }
}

/// One worker's bid for the lease.
#[derive(Debug)]
pub struct Candidate {
    id: u64,
    since: Time,
    edition: Digest,
    /// Until when there is no need to look at the lease again.
    settled_until: Time,
    holds: Option<ProxyId>,
    pub serves_requests: bool,
}

impl Candidate {
    pub fn new(id: u64, edition: Digest, now: Time) -> Self {
        Self {
            id,
            since: now,
            edition,
            settled_until: Time::default(),
            holds: None,
            serves_requests: false,
        }
    }

    /// Takes or renews the lease if it can. Its holder learns the proxy's id.
    pub fn bid(&mut self, data: &mut impl SharedData, key: &str, now: Time) -> Option<ProxyId> {
        if now < self.settled_until {
            return self.holds;
        }
        let delay = BUSY_DELAY * u64::from(self.serves_requests);
        let outcome = store::update(data, key, now, |found: Found<Lease>| {
            let held = found.value();
            if let Some(held) = held.filter(|held| held.edition == self.edition) {
                self.since = self.since.max(held.since);
            }
            match held {
                Some(held) if !self.displaces(held, now - delay) => {
                    // The successor may have stopped, so the old holder keeps calling until the
                    // lease is taken.
                    let holds = self.holds.filter(|_| held.holder == NOBODY);
                    (None, (holds, self.next_look(held, now)))
                }
                _ => {
                    let lease = Lease {
                        proxy: held.map_or(ProxyId(self.id), |held| held.proxy),
                        holder: self.id,
                        until: now + LENGTH,
                        since: self.since,
                        edition: self.edition,
                    };
                    (Some(lease), (Some(lease.proxy), now + RENEW_AFTER))
                }
            }
        });
        (self.holds, self.settled_until) = outcome.unwrap_or_default();
        self.holds
    }

    /// The other edition that should have the lease, given the requests that each got since `from`.
    pub fn successor(&self, requests: &[(Digest, Saturating<u64>)], from: Time) -> Option<Digest> {
        let own = requests
            .iter()
            .find(|&&(edition, _)| edition == self.edition);
        let own = own.map_or(0, |(_, count)| count.0);
        let &(busiest, most) = requests.iter().max_by_key(|(_, count)| count.0)?;
        (from >= self.since && most.0 > own.saturating_add(own / 4)).then_some(busiest)
    }

    pub fn pass_on(&self, data: &mut impl SharedData, key: &str, successor: Digest, now: Time) {
        self.give_up(data, key, now, |own| Lease {
            holder: NOBODY,
            until: now + LENGTH,
            since: now,
            edition: successor,
            ..own
        });
    }

    pub fn resign(&mut self, data: &mut impl SharedData, key: &str, now: Time) {
        self.give_up(data, key, now, |own| Lease { until: now, ..own });
        self.holds = None;
    }

    fn give_up(
        &self,
        data: &mut impl SharedData,
        key: &str,
        now: Time,
        leave: impl Fn(Lease) -> Lease,
    ) {
        if self.holds.is_some() {
            store::update(data, key, now, |found: Found<Lease>| {
                let own = found.value().filter(|lease| lease.holder == self.id);
                (own.map(&leave), ())
            });
        }
    }

    fn displaces(&self, held: Lease, now: Time) -> bool {
        let is_meant_for_it = if held.edition == self.edition {
            held.holder == NOBODY
        } else {
            held.since < self.since
        };
        is_meant_for_it || held.holder == self.id || held.until <= now
    }

    /// Another edition may pass the lease on at any moment.
    fn next_look(&self, held: Lease, now: Time) -> Time {
        if held.edition == self.edition {
            held.until
        } else {
            held.until.min(now + RENEW_AFTER)
        }
    }
}
