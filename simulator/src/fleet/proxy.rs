//! One Envoy process: its shared data, and a root context on each thread for each config that it runs.

use std::collections::BTreeMap;
use std::rc::Rc;

use rand::Rng;
use tidegate_allocator::Rate;
use tidegate_filter::{Environment, Memory, Plugin, Request, Worker};
use tidegate_protocol::config::ConfigError;
use tidegate_protocol::{BudgetId, PerClass, Span, Time};

use super::Fleet;
use super::edition::Edition;
use super::requests::Sender;
use super::site::{KEY, ProxyId, Site};

/// A proxy, and a number that no other root of the proxy has had.
pub type RootId = (ProxyId, u64);
pub type WorkerId = (RootId, usize);

pub struct Proxy {
    pub data: Memory,
    pub roots: BTreeMap<u64, Root>,
    /// The root that gets new connections. The others are draining.
    pub current: u64,
    /// Its monotonic clock when the run began.
    pub origin: Span,
    pub is_cut_off: bool,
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
    pub held: BTreeMap<u64, (Request, Sender)>,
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

/// A thread that still exists, with its proxy's shared data and what that adds to the clock.
pub fn find(sites: &mut [Site], id: WorkerId) -> Option<(&mut Thread, &mut Memory, Span)> {
    let (((region, number), root), index) = id;
    let proxy = sites[region].proxies.get_mut(&number)?;
    let thread = &mut proxy.roots.get_mut(&root)?.threads[index];
    Some((thread, &mut proxy.data, proxy.origin))
}

impl Fleet {
    pub(super) fn start_proxy(&mut self, region: usize) -> Result<(), ConfigError> {
        let site = &mut self.sites[region];
        let (id, edition) = ((region, site.next_number()), site.edition.clone());
        let proxy = Proxy {
            data: Memory::default(),
            roots: BTreeMap::new(),
            current: 0,
            // No two proxies' clocks agree, by up to a month.
            origin: Span(self.rng.random_range(0..2_600_000_000_000)),
            is_cut_off: false,
            changed: self.now,
            requested: Time::default(),
        };
        (self.audit).welcome(id, &edition, site.proxies.len(), self.now);
        site.proxies.insert(id.1, proxy);
        self.start_root(id, edition)
    }

    /// Starts a config on each of a proxy's threads, and gives it the new connections.
    pub(super) fn start_root(
        &mut self,
        id @ (region, number): ProxyId,
        edition: Rc<Edition>,
    ) -> Result<(), ConfigError> {
        let site = &mut self.sites[region];
        let environment = Environment {
            plugin: "tidegate",
            proxy: &format!("{}-{number}", site.name),
            regions: &[Some(&site.name)],
            key: Some(KEY),
        };
        let plugin = Rc::new(Plugin::new(&edition.json, environment)?);
        self.roots_started += 1;
        let proxy = site.proxies.get_mut(&number).expect("it is running");
        let thread = |_| Thread {
            worker: Worker::new(plugin.clone(), self.rng.random(), self.now + proxy.origin),
            alarm: Time::NEVER,
            turn: 0,
            is_stalled: false,
            requests: 0,
            held: BTreeMap::new(),
        };
        let root = Root {
            edition,
            threads: (0..self.blueprint.workers).map(thread).collect(),
            drains_until: Time::NEVER,
            lingering: 0.0,
        };
        proxy.current = self.roots_started;
        proxy.roots.insert(proxy.current, root);
        for index in 0..self.blueprint.workers {
            self.set_timer(((id, self.roots_started), index));
        }
        Ok(())
    }
}
