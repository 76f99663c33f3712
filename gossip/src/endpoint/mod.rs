//! One region's endpoint. This file takes messages and time in.
//!
//! `proxies` knows the region's own side, and `peers` the other regions. `seal` joins the two, twice
//! an epoch.

mod clock;
mod lifecycle;
mod peers;
mod problems;
mod proxies;
mod seal;
mod status;

use tidegate_protocol::wire::{
    Exchange, Instance, Keyring, ProxyCall, ProxyReply, Receipt, WireError,
};
use tidegate_protocol::{Phase, RegionId, Span, Time};

pub use clock::Now;
pub use peers::link::Failure;

use clock::Clock;
use lifecycle::Lifecycle;
use peers::exchange::{News, Peers};
use peers::loans::Loans;
use proxies::catalog::Catalogs;
use proxies::demand::Demands;
use proxies::roster::Roster;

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
    /// An index into [`Settings::peers`].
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
    peers: Peers,
    /// The last call from a proxy that could not be served, to name in status.
    turned_away: Option<(problems::TurnedAway, Time)>,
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
            peers: Peers::new(region, instance, &settings.peers),
            turned_away: None,
            settings,
        }
    }

    /// Answers the body of a proxy's callout.
    pub fn handle_proxy(&mut self, now: Now, body: &[u8]) -> Result<Vec<u8>, WireError> {
        let clock = self.advance(now);
        let verified = self.settings.keyring.verify::<ProxyCall>(body);
        let (call, receipt) = verified.inspect_err(|&error| {
            // A scanner's noise must not hide a proxy's wrong key.
            if !matches!(error, WireError::Foreign | WireError::Kind) {
                self.turned_away = Some((problems::TurnedAway::Unread(error), now.steady));
            }
        })?;
        let reply = ProxyReply {
            instance: self.lifecycle.instance(),
            now: now.wall,
            epoch_length: clock.length,
            answer: self.answer(call, clock),
        };
        let keyring = &self.settings.keyring;
        Ok(keyring.sign_reply::<ProxyCall>(&reply, receipt))
    }

    /// Answers the body of a peer's request.
    pub fn handle_peer(&mut self, now: Now, body: &[u8]) -> Result<Vec<u8>, WireError> {
        let clock = self.advance(now);
        let (call, receipt) = self.settings.keyring.verify::<Exchange>(body)?;
        let (reply, news) = self.peers.answer(call, clock);
        self.hear(news, clock);
        let keyring = &self.settings.keyring;
        Ok(keyring.sign_reply::<Exchange>(&reply, receipt))
    }

    /// Takes the outcome of a [`Dispatch`].
    pub fn handle_reply(&mut self, now: Now, ticket: Ticket, reply: Result<&[u8], Failure>) {
        let clock = self.advance(now);
        let reply = reply.and_then(|body| {
            let keyring = &self.settings.keyring;
            let verified = keyring.verify_reply::<Exchange>(body, ticket.receipt);
            verified.map_err(|error| Failure::Unreachable(format!("in its reply, {error}")))
        });
        let news = self.peers.conclude(ticket.peer, ticket.sent, reply, clock);
        self.hear(news, clock);
    }

    /// What to send now. Call it after each `handle_*`, and once [`wake_in`](Self::wake_in) has passed.
    pub fn poll(&mut self, now: Now) -> Vec<Dispatch> {
        let clock = self.advance(now);
        let dispatch = |(peer, exchange): (usize, Exchange)| {
            let (body, receipt) = self.settings.keyring.sign(&exchange);
            let ticket = Ticket {
                peer,
                sent: now.steady,
                receipt,
            };
            Dispatch { peer, body, ticket }
        };
        self.peers.calls(clock).into_iter().map(dispatch).collect()
    }

    /// How long until there is something to do, if no message comes first.
    pub fn wake_in(&self, now: Now) -> Span {
        self.lifecycle.wake_in(now)
    }

    /// Does whatever has fallen due.
    fn advance(&mut self, now: Now) -> Clock {
        if self.lifecycle.clock_jumped(now) {
            // Epochs may now repeat or be skipped, so nothing that is filed by epoch still holds.
            self.loans = Loans::default();
            self.peers.forget_epochs();
            self.roster.forget_epochs();
        }
        let clock = self.lifecycle.clock(now);
        self.roster.excuse(self.lifecycle.overslept(now));
        while let Some(phase) = self.lifecycle.take_due(clock) {
            let serving = self.lifecycle.is_serving(now);
            match phase {
                Phase::Seal => self.report(clock, serving),
                Phase::Plan if serving => self.plan(clock),
                _ => {}
            }
            self.peers.begin_round(phase, clock);
        }
        clock
    }

    fn hear(&mut self, news: News, clock: Clock) {
        self.lifecycle.consider(&news.sightings, clock.now);
        self.demands.restore(news.baselines);
    }
}
