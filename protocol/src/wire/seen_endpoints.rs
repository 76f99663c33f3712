//! How two endpoints that claim one region learn of each other: whoever talks to both tells each.

use serde::{Deserialize, Serialize};

use crate::{Span, Time};

/// One run of an endpoint. The older of two sorts first, and keeps the region.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Instance {
    /// Its wall clock when it started.
    pub started: Time,
    /// Random.
    pub nonce: u64,
}

/// Word that an instance was alive.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sighting {
    /// Who was heard from.
    pub instance: Instance,
    /// How long before this message, by its sender's monotonic clock.
    pub ago: Span,
}

/// Remembers the last two instances that spoke for one region.
#[derive(Clone, Copy, Debug, Default)]
pub struct SeenEndpoints {
    latest: Option<(Instance, Time)>,
    before: Option<(Instance, Time)>,
}

impl SeenEndpoints {
    /// Notes that `instance` spoke at `now`.
    pub fn saw(&mut self, instance: Instance, now: Time) {
        let replaced = self.latest.replace((instance, now));
        if replaced.is_some_and(|(other, _)| other != instance) {
            self.before = replaced;
        }
    }

    /// What to tell the region. The next message may reach either instance, so it names both.
    pub fn sightings(&self, now: Time) -> Vec<Sighting> {
        let recent = self.before.filter(|&(_, at)| now - at < Span::MINUTE);
        let both = recent
            .into_iter()
            .flat_map(|before| [Some(before), self.latest]);
        both.flatten()
            .map(|(instance, at)| Sighting {
                instance,
                ago: now - at,
            })
            .collect()
    }
}
