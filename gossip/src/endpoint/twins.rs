//! A region's other endpoint, when it runs a standby.
//!
//! The two exchange heartbeats. The younger seals nothing, and passes on to the older whatever
//! reaches it. Should they lose each other, the proxies and peers that reach both still tell each of
//! the other.

use tidegate_protocol::status::State;
use tidegate_protocol::wire::{Heartbeat, Instance, ProxyCall, Sighting, is_call};
use tidegate_protocol::{Span, Time};

use super::clock::Clock;
use super::{Endpoint, Now};

/// A twin that has not answered for so many epochs is missed.
const MISSED_EPOCHS: u64 = 5;

#[derive(Debug, Default)]
pub struct Twins {
    /// For each address, who last answered there, and when that call left.
    answers: Vec<Option<(Instance, Time)>>,
    is_due: bool,
}

impl Twins {
    pub fn new(addresses: usize) -> Self {
        Self {
            answers: vec![None; addresses],
            is_due: true,
        }
    }

    pub fn begin_round(&mut self) {
        self.is_due = true;
    }

    /// The addresses to send a heartbeat to now.
    pub fn calls(&mut self) -> std::ops::Range<usize> {
        0..self.answers.len() * usize::from(std::mem::take(&mut self.is_due))
    }

    /// The others that have answered within so many `epochs`, each with its address.
    fn others(
        &self,
        own: Instance,
        epochs: u64,
        clock: Clock,
    ) -> impl Iterator<Item = (Instance, usize)> {
        let answers = self.answers.iter().zip(0..);
        answers.filter_map(move |(&answer, address)| {
            let (instance, at) = answer?;
            (instance != own && clock.is_within(epochs, at)).then_some((instance, address))
        })
    }
}

impl Endpoint {
    /// Gives it so many addresses at which the region's endpoints are to be found. One may be its own.
    ///
    /// They follow the peers in a [`Dispatch`](super::Dispatch)'s index.
    #[must_use]
    pub fn with_twins(mut self, addresses: usize) -> Self {
        self.twins = Twins::new(addresses);
        self
    }

    /// The twin, counted from 0, that should be given a call's `body` in place of this endpoint.
    /// If it gives no answer, handle the call here. A call with a handover is from after it stopped.
    pub fn relay(&self, now: Now, body: &[u8]) -> Option<usize> {
        let has_handover = || {
            let call = self.settings.keyring.verify::<ProxyCall>(body);
            call.is_ok_and(|(call, _)| call.savings.is_some_and(|it| it.handover.is_some()))
        };
        let elder = self.elder_twin(self.lifecycle.clock(now));
        elder.filter(|_| !is_call::<Heartbeat>(body) && !has_handover())
    }

    /// Whether an older endpoint serves the region, so that callers do better to try again there.
    pub fn has_stepped_down(&self, now: Now) -> bool {
        self.lifecycle.state(now) == State::SteppedDown
    }

    pub(super) fn elder_twin(&self, clock: Clock) -> Option<usize> {
        let own = self.lifecycle.instance();
        let others = self.twins.others(own, 1, clock);
        let (oldest, address) = others.filter(|it| self.lifecycle.is_rival(it.0)).min()?;
        (oldest < own).then_some(address)
    }

    /// Whether a twin has answered lately. `None` if the endpoint was given none.
    pub(super) fn has_twin(&self, clock: Clock) -> Option<bool> {
        let mut others = (self.twins).others(self.lifecycle.instance(), MISSED_EPOCHS, clock);
        (!self.twins.answers.is_empty()).then(|| others.next().is_some())
    }

    pub(super) fn heartbeat(&self, now: Now) -> Heartbeat {
        Heartbeat {
            region: self.region,
            instance: self.lifecycle.instance(),
            sent: now.wall,
            is_serving: self.lifecycle.is_serving(now),
        }
    }

    /// Takes a twin's call. Its own time dates it, so a replay adds nothing.
    pub(super) fn answer_twin(&mut self, beat: Heartbeat, clock: Clock) -> Heartbeat {
        let reply = self.heartbeat(clock.now);
        if beat.region == self.region && clock.is_near(beat.sent) {
            self.note_twin(beat, clock.now.wall - beat.sent, clock.now);
        }
        reply
    }

    /// Takes the reply to the heartbeat that left for an `address` at `sent`.
    pub(super) fn hear_twin(&mut self, address: usize, sent: Time, beat: Heartbeat, now: Now) {
        if beat.region == self.region {
            let answer = &mut self.twins.answers[address];
            if answer.is_none_or(|(_, before)| before <= sent) {
                *answer = Some((beat.instance, sent));
            }
            self.note_twin(beat, now.steady - sent, now);
        }
    }

    fn note_twin(
        &mut self,
        Heartbeat {
            instance,
            is_serving,
            ..
        }: Heartbeat,
        ago: Span,
        now: Now,
    ) {
        self.lifecycle.consider(&[Sighting { instance, ago }], now);
        if is_serving && self.lifecycle.is_rival(instance) {
            self.lifecycle.wait_from(now.steady - ago);
        }
    }
}
