//! The calls in flight, and what the network does to each leg of them.

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use tidegate_protocol::{Span, Time};

use super::ids::{ServerId, WorkerId};

pub type CallId = u64;

/// How a network treats each request and each response.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Weather {
    /// The chance that it never arrives.
    pub loss: f64,
    /// The chance that a copy arrives too, up to three seconds later.
    pub duplication: f64,
    /// The least time that it takes.
    pub delay: Span,
    /// The most that is added at random, which reorders messages.
    pub jitter: Span,
}

impl Weather {
    /// Between regions on a good day: round trips of 40 to 200 ms.
    pub const WIDE: Self = Self {
        loss: 0.0,
        duplication: 0.0,
        delay: Span::from_millis(20),
        jitter: Span::from_millis(80),
    };
    /// Between a proxy and its endpoint on a good day.
    pub const LOCAL: Self = Self {
        delay: Span(300),
        jitter: Span::from_millis(2),
        ..Self::WIDE
    };

    /// The same, but losing that part of the messages.
    pub const fn losing(self, loss: f64) -> Self {
        Self { loss, ..self }
    }

    /// Whether it is that of a good day on such a route.
    pub(super) fn is_fair_for(self, route: Route) -> bool {
        match route {
            Route::Peer { .. } => self == Self::WIDE,
            Route::Callout(_) | Route::Twin { .. } => self == Self::LOCAL,
        }
    }

    /// How long each copy that arrives takes.
    pub(super) fn delays(self, rng: &mut Pcg64Mcg) -> impl Iterator<Item = Span> + use<> {
        let delay = self.delay + Span(rng.random_range(0..=self.jitter.0));
        let original = (!rng.random_bool(self.loss)).then_some(delay);
        let copy = rng.random_bool(self.duplication);
        let copy = copy.then(|| delay + Span(rng.random_range(0..3_000_000)));
        original.into_iter().chain(copy)
    }
}

/// The two ends of a call.
#[derive(Clone, Copy, Debug)]
pub enum Route {
    Callout(WorkerId),
    Peer { from: ServerId, to: usize },
    Twin { from: ServerId, seat: usize },
}

impl Route {
    /// Where the call goes.
    pub fn region(self) -> usize {
        match self {
            Self::Callout((((region, _), _), _)) | Self::Peer { to: region, .. } => region,
            Self::Twin { from, .. } => from.0,
        }
    }
}

pub struct Delivery {
    pub call: CallId,
    pub route: Route,
    /// When the call was made.
    pub left: Time,
    pub is_reply: bool,
    /// It is the reply to one of an epoch's calls, from the endpoint that ought to serve.
    pub is_contact: bool,
    pub body: Rc<[u8]>,
}

/// Who waits for a reply.
pub enum Caller {
    Worker(WorkerId, tidegate_filter::Ticket),
    Server(ServerId, tidegate_gossip::Ticket),
}

pub struct Network {
    pub wide: Weather,
    pub local: Weather,
    /// The pairs of regions between which nothing passes, in that direction.
    pub cuts: BTreeSet<(usize, usize)>,
    /// The pairs, lower index first, that have a weather of their own.
    pub links: BTreeMap<(usize, usize), Weather>,
    waiting: BTreeMap<CallId, Caller>,
    calls: CallId,
    /// Sent from each region to each other; to itself, between its proxies and its endpoint.
    bytes: Vec<Vec<u64>>,
}

impl Network {
    pub fn new(regions: usize) -> Self {
        Self {
            wide: Weather::WIDE,
            local: Weather::LOCAL,
            cuts: BTreeSet::new(),
            links: BTreeMap::new(),
            waiting: BTreeMap::new(),
            calls: 0,
            bytes: vec![vec![0; regions]; regions],
        }
    }

    /// What [`open`](Self::open) will give next.
    pub fn next_call(&self) -> CallId {
        self.calls + 1
    }

    pub fn open(&mut self, caller: Caller) -> CallId {
        self.calls += 1;
        self.waiting.insert(self.calls, caller);
        self.calls
    }

    /// The caller, the first time that a call is answered or times out.
    pub fn close(&mut self, call: CallId) -> Option<Caller> {
        self.waiting.remove(&call)
    }

    pub fn is_open(&self, call: CallId) -> bool {
        self.waiting.contains_key(&call)
    }

    /// Counts a message, and gives the weather on its way unless that is cut.
    pub fn carry(&mut self, delivery: &Delivery) -> Option<Weather> {
        let (from, to) = match delivery.route {
            Route::Peer { from, to } if delivery.is_reply => (to, from.0),
            Route::Peer { from, to } => (from.0, to),
            local => (local.region(), local.region()),
        };
        let usual = if from == to { self.local } else { self.wide };
        let weather = *(self.links.get(&(from.min(to), from.max(to)))).unwrap_or(&usual);
        self.bytes[from][to] += delivery.body.len() as u64;
        (!self.cuts.contains(&(from, to))).then_some(weather)
    }

    pub fn take_bytes(&mut self) -> Vec<Vec<u64>> {
        let regions = self.bytes.len();
        std::mem::replace(&mut self.bytes, vec![vec![0; regions]; regions])
    }
}
