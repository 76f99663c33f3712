//! What an endpoint knows of its conversation with one peer.

use std::collections::BTreeMap;

use tidegate_protocol::wire::{
    Exchange, Instance, PeerRefusal, Record, SeenEndpoints, Want, WireError,
};
use tidegate_protocol::{Epoch, RegionId, Span, Time};

use super::punctuality::Punctuality;
use crate::endpoint::clock::Clock;

#[derive(Debug)]
pub struct Link {
    pub name: String,
    pub region: RegionId,
    /// Why the last call to the peer came to nothing.
    pub trouble: Option<Trouble>,
    pub skew: Option<Skew>,
    pub seen_endpoints: SeenEndpoints,
    pub punctuality: Punctuality,
    /// When one of its own records last came straight from it in time, and when it last answered a call.
    pub delivered: Option<Time>,
    pub answered: Option<Time>,
    /// The epoch of the last that came straight from it, in time or not.
    pub direct_epoch: Option<Epoch>,
    /// When it last gave any sign of life, even a refusal.
    pub last_active: Time,
    /// Whether it has handed back this region's baselines.
    pub has_restored: bool,
    pub round_trip: Span,
    /// The newest message of each of the last two instances that spoke for it.
    serials: [Option<(Instance, u64)>; 2],
    /// Whose records it wants, and the newest that it holds.
    wants: Vec<Want>,
    /// The records that are on their way to it.
    in_flight: BTreeMap<RegionId, (Epoch, Time)>,
}

/// Why a [`Dispatch`](crate::Dispatch) got no reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The connection failed or timed out, or something other than an endpoint answered.
    Unreachable(String),
    /// The peer could not read the message.
    Rejected(WireError),
}

#[derive(Clone, Debug)]
pub enum Trouble {
    Failed(Failure),
    /// The length of its epochs, and why it would not listen.
    Refused(Span, PeerRefusal),
}

/// How far the peer's wall clock is ahead, in microseconds.
#[derive(Clone, Copy, Debug)]
pub struct Skew {
    pub ahead: i64,
    /// Too far for the two regions' epochs to line up, whatever the delays were.
    pub is_excessive: bool,
    measured: Time,
}

impl Link {
    pub fn new(name: &str) -> Self {
        Self {
            name: name.to_owned(),
            region: RegionId::of(name),
            trouble: None,
            skew: None,
            seen_endpoints: SeenEndpoints::default(),
            punctuality: Punctuality::default(),
            delivered: None,
            direct_epoch: None,
            last_active: Time::default(),
            answered: None,
            has_restored: false,
            round_trip: Span::ZERO,
            serials: [None; 2],
            wants: Vec::new(),
            in_flight: BTreeMap::new(),
        }
    }

    /// Takes the peer's standing requests, unless the message is a repeat or has been overtaken.
    pub fn listen(&mut self, exchange: &mut Exchange, now: Time) -> bool {
        let [latest, before] = self.serials;
        let same = |held: &(Instance, u64)| held.0 == exchange.instance;
        let known = latest.filter(same).or(before.filter(same));
        if known.is_some_and(|(_, serial)| exchange.serial <= serial) {
            return false;
        }
        let other = latest.filter(|held| !same(held)).or(before);
        self.serials = [Some((exchange.instance, exchange.serial)), other];
        self.seen_endpoints.saw(exchange.instance, now);
        self.last_active = now;
        self.wants = std::mem::take(&mut exchange.wants);
        true
    }

    /// Learns from a reply that bore `wall`, to a call that left at `sent`.
    pub fn measure(&mut self, sent: Time, wall: Time, clock: Clock) {
        let now = clock.now;
        self.round_trip = now.steady - sent;
        let doubt = self.round_trip / 2;
        let ahead = wall.ahead_of(now.wall - doubt);
        self.skew = Some(Skew {
            ahead,
            is_excessive: Span(ahead.unsigned_abs()) > doubt + clock.length / 4,
            measured: now.steady,
        });
    }

    pub fn is_skewed(&self, clock: Clock) -> bool {
        let is_current = |skew: &Skew| clock.is_within(10, skew.measured);
        self.skew.filter(is_current).is_some_and(|s| s.is_excessive)
    }

    pub fn is_direct(&self, clock: Clock) -> bool {
        self.delivered.is_some_and(|at| clock.is_within(2, at))
    }

    pub fn is_answering(&self, clock: Clock) -> bool {
        self.answered.is_some_and(|at| clock.is_within(4, at))
    }

    /// How long to wait for an answer before taking a message for lost.
    pub fn patience(&self, clock: Clock) -> Span {
        (self.round_trip + clock.length.percent(8)).min(clock.length / 2)
    }

    /// The regions whose records the peer wants from here.
    pub fn wanted(&self, own: RegionId) -> impl Iterator<Item = RegionId> {
        let others = self.wants.iter().map(|want| want.origin);
        std::iter::once(own).chain(others.filter(move |&origin| origin != own))
    }

    /// Whether the peer lacks a record, with no copy on its way.
    pub fn lacks(&self, record: &Record, clock: Clock) -> bool {
        let held = self.wants.iter().find(|want| want.origin == record.origin);
        let is_coming = self.in_flight.get(&record.origin).is_some_and(|sent| {
            sent.0 == record.epoch && clock.now.steady - sent.1 < self.patience(clock)
        });
        !is_coming && held.and_then(|want| want.after) < Some(record.epoch)
    }

    pub fn send(&mut self, record: &Record, now: Time) -> Record {
        self.in_flight.insert(record.origin, (record.epoch, now));
        record.clone()
    }

    /// Notes a call that came to nothing, so that what it carried goes in the next reply instead.
    pub fn fail(&mut self, trouble: Trouble, sent: Time) {
        self.in_flight.retain(|_, &mut (_, left)| left != sent);
        if self.answered.is_none_or(|answered| answered <= sent) {
            self.trouble = Some(trouble);
        }
    }

    pub fn forget_epochs(&mut self) {
        self.skew = None;
        self.wants.clear();
        self.in_flight.clear();
    }
}
