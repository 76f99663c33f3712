//! Chooses the one worker of a proxy that calls the endpoint.
//!
//! Two that both believe they hold the lease do no harm, so it can be short.

use serde::{Deserialize, Serialize};
use tidegate_protocol::wire::ProxyId;
use tidegate_protocol::{Digest, Span, Time};

use crate::store::{self, Found, SharedData, Stored};

const LENGTH: Span = Span::from_millis(700);
const RENEW_AFTER: Span = Span::from_millis(200);
/// A worker that serves requests waits this much longer, so that the main thread, which serves
/// none, gets the lease if it is running.
const DEFERENCE: Span = Span::from_millis(120);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Lease {
    /// Chosen by the first holder, and kept through every edit and upgrade.
    proxy: ProxyId,
    holder: u64,
    until: Time,
    /// When the holder was configured, and with what.
    born: Time,
    config: Digest,
}

impl Stored for Lease {
    fn horizon(&self) -> Time {
        self.until
    }
}

/// One worker's bid for the lease.
#[derive(Debug)]
pub struct Candidate {
    id: u64,
    born: Time,
    config: Digest,
    /// Until when there is no need to look at the lease again.
    settled_until: Time,
    holds: Option<ProxyId>,
    pub serves_requests: bool,
}

impl Candidate {
    pub fn new(id: u64, born: Time, config: Digest) -> Self {
        Self {
            id,
            born,
            config,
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
        let deference = DEFERENCE * u64::from(self.serves_requests);
        let outcome = store::update(data, key, now, |found: Found<Lease>| match found.value() {
            Some(held) if !self.displaces(held, now - deference) => (None, (None, held.until)),
            held => {
                let lease = Lease {
                    proxy: held.map_or(ProxyId(self.id), |held| held.proxy),
                    holder: self.id,
                    until: now + LENGTH,
                    born: self.born,
                    config: self.config,
                };
                (Some(lease), (Some(lease.proxy), now + RENEW_AFTER))
            }
        });
        (self.holds, self.settled_until) = outcome.unwrap_or_default();
        self.holds
    }

    pub fn resign(&mut self, data: &mut impl SharedData, key: &str, now: Time) {
        if self.holds.take().is_some() {
            store::update(data, key, now, |found: Found<Lease>| {
                let own = found.value().filter(|lease| lease.holder == self.id);
                (own.map(|own| Lease { until: now, ..own }), ())
            });
        }
    }

    /// A replaced config lives on for as long as its last stream, so a newer one does not wait.
    fn displaces(&self, held: Lease, now: Time) -> bool {
        held.holder == self.id
            || held.until <= now
            || (held.config != self.config && held.born < self.born)
    }
}
