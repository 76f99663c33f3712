//! A region's other endpoint, when it runs a standby.
//!
//! The two exchange heartbeats. The younger seals nothing, and passes on to the older whatever
//! reaches it. Should they lose each other, the proxies and peers that reach both still tell each of
//! the other.

use tidegate_protocol::wire::{Heartbeat, Instance, Sighting};
use tidegate_protocol::{RegionId, Span, Time};

use super::clock::{Clock, Now};
use super::lifecycle::Lifecycle;

/// A twin that has not answered for so many epochs is missed.
const MISSED_EPOCHS: u64 = 5;

#[derive(Debug)]
pub struct Twins {
    region: RegionId,
    /// For each address, who last answered there, and when that call left.
    answers: Vec<Option<(Instance, Time)>>,
    is_due: bool,
}

impl Twins {
    pub fn new(region: RegionId, addresses: usize) -> Self {
        Self {
            region,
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

    /// The address of an older twin that is answering.
    pub fn older(&self, lifecycle: &Lifecycle, clock: Clock) -> Option<usize> {
        let others = self
            .answered(1, clock)
            .filter(|it| lifecycle.is_rival(it.0));
        let (oldest, address) = others.min()?;
        (oldest < lifecycle.instance()).then_some(address)
    }

    /// Whether another than `own` has answered lately. `None` if the endpoint was given no twin.
    pub fn has_other(&self, own: Instance, clock: Clock) -> Option<bool> {
        let mut answered = self.answered(MISSED_EPOCHS, clock);
        (!self.answers.is_empty()).then(|| answered.any(|(instance, _)| instance != own))
    }

    pub fn heartbeat(&self, lifecycle: &Lifecycle, now: Now) -> Heartbeat {
        Heartbeat {
            region: self.region,
            instance: lifecycle.instance(),
            sent: now.wall,
            is_serving: lifecycle.is_serving(now),
        }
    }

    /// Takes a twin's call. Its own time dates it, so a replay adds nothing.
    pub fn answer(&self, beat: Heartbeat, lifecycle: &mut Lifecycle, clock: Clock) -> Heartbeat {
        let reply = self.heartbeat(lifecycle, clock.now);
        if beat.region == self.region && clock.is_near(beat.sent) {
            consider(beat, clock.now.wall - beat.sent, lifecycle, clock.now);
        }
        reply
    }

    /// Takes the reply to the heartbeat that left for an `address` at `sent`.
    pub fn hear(
        &mut self,
        (address, sent): (usize, Time),
        beat: Heartbeat,
        lifecycle: &mut Lifecycle,
        now: Now,
    ) {
        if beat.region == self.region {
            let answer = &mut self.answers[address];
            if answer.is_none_or(|(_, before)| before <= sent) {
                *answer = Some((beat.instance, sent));
            }
            consider(beat, now.steady - sent, lifecycle, now);
        }
    }

    /// Those that have answered within so many `epochs`, each with its address.
    fn answered(&self, epochs: u64, clock: Clock) -> impl Iterator<Item = (Instance, usize)> {
        let answers = self.answers.iter().zip(0..);
        answers.filter_map(move |(&answer, address)| {
            let (instance, at) = answer?;
            clock.is_within(epochs, at).then_some((instance, address))
        })
    }
}

/// Has the endpoint give way to a twin that was alive so long `ago`, if that is older or serving.
fn consider(beat: Heartbeat, ago: Span, lifecycle: &mut Lifecycle, now: Now) {
    let instance = beat.instance;
    lifecycle.consider(&[Sighting { instance, ago }], now);
    if beat.is_serving && lifecycle.is_rival(instance) {
        lifecycle.wait_from(now.steady - ago);
    }
}
