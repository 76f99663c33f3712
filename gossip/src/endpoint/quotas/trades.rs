//! Keeps the ledger in step with those of peers and twins.
//!
//! An endpoint calls each of them twice an epoch for what has changed, and sooner while a request waits
//! on it. It follows a peer's feed of that peer's own runs, of this region's in case a predecessor
//! counted them, and of any region that is silent. It follows all of a twin's.

use std::collections::BTreeMap;

use tidegate_protocol::wire::{Page, Reading, Trade};
use tidegate_protocol::{RegionId, Span, Time, limits};

use super::feeds::Feed;
use super::ledger::Ledger;
use crate::endpoint::clock::Clock;

/// An endpoint that has said nothing for so many epochs is silent.
const SILENT_EPOCHS: u64 = 2;
/// After this long it is forgotten, and its feeds would be read from the start.
const FORGOTTEN_AFTER: Span = Span::MINUTE;

#[derive(Debug)]
pub struct Trades {
    region: RegionId,
    nonce: u64,
    peers: Vec<RegionId>,
    /// The peers' addresses, and then the twins'.
    callees: Vec<Callee>,
    /// The endpoints that it has heard, by their nonces.
    parties: BTreeMap<u64, Party>,
    /// When a request last had to wait for a trade.
    hurried: Time,
}

#[derive(Clone, Copy, Debug, Default)]
struct Callee {
    /// Who last answered there.
    nonce: Option<u64>,
    called: Time,
    is_open: bool,
    has_more: bool,
    /// When the last call left that had an answer, and the last that had all there was.
    answered: Option<Time>,
    complete: Time,
}

#[derive(Debug)]
struct Party {
    region: RegionId,
    /// Its clock in its latest message, and this one's when that came.
    clocks: (Time, Time),
    /// When it last called, and when it last sent pages.
    called: Option<Time>,
    paged: Option<Time>,
    /// How far this endpoint has read each of its feeds.
    read: BTreeMap<RegionId, Time>,
    /// And the other way.
    follows: Vec<(RegionId, Time)>,
}

impl Trades {
    pub fn new(region: RegionId, nonce: u64, peers: Vec<RegionId>) -> Self {
        Self {
            region,
            nonce,
            callees: vec![Callee::default(); peers.len()],
            peers,
            parties: BTreeMap::new(),
            hurried: Time::default(),
        }
    }

    pub fn set_twins(&mut self, addresses: usize) {
        (self.callees).resize(self.peers.len() + addresses, Callee::default());
    }

    /// The time up to which it knows all that its peers have told, leaving out those that are silent.
    pub fn as_of(&self, clock: Clock) -> Time {
        let peers = self.callees[..self.peers.len()].iter();
        let answering = peers.filter(|callee| is_recent(callee.answered, clock));
        (answering.map(|callee| callee.complete).min()).unwrap_or(Time::NEVER)
    }

    /// Has every peer called as soon as it can be.
    pub fn hurry(&mut self, now: Time) {
        self.hurried = now;
    }

    /// When it next calls. A `standby` calls only its twins.
    pub fn due(&self, is_standby: bool, clock: Clock) -> Time {
        let due = self.addresses(is_standby).map(|it| self.due_at(it, clock));
        due.min().unwrap_or(Time::NEVER)
    }

    /// The calls that are due, each with its address.
    pub fn calls(
        &mut self,
        ledger: &Ledger,
        is_standby: bool,
        clock: Clock,
    ) -> Vec<(usize, Trade)> {
        let (now, mut calls) = (clock.now.steady, Vec::new());
        for address in self.addresses(is_standby) {
            if self.due_at(address, clock) <= now {
                let callee = &mut self.callees[address];
                (callee.called, callee.is_open, callee.has_more) = (now, true, false);
                let party = callee.nonce.and_then(|it| self.parties.get_key_value(&it));
                let pushes = party.is_some_and(|(_, party)| !is_recent(party.called, clock));
                calls.push((address, self.speak(party, pushes.then_some(ledger), clock)));
            }
        }
        calls
    }

    pub fn answer(&mut self, call: Trade, ledger: &mut Ledger, clock: Clock) -> Trade {
        let nonce = call.from.nonce;
        let is_taken = self.listen(call, ledger, clock);
        if let Some(party) = self.parties.get_mut(&nonce).filter(|_| is_taken) {
            party.called = Some(clock.now.steady);
        }
        let party = self.parties.get_key_value(&nonce);
        self.speak(party, is_taken.then_some(ledger), clock)
    }

