//! One Envoy process: its shared data, and a root context on each thread for each config that it runs.

use std::collections::BTreeMap;
use std::rc::Rc;

use tidegate_allocator::Rate;
use tidegate_filter::{BudgetClaim, Memory, QuotaClaim, Worker};
use tidegate_protocol::quota::TabId;
use tidegate_protocol::wire::Stage;
use tidegate_protocol::{BudgetId, PerClass, Span, Time};

use super::edition::Edition;
use super::ids::Sender;
use super::response::Open;

pub struct Proxy {
    pub data: Memory,
    pub roots: BTreeMap<u64, Root>,
    /// The root that gets new connections. The others are draining.
    pub current: u64,
    /// Its monotonic clock when the run began.
    pub origin: Span,
    pub is_cut_off: bool,
    pub has_other_version: bool,
    /// When a root last came, went or came back, and when the current one last had a request.
    pub changed: Time,
    pub requested: Time,
}

pub struct Root {
    pub edition: Rc<Edition>,
    pub threads: Vec<Thread>,
    /// While it drains: until when, and the part of the proxy's requests that it still gets.
    pub drains_until: Time,
    pub lingering: f64,
}

pub struct Thread {
    pub worker: Worker,
    /// When its next tick is due, and which setting of the timer that is.
    pub alarm: Time,
    pub turn: u64,
    pub is_stalled: bool,
    /// How many requests it has had, and those of them that it holds.
    pub requests: u64,
    pub held: BTreeMap<u64, (BudgetClaim, Sender)>,
    /// Those that it holds for a quota.
    pub pending: BTreeMap<u64, Sent>,
    /// Those that the origin has yet to answer.
    pub open: BTreeMap<u64, Open>,
}

/// A request, as the fleet's first config reads it.
pub struct Sent {
    pub claim: Option<BudgetClaim>,
    pub quotas: Vec<QuotaClaim>,
    pub sender: Sender,
    pub at: Time,
}

/// What a proxy enforces of a budget under one of its names.
#[derive(Clone, Copy, Default)]
pub struct Enforced {
    pub slice: PerClass<Rate>,
    pub burst: u64,
}

impl Proxy {
    pub fn edition(&self) -> &Rc<Edition> {
        &self.roots[&self.current].edition
    }

    pub fn threads(&self) -> impl Iterator<Item = &Thread> {
        self.roots.values().flat_map(|root| &root.threads)
    }

    pub fn has_stalled(&self) -> bool {
        self.threads().any(|thread| thread.is_stalled)
    }

    /// The configs that have a say in what the proxy admits. One that drains with no requests has
    /// none, once the current one has had the chance to show that it gets them.
    pub fn in_force(&self, epoch: Span) -> impl Iterator<Item = &Rc<Edition>> {
        let is_unclear = self.requested < self.changed + epoch * 2 || self.has_stalled();
        let roots = self.roots.iter().filter(move |&(&number, root)| {
            number == self.current || root.lingering > 0.0 || is_unclear
        });
        roots.map(|(_, root)| &root.edition)
    }

    pub fn has_plan(&self, now: Time) -> bool {
        let worker = &self.roots[&self.current].threads[0].worker;
        worker
            .stage(now + self.origin)
            .is_some_and(|stage| stage != Stage::Fallback)
    }

    /// The requests that it takes a client to have spent.
    pub fn spent(&mut self, tab: TabId, now: Time) -> u64 {
        let plugin = self.roots[&self.current].threads[0].worker.plugin();
        tidegate_filter::spent(&mut self.data, plugin, tab, now + self.origin)
    }

    /// What the current root enforces.
    pub fn slice(&mut self, budget: usize, now: Time) -> PerClass<Rate> {
        let name = self.edition().budget(budget).map(|budget| budget.id);
        let enforced = self.enforced(budget, now);
        name.map_or_else(PerClass::default, |name| enforced[&name].slice)
    }

    /// The most that the roots with requests enforce, for each name that they have for a budget.
    pub fn enforced(&mut self, budget: usize, now: Time) -> BTreeMap<BudgetId, Enforced> {
        let (now, mut names) = (now + self.origin, BTreeMap::<_, Enforced>::new());
        for (&number, root) in &mut self.roots {
            let has_requests = number == self.current || root.lingering > 0.0;
            if let Some(place) = root.edition.place(budget).filter(|_| has_requests) {
                let worker = &mut root.threads[0].worker;
                let slice = worker.slice(&mut self.data, place, now);
                let most = names.entry(root.edition.config.budgets[place].id);
                let most = most.or_default();
                most.burst = most.burst.max(worker.burst(place, now).total());
                if slice.total() >= most.slice.total() {
                    most.slice = slice;
                }
            }
        }
        names
    }
}
