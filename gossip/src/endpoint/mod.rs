//! One region's endpoint. This file takes messages and time in, and passes them to its parts.
//!
//! Each part owns its state, and is lent what it needs of the others. `proxies` knows the region's
//! own side, and `peers` the other regions. `planner` joins the two, twice an epoch, and `savings`
//! serves both in between. `quotas` adds up what each client spends. `lifecycle` and
//! `twins` decide whether this endpoint serves. `status`, `problems` and `notices` only read.

mod calls;
mod clock;
mod contention;
mod heavy;
mod lifecycle;
mod notices;
mod peers;
mod planner;
mod problems;
mod proxies;
mod quotas;
mod rejections;
mod savings;
mod status;
mod twins;

use tidegate_protocol::status::State;
use tidegate_protocol::wire::{
    Ask, Call, Exchange, Heartbeat, Instance, Keyring, PeerAsk, ProxyAsk, ProxyCall,
    ProxyCallStart, ProxyRefusal, Receipt, ResetCall, TabsCall, Trade, TwinTrade, WireError,
    is_call,
};
use tidegate_protocol::{Phase, RegionId, Span, Time};

pub use clock::Now;
pub use peers::link::Failure;
pub use quotas::operator::Question;

use clock::Clock;
use heavy::HeavyLists;
use lifecycle::Lifecycle;
use peers::exchange::{News, Peers};
use planner::Planner;
use proxies::Proxies;
use quotas::{Quotas, operator};
use rejections::Rejections;
use savings::{Context, Savings};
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
    /// An index into [`Settings::peers`], and past their end into the [twins](Endpoint::set_twins).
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
    purpose: Purpose,
}

/// What a call was for.
#[derive(Clone, Debug)]
enum Purpose {
    Records,
    Advances(Vec<Ask>),
    Heartbeat,
    Tabs,
}

/// Whether a call's `body` is from one twin to the other, and so is never passed on.
pub fn is_between_twins(body: &[u8]) -> bool {
    is_call::<Heartbeat>(body) || is_call::<TwinTrade>(body)
}

/// One region's endpoint.
#[derive(Debug)]
pub struct Endpoint {
    settings: Settings,
    lifecycle: Lifecycle,
    twins: Twins,
    proxies: Proxies,
    peers: Peers,
    planner: Planner,
    savings: Savings,
    quotas: Quotas,
    heavy: HeavyLists,
    rejections: Rejections,
}

impl Endpoint {
    /// Starts an endpoint. It seals nothing until a predecessor's epochs would be over.
    pub fn new(settings: Settings, now: Now) -> Self {
        let region = RegionId::of(&settings.region);
        let instance = Instance {
            started: now.wall,
            nonce: settings.nonce,
        };
        let peers = settings.peers.iter().map(RegionId::of);
        Self {
            lifecycle: Lifecycle::new(instance, settings.epoch_length, now),
            twins: Twins::new(region, 0),
            proxies: Proxies::default(),
            peers: Peers::new(region, instance, &settings.peers),
            planner: Planner::new(region),
            savings: Savings::new(settings.nonce),
            quotas: Quotas::new(region, settings.nonce, peers.collect()),
            heavy: HeavyLists::default(),
            rejections: Rejections::default(),
            settings,
        }
    }

    /// Gives it so many addresses at which the region's endpoints are to be found. One may be its own.
    pub fn set_twins(&mut self, addresses: usize) {
        self.twins = Twins::new(self.peers.region, addresses);
        self.quotas.trades.set_twins(addresses);
    }

    /// The twin, counted from 0, that should be given a call's `body` in place of this endpoint.
    /// If it gives no answer, handle the call here. A call with a handover is from after it stopped.
    pub fn relay(&self, now: Now, body: &[u8]) -> Option<usize> {
        let has_handover = || {
            let call = self.settings.keyring.verify::<ProxyCall>(body);
            call.is_ok_and(|(call, _)| call.savings.is_some_and(|it| it.handover.is_some()))
        };
        let older = self.twins.older(&self.lifecycle, self.lifecycle.clock(now));
        older.filter(|_| !is_between_twins(body) && !has_handover())
    }

    /// Whether an older endpoint serves the region, so that callers do better to try again there.
    pub fn has_stepped_down(&self, now: Now) -> bool {
        self.lifecycle.state(now) == State::SteppedDown
    }

    /// Answers the body of a proxy's callout.
    pub fn handle_proxy(&mut self, now: Now, body: &[u8]) -> Result<Vec<u8>, WireError> {
        let clock = self.catch_up(now);
        let reply = if is_call::<ProxyAsk>(body) {
            self.serve::<ProxyAsk>(body, |this, call| {
                let context = Context::new(&this.proxies, &this.peers, clock);
                (this.savings).advance_to_worker(&call, this.lifecycle.is_new(clock), context)
            })
        } else if is_call::<TabsCall>(body) {
            self.serve::<TabsCall>(body, |this, call| {
                let serves = !this.has_stepped_down(now);
                serves.then(|| this.quotas.answer(call, clock))?
            })
        } else {
            self.serve::<ProxyCall>(body, |this, call| this.answer(call, clock))
        };
        reply.inspect_err(|&error| match error {
            // Its other calls have no start that every version can read.
            WireError::Version(_) if is_call::<TabsCall>(body) => {}
            WireError::Version(_) => self.hear_other_version(body, clock),
            error => self.rejections.note_unread(error, clock),
        })
    }