    /// Takes the reply to the call that left for an `address` at `sent`, if it had one.
    pub fn conclude(
        &mut self,
        (address, sent): (usize, Time),
        reply: Option<Trade>,
        ledger: &mut Ledger,
        clock: Clock,
    ) {
        let Some(callee) = self.callees.get_mut(address) else {
            return;
        };
        callee.is_open &= callee.called != sent;
        let Some(reply) = reply else { return };
        let is_complete = !reply.pages.is_empty() && reply.pages.iter().all(|it| it.1.is_last);
        let is_new = callee.nonce.replace(reply.from.nonce) != Some(reply.from.nonce);
        callee.has_more = is_new || !is_complete && !reply.pages.is_empty();
        callee.answered = callee.answered.max(Some(sent));
        if is_complete {
            callee.complete = callee.complete.max(sent);
        }
        self.listen(reply, ledger, clock);
    }

    pub fn expire(&mut self, now: Time) {
        (self.parties).retain(|_, party| now - party.clocks.1 < FORGOTTEN_AFTER);
    }

    fn addresses(&self, is_standby: bool) -> std::ops::Range<usize> {
        self.peers.len() * usize::from(is_standby)..self.callees.len()
    }

    fn due_at(&self, address: usize, clock: Clock) -> Time {
        let callee = &self.callees[address];
        let is_awaited = address < self.peers.len()
            && callee.complete <= self.hurried
            && clock.is_within(1, self.hurried)
            && is_recent(callee.answered, clock);
        let pause = match (callee.is_open, is_awaited, callee.has_more) {
            (false, true, _) => clock.length / 25,
            (false, _, true) => clock.length / 10,
            _ => clock.length / 2,
        };
        callee.called + pause
    }

    /// Whether the message was meant for this endpoint, and is not old.
    fn listen(&mut self, mut trade: Trade, ledger: &mut Ledger, clock: Clock) -> bool {
        let (now, region) = (clock.now.steady, trade.region);
        if trade.from.nonce == self.nonce || region != self.region && !self.peers.contains(&region)
        {
            return false;
        }
        let clocks = (trade.from.time, now);
        let party = self.parties.entry(trade.from.nonce).or_insert(Party {
            region,
            clocks,
            called: None,
            paged: None,
            read: BTreeMap::new(),
            follows: Vec::new(),
        });
        let is_latest = party.clocks.0 <= clocks.0;
        if is_latest {
            party.clocks = clocks;
        }
        let is_current = |to: &Reading| to.nonce == self.nonce && is_recent(Some(to.time), clock);
        let Some(sent) = trade.to.filter(is_current).map(|to| to.time.min(now)) else {
            return false;
        };
        trade.follows.truncate(limits::REGIONS);
        if is_latest {
            party.follows = trade.follows;
        }
        for (feed, page) in trade.pages.into_iter().take(limits::REGIONS) {
            party.paged = Some(now);
            page.advance(party.read.entry(feed).or_default());
            for (tab, account) in &page.rows {
                ledger.hear(*tab, &account.dated(sent.into()), feed, clock);
            }
        }
        true
    }

    /// A message for a `party`, with pages of the `ledger` if that is given.
    fn speak(&self, party: Option<(&u64, &Party)>, ledger: Option<&Ledger>, clock: Clock) -> Trade {
        let now = clock.now.steady;
        let mut trade = Trade {
            region: self.region,
            from: Reading {
                nonce: self.nonce,
                time: now,
            },
            ..Trade::default()
        };
        if let Some((&nonce, party)) = party {
            let time = party.clocks.0 + (now - party.clocks.1);
            trade.to = Some(Reading { nonce, time });
            let place = |region| (region, party.read.get(&region).copied().unwrap_or_default());
            trade.follows = self.followed(party, clock).map(place).collect();
            let mut room = limits::PAGE_RUNS;
            let mut page = |ledger: &Ledger, &(region, after): &_| -> (RegionId, Page) {
                let feed = Feed::Region(region);
                (
                    region,
                    ledger.page(feed, after, nonce, &mut room, now.into()),
                )
            };
            let pages = party
                .follows
                .iter()
                .filter_map(|it| Some(page(ledger?, it)));
            trade.pages = pages.collect();
        }
        trade
    }

    /// The feeds to follow at a `party`, its own region's first.
    fn followed(&self, party: &Party, clock: Clock) -> impl Iterator<Item = RegionId> {
        let heard = self
            .parties
            .values()
            .filter(|it| is_recent(it.paged, clock));
        let heard = Vec::from_iter(heard.map(|party| party.region));
        let (theirs, is_twin) = (party.region, party.region == self.region);
        let others = self.peers.iter().copied();
        let others = others.filter(move |it| *it != theirs && (is_twin || !heard.contains(it)));
        let own = (!is_twin).then_some(self.region);
        std::iter::once(theirs).chain(own).chain(others)
    }
}

fn is_recent(then: Option<Time>, clock: Clock) -> bool {
    then.is_some_and(|then| clock.is_within(SILENT_EPOCHS, then))
}
