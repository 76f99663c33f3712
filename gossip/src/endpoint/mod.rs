//! One region's endpoint. This file takes messages and time in.
//!
//! `proxies` knows the region's own side, and `peers` the other regions. `seal` joins the two, twice
//! an epoch, and `savings` serves both in between. `contention` tells who is over their share, and
//! `twins` knows the region's standby. `clients` adds up what each client spends of its quotas.

mod clients;
mod clock;
mod contention;
mod lifecycle;
mod notices;
mod peers;
mod problems;
mod proxies;
mod savings;
mod seal;
mod status;
mod twins;

use tidegate_protocol::wire::{
    Ask, Call, Exchange, Heartbeat, Instance, Keyring, PeerAsk, ProxyAsk, ProxyCall, Receipt,
    WireError, is_call,
};
use tidegate_protocol::{Phase, RegionId, Span, Time};

pub use clock::Now;
pub use peers::link::Failure;

use clients::Clients;
use clock::Clock;
use contention::Contention;
use lifecycle::Lifecycle;
use peers::exchange::{News, Peers};
use peers::failover::Failover;
use peers::loans::Loans;
use proxies::catalogs::Catalogs;
use proxies::demand::Demands;
use proxies::roster::Roster;
use savings::Savings;
use twins::Twins;

/// All that an endpoint is told. It learns budgets and stakes from its proxies.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The fleet's name.
    pub fleet: String,
    /// The region that it serves.
    pub region: String,
    /// The other regions' names.
    pub peers: Vec<String>,
    /// The same in every region.
    pub epoch_length: Span,
    /// Signs and verifies every message.
    pub keyring: Keyring,
    /// Random, to tell this run from any other.
    pub nonce: u64,
}

/// A message to post to a peer.
#[derive(Debug)]
pub struct Dispatch {
    /// An index into [`Settings::peers`], and past their end into the [twins](Endpoint::with_twins).
    pub peer: usize,
    /// The request's body.
    pub body: Vec<u8>,
    /// To hand back with the reply.
    pub ticket: Ticket,
}

/// Ties a peer's reply to its [`Dispatch`].
#[derive(Clone, Debug)]
pub struct Ticket {
    peer: usize,
    sent: Time,
    receipt: Receipt,
    /// What it asked for, if it was a call for advances.
    asks: Option<Vec<Ask>>,
}

/// One region's endpoint.
#[derive(Debug)]
pub struct Endpoint {
    settings: Settings,
    region: RegionId,
    lifecycle: Lifecycle,
    catalogs: Catalogs,
    roster: Roster,
    demands: Demands,
    loans: Loans,
    /// As the latest plans were sealed.
    contention: Contention,
    peers: Peers,
    failover: Failover,
    savings: Savings,
    clients: Clients,
    twins: Twins,
    /// The last signed call from a proxy that could not be served, to name in status.
    turned_away: Option<(problems::TurnedAway, Time)>,
    /// The last that could not be verified. Anyone can send such a call, so it is no problem.
    unverified: Option<(WireError, Time)>,
}

impl Endpoint {
    /// Starts an endpoint. It seals nothing until a predecessor's epochs would be over.
    pub fn new(settings: Settings, now: Now) -> Self {
        let region = RegionId::of(&settings.region);
        let instance = Instance {
            started: now.wall,
            nonce: settings.nonce,
        };
        Self {
            region,
            lifecycle: Lifecycle::new(instance, settings.epoch_length, now),
            catalogs: Catalogs::default(),
            roster: Roster::default(),
            demands: Demands::default(),
            loans: Loans::default(),
            contention: Contention::default(),
            peers: Peers::new(region, instance, &settings.peers),
            failover: Failover::default(),
            savings: Savings::default(),
            clients: Clients::default(),
            twins: Twins::default(),
            turned_away: None,
            unverified: None,
            settings,
        }
    }

    /// Answers the body of a proxy's callout.
    pub fn handle_proxy(&mut self, now: Now, body: &[u8]) -> Result<Vec<u8>, WireError> {
        let clock = self.catch_up(now);
        let reply = if is_call::<ProxyAsk>(body) {
            self.serve::<ProxyAsk>(body, |this, call| this.advance_to_worker(&call, clock))
        } else {
            self.serve::<ProxyCall>(body, |this, call| this.answer(call, clock))
        };
        reply.inspect_err(|&error| match error {
            // A scanner's noise must not hide a proxy's wrong key.
            WireError::Foreign | WireError::Kind => {}
            WireError::Signature | WireError::Version(_) | WireError::TooLarge => {
                self.unverified = Some((error, now.steady));
            }
            WireError::Fleet | WireError::Malformed => {
                self.turned_away = Some((problems::TurnedAway::Unread(error), now.steady));
            }
        })
    }

    /// Answers the body of a peer's request.
    pub fn handle_peer(&mut self, now: Now, body: &[u8]) -> Result<Vec<u8>, WireError> {
        let clock = self.catch_up(now);
        if is_call::<PeerAsk>(body) {
            return self.serve::<PeerAsk>(body, |this, call| this.advance_to_peer(&call, clock));
        }
        if is_call::<Heartbeat>(body) {
            return self.serve::<Heartbeat>(body, |this, beat| this.answer_twin(beat, clock));
        }
        self.serve::<Exchange>(body, |this, call| {
            let (mut reply, news) = this.peers.answer(call, clock);
            this.hear(news, clock);
            this.complete(&mut reply.exchange, clock);
            reply
        })
    }