    /// Answers the body of a peer's request.
    pub fn handle_peer(&mut self, now: Now, body: &[u8]) -> Result<Vec<u8>, WireError> {
        let clock = self.catch_up(now);
        if is_call::<PeerAsk>(body) {
            return self.serve::<PeerAsk>(body, |this, call| {
                let context = Context::new(&this.proxies, &this.peers, clock);
                this.savings.advance_to_peer(&call, context)
            });
        }
        if is_call::<Heartbeat>(body) {
            let answer =
                |this: &mut Self, beat| this.twins.answer(beat, &mut this.lifecycle, clock);
            return self.serve::<Heartbeat>(body, answer);
        }
        let trade = |Self { quotas, .. }: &mut Self, call| {
            quotas.trades.answer(call, &mut quotas.ledger, clock)
        };
        if is_call::<Trade>(body) {
            return self.serve::<Trade>(body, trade);
        }
        if is_call::<TwinTrade>(body) {
            return self.serve::<TwinTrade>(body, |this, TwinTrade(call)| trade(this, call));
        }
        self.serve::<Exchange>(body, |this, call| {
            let (mut reply, news) = this.peers.answer(call, clock);
            this.hear(news, clock);
            this.complete(&mut reply.exchange, clock);
            reply
        })
    }

    /// Answers the body of an operator's reset.
    pub fn handle_reset(&mut self, now: Now, body: &[u8]) -> Result<Vec<u8>, WireError> {
        let (clock, hasher) = (self.catch_up(now), self.settings.keyring.hasher());
        self.serve::<ResetCall>(body, |this, call| {
            let names = (&this.proxies.catalogs, &hasher);
            operator::reset(&call, &mut this.quotas.ledger, names, clock)
        })
    }

    /// Takes the outcome of a [`Dispatch`].
    pub fn handle_reply(&mut self, now: Now, ticket: Ticket, reply: Result<&[u8], Failure>) {
        let (clock, peer, sent) = (self.catch_up(now), ticket.peer, ticket.sent);
        let twin = peer.checked_sub(self.peers.links.len());
        match ticket.purpose {
            Purpose::Records => {
                let reply = self.read_reply::<Exchange>(reply, ticket.receipt);
                let news = self.peers.conclude(peer, sent, reply, clock);
                self.hear(news, clock);
            }
            Purpose::Advances(asks) => {
                let given = self.read_reply::<PeerAsk>(reply, ticket.receipt);
                let context = Context::new(&self.proxies, &self.peers, clock);
                (self.savings).receive_advances(
                    (peer, sent),
                    &asks,
                    given.unwrap_or_default(),
                    context,
                );
            }
            Purpose::Heartbeat => {
                let beat = self.read_reply::<Heartbeat>(reply, ticket.receipt);
                if let Some((address, beat)) = twin.zip(beat.ok()) {
                    (self.twins).hear((address, sent), beat, &mut self.lifecycle, now);
                }
            }
            Purpose::Tabs => {
                let reply = match twin {
                    Some(_) => self.read_reply::<TwinTrade>(reply, ticket.receipt),
                    None => self.read_reply::<Trade>(reply, ticket.receipt),
                };
                let Quotas { trades, ledger, .. } = &mut self.quotas;
                trades.conclude((peer, sent), reply.ok(), ledger, clock);
            }
        }
    }

    /// Begins a planned stop. It seals one more epoch's plans, and with them gives the savings to
    /// its proxies, for the next endpoint. Go on serving until it [has stopped](Self::has_stopped).
    pub fn stop(&mut self, now: Now) {
        let clock = self.catch_up(now);
        self.lifecycle.stop(clock);
    }

    /// Whether it has been told to stop, and has nothing more to hand over.
    pub fn has_stopped(&self, now: Now) -> bool {
        let recipients =
            || (self.savings).recipients(&self.proxies.roster, self.lifecycle.clock(now));
        self.lifecycle.last_plan().is_some()
            && (!self.lifecycle.is_serving(now) || recipients() == 0)
    }

    /// What to send now. Call it after each `handle_*`, and once [`wake_in`](Self::wake_in) has passed.
    pub fn poll(&mut self, now: Now) -> Vec<Dispatch> {
        let clock = self.catch_up(now);
        let mut dispatches = Vec::new();
        for address in self.twins.calls() {
            let beat = self.twins.heartbeat(&self.lifecycle, now);
            dispatches.push(self.dispatch(
                self.peers.links.len() + address,
                &beat,
                Purpose::Heartbeat,
                now,
            ));
        }
        for (peer, mut call) in self.peers.calls(clock) {
            self.complete(&mut call, clock);
            dispatches.push(self.dispatch(peer, &call, Purpose::Records, now));
        }
        let context = Context::new(&self.proxies, &self.peers, clock);
        for (peer, call) in self.savings.asks(context) {
            dispatches.push(self.dispatch(peer, &call, Purpose::Advances(call.asks.clone()), now));
        }
        if self.keeps_tabs() {
            let is_standby = self.is_standing_by(clock);
            for (peer, call) in (self.quotas.trades).calls(&self.quotas.ledger, is_standby, clock) {
                dispatches.push(if peer < self.peers.links.len() {
                    self.dispatch(peer, &call, Purpose::Tabs, now)
                } else {
                    self.dispatch(peer, &TwinTrade(call), Purpose::Tabs, now)
                });
            }
        }
        dispatches
    }

