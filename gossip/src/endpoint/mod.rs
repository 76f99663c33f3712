//! One region's endpoint. This file takes messages and time in; each module keeps one kind of thing.

mod accounts;
mod catalog;
mod intake;
mod ledger;
mod link;
mod mesh;
mod meter;
mod problems;
mod roster;
mod seal;
mod shelf;
mod slices;
mod status;
mod timetable;

use tidegate_protocol::wire::{
    Exchange, Instance, Keyring, ProxyCall, ProxyReply, Receipt, WireError,
};
use tidegate_protocol::{Phase, RegionId, Span, Time};

use accounts::Accounts;
use catalog::Catalogs;
use ledger::Ledger;
use mesh::Mesh;
use roster::Roster;
use timetable::{Clock, Timetable};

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

/// Both of the endpoint's clocks, read together.
#[derive(Clone, Copy, Debug)]
pub struct Now {
    /// Since 1970. It numbers the epochs.
    pub wall: Time,
    /// Any monotonic clock. It measures silences.
    pub steady: Time,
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

/// Why a [`Dispatch`] got no reply.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Failure {
    /// The connection failed or timed out, or something other than an endpoint answered.
    Unreachable(String),
    /// The peer could not read the message.
    Rejected(WireError),
}

/// One region's endpoint.
#[derive(Debug)]
pub struct Endpoint {
    settings: Settings,
    region: RegionId,
    timetable: Timetable,
    catalogs: Catalogs,
    roster: Roster,
    accounts: Accounts,
    ledger: Ledger,
    mesh: Mesh,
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
            timetable: Timetable::new(instance, settings.epoch_length, now),
            catalogs: Catalogs::default(),
            roster: Roster::default(),
            accounts: Accounts::default(),
            ledger: Ledger::default(),
            mesh: Mesh::new(region, instance, &settings.peers),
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
            instance: self.timetable.instance(),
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
        let (reply, news) = self.mesh.answer(call, clock);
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
        let news = self.mesh.conclude(ticket.peer, ticket.sent, reply, clock);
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
        self.mesh.calls(clock).into_iter().map(dispatch).collect()
    }

    /// How long until there is something to do, if no message comes first.
    pub fn wake_in(&self, now: Now) -> Span {
        self.timetable.wake_in(now)
    }

    /// Does whatever has fallen due.
    fn advance(&mut self, now: Now) -> Clock {
        if self.timetable.clock_jumped(now) {
            // Epochs may now repeat or be skipped, so nothing that is filed by epoch still holds.
            self.ledger = Ledger::default();
            self.mesh.forget_epochs();
            self.roster.forget_epochs();
        }
        let clock = self.timetable.clock(now);
        self.roster.excuse(self.timetable.overslept(now));
        while let Some(phase) = self.timetable.take_due(clock) {
            let serving = self.timetable.is_serving(now);
            match phase {
                Phase::Seal => self.report(clock, serving),
                Phase::Plan if serving => self.plan(clock),
                _ => {}
            }
            self.mesh.begin_round(phase, clock);
        }
        clock
    }

    fn hear(&mut self, news: mesh::News, clock: Clock) {
        self.timetable.consider(&news.sightings, clock.now);
        self.accounts.restore(news.baselines);
    }
}
