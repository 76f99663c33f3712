//! One region's endpoint. This file takes messages and time in, and passes them to its parts.
//!
//! Each part owns its state, and is lent what it needs of the others. `proxies` knows the region's
//! own side, and `peers` the other regions. `planner` joins the two, twice an epoch, and `savings`
//! serves both in between. `clients` adds up what each client spends of its quotas. `lifecycle` and
//! `twins` decide whether this endpoint serves. `status`, `problems` and `notices` only read.

mod calls;
mod clients;
mod clock;
mod contention;
mod lifecycle;
mod notices;
mod peers;
mod planner;
mod problems;
mod proxies;
mod rejections;
mod savings;
mod status;
mod twins;

use tidegate_protocol::status::State;
use tidegate_protocol::wire::{
    Ask, Call, Exchange, Heartbeat, Instance, Keyring, PeerAsk, ProxyAsk, ProxyCall,
    ProxyCallStart, ProxyRefusal, Receipt, WireError, is_call,
};
use tidegate_protocol::{Phase, RegionId, Span, Time};

pub use clock::Now;
pub use peers::link::Failure;

use clients::Clients;
use clock::Clock;
use lifecycle::Lifecycle;
use peers::exchange::{News, Peers};
use planner::Planner;
use proxies::Proxies;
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
    /// What it asked for, if it was a call for advances.
    asks: Option<Vec<Ask>>,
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
    clients: Clients,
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
        Self {
            lifecycle: Lifecycle::new(instance, settings.epoch_length, now),
            twins: Twins::new(region, 0),
            proxies: Proxies::default(),
            peers: Peers::new(region, instance, &settings.peers),
            planner: Planner::new(region),
            savings: Savings::new(settings.nonce),
            clients: Clients::new(instance, settings.peers.len() + 1),
            rejections: Rejections::default(),
            settings,
        }
    }

    /// Gives it so many addresses at which the region's endpoints are to be found. One may be its own.
    pub fn set_twins(&mut self, addresses: usize) {
        self.twins = Twins::new(self.peers.region, addresses);
    }

    /// The twin, counted from 0, that should be given a call's `body` in place of this endpoint.
    /// If it gives no answer, handle the call here. A call with a handover is from after it stopped.
    pub fn relay(&self, now: Now, body: &[u8]) -> Option<usize> {
        let has_handover = || {
            let call = self.settings.keyring.verify::<ProxyCall>(body);
            call.is_ok_and(|(call, _)| call.savings.is_some_and(|it| it.handover.is_some()))
        };
        let older = self.twins.older(&self.lifecycle, self.lifecycle.clock(now));
        older.filter(|_| !is_call::<Heartbeat>(body) && !has_handover())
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
        } else {
            self.serve::<ProxyCall>(body, |this, call| this.answer(call, clock))
        };
        reply.inspect_err(|&error| match error {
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
        self.serve::<Exchange>(body, |this, call| {
            let (mut reply, news) = this.peers.answer(call, clock);
            this.hear(news, clock);
            this.complete(&mut reply.exchange, clock);
            reply
        })
    }

    /// Takes the outcome of a [`Dispatch`].
    pub fn handle_reply(&mut self, now: Now, ticket: Ticket, reply: Result<&[u8], Failure>) {
        let (clock, peer, sent) = (self.catch_up(now), ticket.peer, ticket.sent);
        if let Some(address) = peer.checked_sub(self.peers.links.len()) {
            if let Ok(beat) = self.read_reply::<Heartbeat>(reply, ticket.receipt) {
                (self.twins).hear((address, sent), beat, &mut self.lifecycle, now);
            }
        } else if let Some(asks) = ticket.asks {
            let given = self.read_reply::<PeerAsk>(reply, ticket.receipt);
            let context = Context::new(&self.proxies, &self.peers, clock);
            (self.savings).receive_advances(
                (peer, sent),
                &asks,
                given.unwrap_or_default(),
                context,
            );
        } else {
            let reply = self.read_reply::<Exchange>(reply, ticket.receipt);
            let news = self.peers.conclude(peer, sent, reply, clock);
            self.hear(news, clock);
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
            dispatches.push(self.dispatch(self.peers.links.len() + address, &beat, None, now));
        }
        for (peer, mut call) in self.peers.calls(clock) {
            self.complete(&mut call, clock);
            dispatches.push(self.dispatch(peer, &call, None, now));
        }
        let context = Context::new(&self.proxies, &self.peers, clock);
        for (peer, call) in self.savings.asks(context) {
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
            let record = self.planner.record(proxies, peers, &self.savings, clock);
            peers.records.file(record, clock.now.steady);
            self.clients.seal_quota_report(peers.region, clock);
        }
        (self.savings).end_epoch(&mut proxies.demands, &proxies.catalogs, clock);
    }

    fn seal_plans(&mut self, clock: Clock) {
        self.clients.seal_debts(clock);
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
        }
        exchange.quota_reports =
            (self.clients.quota_reports).for_message(exchange, clock.now.steady);
    }

    /// Takes what a peer said that concerns more than its link.
    fn hear(&mut self, news: News, clock: Clock) {
        self.lifecycle.consider(&news.sightings, clock.now);
        self.proxies.demands.restore(news.baselines);
        if let Some(peer) = news.from {
            self.savings.of_peers.hear(peer, news.spare, clock);
            // The records of an overtaken message are filed, so their quota reports will not come again.
            let sent = news.sent - self.peers.links[peer].most_ahead(clock);
            (self.clients).hear_quota_reports(news.quota_reports, sent, &self.peers, clock);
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