    /// How long until there is something to do, if no message comes first.
    pub fn wake_in(&self, now: Now) -> Span {
        let clock = self.lifecycle.clock(now);
        let trade = || self.quotas.trades.due(self.is_standing_by(clock), clock);
        let trade = self.keeps_tabs().then(trade).unwrap_or(Time::NEVER);
        self.lifecycle.wake_in(now).min(trade - now.steady)
    }

    /// Whether it has any use for others' tabs, or they for its.
    fn keeps_tabs(&self) -> bool {
        self.proxies.catalogs.have_quotas() || self.quotas.ledger.len() > 0
    }

    /// Does whatever has fallen due.
    fn catch_up(&mut self, now: Now) -> Clock {
        if self.lifecycle.clock_jumped(now) {
            // Epochs may now repeat or be skipped, so nothing that is filed by epoch still holds.
            self.planner = Planner::new(self.peers.region);
            self.peers.forget_epochs();
            self.proxies.roster.forget_epochs();
        }
        let clock = self.lifecycle.clock(now);
        self.proxies.roster.excuse(self.lifecycle.overslept(now));
        if !self.lifecycle.is_serving(now) {
            // Another endpoint may have the region's savings, or the proxies their whole buckets.
            self.savings.forfeit();
        }
        while let Some(phase) = self.lifecycle.take_due(clock) {
            match phase {
                Phase::Seal => self.seal_record(clock),
                Phase::Plan => self.seal_plans(clock),
                _ => {}
            }
            self.twins.begin_round();
            // Peers keep one conversation with each region, and a standby would muddle it.
            if self.twins.older(&self.lifecycle, clock).is_none() {
                self.peers.begin_round(phase, clock);
            }
        }
        clock
    }

    /// Ends an epoch's counting and, if it serves, files the record that is to be sent.
    fn seal_record(&mut self, clock: Clock) {
        let (proxies, peers) = (&mut self.proxies, &mut self.peers);
        self.planner.loans.close_views();
        proxies.end_epoch(peers.records(clock), clock);
        if self.lifecycle.may_seal(clock) {
            let mut record = self.planner.record(proxies, peers, &self.savings, clock);
            let named = record.entries.iter().map(|entry| entry.budget);
            record.outcomes = self.outcomes(named, clock);
            self.peers.records.file(record, clock.now.steady);
        }
        let proxies = &mut self.proxies;
        (self.savings).end_epoch(&mut proxies.demands, &proxies.catalogs, clock);
        self.quotas.end_epoch(clock);
    }

    fn seal_plans(&mut self, clock: Clock) {
        self.heavy.expire(clock);
        if self.lifecycle.may_seal(clock) {
            (self.planner).plan(&mut self.proxies, &self.peers, &mut self.savings, clock);
        }
    }

    /// Adds what goes with the records of a message to a peer.
    fn complete(&self, exchange: &mut Exchange, clock: Clock) {
        if let Some(own) = exchange
            .records
            .iter()
            .find(|it| it.origin == exchange.from)
        {
            exchange.spare = self.savings.spare(own, clock);
            exchange.quotas = self.quotas.usage.own();
        }
    }

    /// Takes what a peer said that concerns more than its link.
    fn hear(&mut self, news: News, clock: Clock) {
        self.lifecycle.consider(&news.sightings, clock.now);
        self.proxies.demands.restore(news.baselines);
        if let Some(peer) = news.from {
            self.savings.of_peers.hear(peer, news.spare, clock);
            if let Some(tallies) = news.quotas {
                let region = self.peers.links[peer].region;
                self.quotas.usage.hear(region, tallies, clock.now.steady);
            }
        }
    }

    /// Leaves room for the proxy that has made a call of another version, if the call is genuine.
    fn hear_other_version(&mut self, body: &[u8], clock: Clock) {
        match (self.settings.keyring).verify_start::<ProxyCall, ProxyCallStart>(body) {
            Ok(call) if call.region == self.peers.region => {
                self.proxies.other_versions.hear(&call, clock);
            }
            Ok(_) => {
                let refusal = ProxyRefusal::OtherRegion(self.settings.region.clone());
                self.rejections.note_refused(refusal, clock);
            }
            Err(error) => self.rejections.note_unread(error, clock),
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

    fn dispatch(&self, peer: usize, call: &impl Call, purpose: Purpose, now: Now) -> Dispatch {
        let (body, receipt) = self.settings.keyring.sign(call);
        let ticket = Ticket {
            peer,
            sent: now.steady,
            receipt,
            purpose,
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