    /// Takes the outcome of a [`Dispatch`].
    pub fn handle_reply(&mut self, now: Now, ticket: Ticket, reply: Result<&[u8], Failure>) {
        let clock = self.catch_up(now);
        let Ticket {
            peer,
            sent,
            receipt,
            asks,
        } = ticket;
        if let Some(address) = peer.checked_sub(self.peers.links.len()) {
            if let Ok(beat) = self.read_reply::<Heartbeat>(reply, receipt) {
                self.hear_twin(address, sent, beat, now);
            }
            return;
        }
        if let Some(asks) = asks {
            let given = self.read_reply::<PeerAsk>(reply, receipt);
            return self.receive_advances((peer, sent), &asks, given.unwrap_or_default(), clock);
        }
        let reply = self.read_reply::<Exchange>(reply, receipt);
        let news = self.peers.conclude(peer, sent, reply, clock);
        self.hear(news, clock);
    }

    /// Begins a planned stop. It seals one more epoch's plans, and with them gives the savings to
    /// its proxies, for the next endpoint. Go on serving until it [has stopped](Self::has_stopped).
    pub fn stop(&mut self, now: Now) {
        let clock = self.catch_up(now);
        self.lifecycle.stop(clock);
    }

    /// Whether it has been told to stop, and has nothing more to hand over.
    pub fn has_stopped(&self, now: Now) -> bool {
        let clock = self.lifecycle.clock(now);
        let is_done = !self.lifecycle.is_serving(now) || self.heirs(clock) == 0;
        self.lifecycle.last_plan().is_some() && is_done
    }

    /// What to send now. Call it after each `handle_*`, and once [`wake_in`](Self::wake_in) has passed.
    pub fn poll(&mut self, now: Now) -> Vec<Dispatch> {
        let clock = self.catch_up(now);
        let mut dispatches = Vec::new();
        for address in self.twins.calls() {
            let index = self.peers.links.len() + address;
            dispatches.push(self.dispatch(index, &self.heartbeat(now), None, now));
        }
        for (peer, mut call) in self.peers.calls(clock) {
            self.complete(&mut call, clock);
            dispatches.push(self.dispatch(peer, &call, None, now));
        }
        for (peer, call) in self.asks(clock) {
            dispatches.push(self.dispatch(peer, &call, Some(call.asks.clone()), now));
        }
        dispatches
    }

    /// How long until there is something to do, if no message comes first.
    pub fn wake_in(&self, now: Now) -> Span {
        self.lifecycle.wake_in(now)
    }

    /// Does whatever has fallen due.
    fn catch_up(&mut self, now: Now) -> Clock {
        if self.lifecycle.clock_jumped(now) {
            // Epochs may now repeat or be skipped, so nothing that is filed by epoch still holds.
            self.loans = Loans::default();
            self.contention = Contention::default();
            self.failover = Failover::default();
            self.peers.forget_epochs();
            self.roster.forget_epochs();
        }
        let clock = self.lifecycle.clock(now);
        self.roster.excuse(self.lifecycle.overslept(now));
        if !self.lifecycle.is_serving(now) {
            // Another endpoint may have the region's savings, or the proxies their whole buckets.
            self.savings.forfeit();
        }
        while let Some(phase) = self.lifecycle.take_due(clock) {
            let serving = self.lifecycle.may_seal(clock);
            match phase {
                Phase::Seal => {
                    self.report(clock, serving);
                    self.review_savings(clock);
                    if serving {
                        self.seal_bulletin(clock);
                    }
                }
                Phase::Plan => {
                    self.seal_debts(clock);
                    if serving {
                        self.plan(clock);
                    }
                }
                _ => {}
            }
            self.twins.begin_round();
            // Peers keep one conversation with each region, and a standby would muddle it.
            if self.elder_twin(clock).is_none() {
                self.peers.begin_round(phase, clock);
            }
        }
        clock
    }

    /// Adds what goes with the records of a message to a peer.
    fn complete(&self, exchange: &mut Exchange, clock: Clock) {
        exchange.spare = self.spare(exchange, clock);
        exchange.bulletins = (self.clients.bulletins).for_message(exchange, clock.now.steady);
    }

    /// Takes what a peer said that concerns more than its link.
    fn hear(&mut self, news: News, clock: Clock) {
        self.lifecycle.consider(&news.sightings, clock.now);
        self.demands.restore(news.baselines);
        if let Some(peer) = news.from {
            self.savings.givers.hear(peer, news.spare, clock);
            // The records of an overtaken message are filed, so their bulletins will not come again.
            self.hear_bulletins(peer, news.sent, news.bulletins, clock);
        }
    }

    /// Verifies a call, and signs what `answer` makes of it.
    fn serve<C: Call>(
        &mut self,
        body: &[u8],
        answer: impl FnOnce(&mut Self, C) -> C::Reply,
    ) -> Result<Vec<u8>, WireError> {
        let (call, receipt) = self.settings.keyring.verify::<C>(body)?;
        let reply = answer(self, call);
        Ok(self.settings.keyring.sign_reply::<C>(&reply, receipt))
    }

    fn dispatch(
        &self,
        peer: usize,
        call: &impl Call,
        asks: Option<Vec<Ask>>,
        now: Now,
    ) -> Dispatch {
        let (body, receipt) = self.settings.keyring.sign(call);
        let ticket = Ticket {
            peer,
            sent: now.steady,
            receipt,
            asks,
        };
        Dispatch { peer, body, ticket }
    }

    fn read_reply<C: Call>(
        &self,
        reply: Result<&[u8], Failure>,
        receipt: Receipt,
    ) -> Result<C::Reply, Failure> {
        let verified = self.settings.keyring.verify_reply::<C>(reply?, receipt);
        verified.map_err(|error| Failure::Unreachable(format!("in its reply, {error}")))
    }
}
