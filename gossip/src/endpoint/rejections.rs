//! The latest calls on the proxies' path that were not served, to name in status.

use tidegate_protocol::Time;
use tidegate_protocol::wire::{ProxyRefusal, WireError};

use super::clock::Clock;

/// Such a call shows for so many epochs.
const SHOWN_EPOCHS: u64 = 5;

#[derive(Debug, Default)]
pub struct Rejections {
    signed: Option<(Rejection, Time)>,
    unverified: Option<(WireError, Time)>,
}

/// Why a call that was signed with the fleet's key was not served.
#[derive(Debug)]
pub enum Rejection {
    Unread(WireError),
    Refused(ProxyRefusal),
}

impl Rejections {
    pub fn note_refused(&mut self, refusal: ProxyRefusal, clock: Clock) {
        self.signed = Some((Rejection::Refused(refusal), clock.now.steady));
    }

    pub fn note_unread(&mut self, error: WireError, clock: Clock) {
        match error {
            // A scanner's noise must not hide a proxy's wrong key.
            WireError::Foreign | WireError::Kind => {}
            WireError::Signature | WireError::Version(_) | WireError::TooLarge => {
                self.unverified = Some((error, clock.now.steady));
            }
            WireError::Fleet | WireError::Malformed => {
                self.signed = Some((Rejection::Unread(error), clock.now.steady));
            }
        }
    }

    pub fn signed(&self, clock: Clock) -> Option<&Rejection> {
        recent(self.signed.as_ref(), clock)
    }

    /// Anyone can send such a call, so it is no problem.
    pub fn unverified(&self, clock: Clock) -> Option<&WireError> {
        recent(self.unverified.as_ref(), clock)
    }
}

fn recent<T>(latest: Option<&(T, Time)>, clock: Clock) -> Option<&T> {
    latest.and_then(|(why, at)| clock.is_within(SHOWN_EPOCHS, *at).then_some(why))
}
