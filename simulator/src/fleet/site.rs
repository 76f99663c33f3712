//! One region's processes, and how they start.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rand::Rng;
use tidegate_filter::{Environment, Memory, Plugin, Worker};
use tidegate_gossip::{Endpoint, Now, Settings};
use tidegate_protocol::config::ConfigError;
use tidegate_protocol::{Span, Time};

use super::edition::Edition;
use super::ids::{ProxyId, WorkerId};
use super::proxy::{Proxy, Root, Thread};
use super::{Fleet, Sabotage};

pub const KEY: &str = "the key that every simulated fleet has";

/// The true wall clock when a run begins, on the boundary of an epoch of any whole length.
const DAWN: Span = Span::from_secs(1_764_000_000);

/// The addresses that twins have.
pub const SEATS: usize = 2;

/// How things stand between a region's two endpoints.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Twins {
    /// They reach each other, and each call goes to either.
    Linked,
    /// They do not reach each other.
    Parted,
    /// Nor does any proxy reach both, as when the region's zones are cut apart.
    Divided,
}

pub struct Site {
    pub name: String,
    /// What its proxies are started with.
    pub edition: Rc<Edition>,
    /// One at most, unless it has a standby or a fault has started a second.
    pub servers: BTreeMap<u64, Server>,
    pub twins: Option<Twins>,
    /// Until when the balancer still sends calls to a twin that has died.
    pub listed_until: Time,
    pub proxies: BTreeMap<u64, Proxy>,
    /// How far its wall clock is ahead of the truth, in microseconds.
    pub skew: i64,
    /// The part of its traffic that goes to its oldest proxy before the rest is spread evenly.
    pub favouritism: f64,
    pub sabotage: Option<Sabotage>,
    started: u64,
}

pub struct Server {
    pub endpoint: Endpoint,
    pub nonce: u64,
    /// Its wall clock when it started, by which the older of two is told.
    pub born: Time,
    /// Which of the twins' addresses is its own.
    pub seat: usize,
    /// When its timer is set for, and how often it has been set.
    pub alarm: Time,
    pub turn: u64,
    /// Whether another starts when it has stopped.
    pub is_replaced: bool,
    /// Real time spent in the endpoint. Nothing in a run depends on it.
    pub busy: Duration,
}

impl Site {
    pub fn new(name: String, edition: Rc<Edition>) -> Self {
        Self {
            name,
            edition,
            servers: BTreeMap::new(),
            twins: None,
            listed_until: Time::default(),
            proxies: BTreeMap::new(),
            skew: 0,
            favouritism: 0.0,
            sabotage: None,
            started: 0,
        }
    }

    pub fn clocks(&self, now: Time) -> Now {
        Now {
            wall: (now + DAWN).shifted(self.skew),
            steady: now + Span::MINUTE,
        }
    }

    pub fn next_number(&mut self) -> u64 {
        self.started += 1;
        self.started
    }

    /// The endpoint at one of the twins' addresses.
    pub fn seated(&self, seat: usize) -> Option<u64> {
        let found = self.servers.iter().find(|(_, server)| server.seat == seat);
        found.map(|(&number, _)| number)
    }

    /// The endpoint that ought to serve.
    pub fn eldest(&self) -> Option<u64> {
        let eldest = self.servers.iter().min_by_key(|(_, server)| server.born);
        eldest.map(|(&number, _)| number)
    }
}

impl Server {
    pub fn work<T>(&mut self, work: impl FnOnce(&mut Endpoint) -> T) -> T {
        let start = Instant::now();
        let result = work(&mut self.endpoint);
        self.busy += start.elapsed();
        result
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
            has_other_version: false,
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
            is_plain: false,
            module: "",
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
            pending: BTreeMap::new(),
            open: BTreeMap::new(),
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
            let started = self.carry_out_effects(((id, self.roots_started), index));
            self.audit.defer(started);
        }
        Ok(())
    }

    pub(super) fn stop_endpoint(&mut self, region: usize, is_replaced: bool) {
        let now = self.sites[region].clocks(self.now);
        if let Some((&number, server)) = self.sites[region].servers.iter_mut().next() {
            server.endpoint.stop(now);
            server.is_replaced = is_replaced;
            self.poll((region, number));
        }
    }

    pub(super) fn start_endpoint(&mut self, region: usize) {
        let sites = self.sites.iter().enumerate();
        let others = sites.filter(|&(other, _)| other != region);
        let settings = Settings {
            fleet: self.config.fleet.clone(),
            region: self.sites[region].name.clone(),
            peers: others.map(|(_, site)| site.name.clone()).collect(),
            epoch_length: self.blueprint.epoch,
            keyring: self.keyring.clone(),
            nonce: self.rng.random(),
        };
        let site = &mut self.sites[region];
        let (number, now) = (site.next_number(), site.clocks(self.now));
        let nonce = settings.nonce;
        let mut endpoint = Endpoint::new(settings, now);
        endpoint.set_twins(site.twins.map_or(0, |_| SEATS));
        let server = Server {
            endpoint,
            nonce,
            born: now.wall,
            seat: usize::from(site.seated(0).is_some()),
            alarm: Time::NEVER,
            turn: 0,
            is_replaced: false,
            busy: Duration::ZERO,
        };
        site.servers.insert(number, server);
        if site.eldest() == Some(number) {
            self.audit.restart(region, self.now);
        }
        self.poll((region, number));
    }
}
