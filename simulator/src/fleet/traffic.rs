//! Clients: when their requests arrive, and what they do when refused.

use std::collections::BTreeMap;

use rand::Rng;
use rand::seq::IndexedRandom;
use tidegate_filter::BudgetClaim;
use tidegate_protocol::wire::Count;
use tidegate_protocol::{Class, PerClass, Span, Time};

use super::agenda::{Arrival, Event};
use super::ids::{Sender, StreamId};
use super::{Fleet, Violation};

/// A stream of requests with Poisson arrivals.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Load {
    /// An index into the config's regions, or 0 if it has none.
    pub region: usize,
    /// An index into its budgets.
    pub budget: usize,
    /// The requests' class.
    pub class: Class,
    /// Their rate. Zero stops the stream.
    pub rpm: f64,
    /// What follows a refusal.
    pub clients: Clients,
}

/// What clients do when they are refused.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Clients {
    /// Nothing.
    GiveUp,
    /// Try up to three times more, each about a second later.
    Retry,
    /// All halve their rate, at most once a second, and then regain a tenth of it each second.
    BackOff,
}

impl Load {
    /// Clients of the first budget, who give up when refused.
    pub fn new(region: usize, class: Class, rpm: f64) -> Self {
        Self {
            region,
            budget: 0,
            class,
            rpm,
            clients: Clients::GiveUp,
        }
    }
}

/// What happened in one call of [`Fleet::run`].
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Totals {
    /// How long it ran.
    pub span: Span,
    /// The requests for each budget that had any, by region.
    pub budgets: BTreeMap<usize, Vec<PerClass<Count>>>,
    /// The gossip sent from each region to each other; to itself, by its proxies and its endpoint.
    pub bytes: Vec<Vec<u64>>,
}

impl Totals {
    /// The requests of one class, in every budget and region.
    pub fn class(&self, class: Class) -> Count {
        let mut sum = Count::default();
        self.budgets
            .values()
            .flatten()
            .for_each(|counts| sum += counts[class]);
        sum
    }

    /// The requests in one region, of every budget and class.
    pub fn region(&self, region: usize) -> Count {
        let mut sum = Count::default();
        let counts = self
            .budgets
            .values()
            .flat_map(|by_region| by_region[region].into_array());
        counts.for_each(|count| sum += count);
        sum
    }

    /// Every request.
    pub fn all(&self) -> Count {
        let mut sum = self.class(Class::High);
        sum += self.class(Class::BestEffort);
        sum
    }

    /// The rate at which requests were admitted.
    pub fn admitted_rpm(&self) -> f64 {
        self.all().admitted as f64 * Span::MINUTE.0 as f64 / self.span.0 as f64
    }
}

struct Stream {
    load: Load,
    turn: u64,
    /// The part of their rate that clients who back off were left with, and when.
    backed_off: (f64, Time),
}

pub struct Traffic {
    streams: BTreeMap<StreamId, Stream>,
    /// What the requests of each budget may cost, where that is not always 1.
    costs: BTreeMap<usize, Vec<u32>>,
    regions: usize,
    counts: BTreeMap<usize, Vec<PerClass<Count>>>,
}

impl Traffic {
    pub fn new(regions: usize) -> Self {
        Self {
            streams: BTreeMap::new(),
            costs: BTreeMap::new(),
            regions,
            counts: BTreeMap::new(),
        }
    }

    pub fn take_totals(&mut self, span: Span, bytes: Vec<Vec<u64>>) -> Totals {
        Totals {
            span,
            budgets: std::mem::take(&mut self.counts),
            bytes,
        }
    }

    pub fn count(&mut self, (budget, region, class): StreamId, cost: u32, is_admitted: bool) {
        let zeros = || vec![PerClass::default(); self.regions];
        self.counts.entry(budget).or_insert_with(zeros)[region][class] +=
            Count::of(cost, is_admitted);
    }
}

impl Stream {
    fn boldness(&self, now: Time) -> f64 {
        let (part, since) = self.backed_off;
        (part + (now - since).0 as f64 / 1e7).min(1.0)
    }
}

impl Fleet {
    /// Sets the stream for the load's budget, region and class.
    pub fn offer(&mut self, load: Load) {
        let id = (load.budget, load.region, load.class);
        let stream = Stream {
            load,
            turn: self.traffic.streams.get(&id).map_or(0, |old| old.turn + 1),
            backed_off: (1.0, Time::default()),
        };
        self.traffic.streams.insert(id, stream);
        self.watch(load.budget);
        self.await_next(id);
    }

    /// Each request of a budget's [`Load`]s costs one of `costs` from now on, taken at random.
    pub fn set_costs(&mut self, budget: usize, costs: &[u32]) {
        self.traffic.costs.insert(budget, costs.to_vec());
    }

    /// Stops every stream, session and crowd, and gives the highest cost that they had.
    pub(super) fn stop_traffic(&mut self) -> u32 {
        for stream in self.traffic.streams.values_mut() {
            (stream.turn, stream.load.clients) = (stream.turn + 1, Clients::GiveUp);
        }
        for (pages, turn) in self.sessions.values_mut() {
            (*turn, pages.size) = (*turn + 1, 0..=0);
        }
        (self.crowds.iter_mut()).for_each(|present| present.crowd.rpm = 0.0);
        let costs = std::mem::take(&mut self.traffic.costs).into_values();
        costs.flatten().max().unwrap_or(1)
    }

    pub(super) fn arrive(&mut self, arrival: Arrival) -> Result<(), Violation> {
        let (id, tries) = match arrival {
            Arrival::First(id, turn) if self.traffic.streams[&id].turn != turn => return Ok(()),
            Arrival::First(id, _) => {
                self.await_next(id);
                (id, 3)
            }
            Arrival::Again(id, tries) => (id, tries),
        };
        let (budget, region, class) = id;
        let sender = Sender {
            tries: Some(tries),
            ..Sender::default()
        };
        let mut claim = BudgetClaim::new(budget, class);
        if let Some(costs) = self.traffic.costs.get(&budget) {
            claim.cost = costs.choose(&mut self.rng).copied().or(claim.cost);
        }
        self.request(region, claim.into(), sender)
    }

    pub(super) fn react_to_refusal(&mut self, id: StreamId, tries: u8) {
        let Some(stream) = self.traffic.streams.get_mut(&id) else {
            return;
        };
        match stream.load.clients {
            Clients::Retry if tries > 0 => {
                let wait = Span::from_millis(self.rng.random_range(800..1_200));
                let again = Event::Arrival(Arrival::Again(id, tries - 1));
                self.agenda.add(self.now + wait, again);
            }
            Clients::BackOff if self.now - stream.backed_off.1 >= Span::SECOND => {
                stream.backed_off = (stream.boldness(self.now) / 2.0, self.now);
            }
            _ => {}
        }
    }

    fn await_next(&mut self, id: StreamId) {
        let stream = &self.traffic.streams[&id];
        let rpm = stream.load.rpm * stream.boldness(self.now);
        if rpm > 0.0 {
            let next = Event::Arrival(Arrival::First(id, stream.turn));
            let at = self.now + self.random_gap(Span::MINUTE.0 as f64 / rpm);
            self.agenda.add(at, next);
        }
    }
}
