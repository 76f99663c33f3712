//! How a proxy's gossip is doing, for its metrics.

use tidegate_protocol::wire::Stage;
use tidegate_protocol::{Span, Time};

use crate::callout::CallError;
use crate::schedule::Schedule;

/// What the proxy's slices rest on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// A plan for this epoch or the last.
    Planned = 0,
    /// Its last plan's part of the plain stake.
    Fallback = 1,
    /// A guess, because it has never had a plan.
    Provisional = 2,
}

/// How the proxy's gossip is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Health {
    /// How long since the endpoint last took a call.
    pub age: Span,
    /// What the slices rest on.
    pub standing: Standing,
    /// The HTTP error that the latest call got. An endpoint cannot tell a proxy with the wrong key
    /// from a stranger, so this is the only sign of one that can be trusted.
    pub http_error: Option<u16>,
}

impl Health {
    /// Of a proxy whose endpoint was last `heard` then.
    pub(super) fn of(
        schedule: &Schedule,
        heard: Time,
        failure: Option<&CallError>,
        now: Time,
    ) -> Self {
        let term = schedule.at(now);
        Self {
            age: now - heard,
            http_error: match failure {
                Some(&CallError::Status(status)) => Some(status),
                _ => None,
            },
            standing: match term.stage(now) {
                _ if !term.is_planned() => Standing::Provisional,
                Stage::Fallback => Standing::Fallback,
                Stage::Planned | Stage::Bridge => Standing::Planned,
            },
        }
    }
}
