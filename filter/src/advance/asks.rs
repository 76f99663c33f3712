//! A worker's calls for advances. Each worker makes its own, since a request can be released only
//! on its own thread.

use tidegate_protocol::wire::{Advance, Ask, ProxyAdvances, ProxyAsk, Receipt, Stamp};
use tidegate_protocol::{Span, Time};

use crate::callout::{CallError, Callout, Purpose, Ticket};
use crate::plugin::Plugin;
use crate::schedule::Schedule;

#[derive(Debug)]
pub struct Asker {
    id: u64,
    next_ask: Time,
    round_trip: Span,
}

impl Asker {
    pub fn new(id: u64) -> Self {
        Self {
            id,
            next_ask: Time::default(),
            round_trip: Span::ZERO,
        }
    }

    /// When it may next ask.
    pub fn due(&self) -> Time {
        self.next_ask
    }

    pub fn ask(
        &mut self,
        plugin: &Plugin,
        schedule: &Schedule,
        asks: Vec<Ask>,
        now: Time,
    ) -> Option<Callout> {
        let call = ProxyAsk {
            proxy: schedule.saving?.proxy,
            stamp: Stamp {
                sent: schedule.sync?.to_endpoint(now),
                sender: self.id,
            },
            asks,
        };
        let (body, receipt) = plugin.keyring().ok()?.sign(&call);
        let length = schedule.epoch_length();
        // A lost call is made again long before it times out.
        self.next_ask = now + (length / 25).max(self.round_trip * 2);
        Some(Callout {
            body,
            timeout: lifetime(schedule),
            ticket: Ticket {
                receipt,
                sent: now,
                purpose: Purpose::Advances(call.asks),
            },
        })
    }

    /// Reads the outcome of the call that left at `sent`.
    pub fn conclude(
        &mut self,
        plugin: &Plugin,
        schedule: &Schedule,
        (receipt, sent): (Receipt, Time),
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<Vec<Advance>, CallError> {
        let read = reply.and_then(|body| -> Result<ProxyAdvances, _> {
            let keyring = plugin.keyring()?;
            if now - sent > lifetime(schedule) {
                return Err(CallError::NoAnswer);
            }
            Ok(keyring.verify_reply::<ProxyAsk>(body, receipt)?)
        });
        if let Ok(reply) = &read
            && !reply.advances.is_empty()
        {
            self.round_trip = now - sent;
            self.next_ask = now + reply.pause.min(lifetime(schedule));
        }
        read.map(|reply| reply.advances)
    }
}

/// An advance that takes longer is dropped, so that what is in flight stays within promise 1's slack.
fn lifetime(schedule: &Schedule) -> Span {
    schedule.epoch_length() / 4
}
