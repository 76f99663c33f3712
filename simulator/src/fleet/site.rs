//! One region's processes, and how they start.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rand::Rng;
use serde_json::Value;
use tidegate_allocator::Rate;
use tidegate_filter::{Environment, Memory, Plugin, Worker};
use tidegate_gossip::{Endpoint, Now, Settings};
use tidegate_protocol::config::ConfigError;
use tidegate_protocol::{Epoch, PerClass, Span, Time};

use super::Fleet;
use super::requests::Sender;

pub const KEY: &str = "the simulated fleet's key";

/// The true wall clock when a run begins, on the boundary of an epoch of any whole length.
const DAWN: Span = Span::from_secs(1_764_000_000);

/// A region's index, and a number that no other process of the region has had.
pub type ServerId = (usize, u64);
pub type ProxyId = (usize, u64);
pub type WorkerId = (ProxyId, usize);

pub struct Site {
    pub name: String,
    /// What its proxies are started with.
    pub config: Vec<u8>,
    /// One at most, unless a fault has started a second.
    pub servers: BTreeMap<u64, Server>,
    pub proxies: BTreeMap<u64, Proxy>,
    /// How far its wall clock is ahead of the truth, in microseconds.
    pub skew: i64,
    /// The part of its traffic that goes to its oldest proxy before the rest is spread evenly.
    pub favouritism: f64,
    pub breaks_loan_rule: bool,
    pub breaks_advance_rule: bool,
    started: u64,
}

pub struct Server {
    pub endpoint: Endpoint,
    /// When its timer is set for, and how often it has been set.
    pub alarm: Time,
    pub turn: u64,
    /// The last epoch in which the auditor saw it seal its plans.
    pub audited: Epoch,
    /// Real time spent in the endpoint. Nothing in a run depends on it.
    pub busy: Duration,
}

pub struct Proxy {
    pub plugin: Rc<Plugin>,
    pub data: Memory,
    pub threads: Vec<Thread>,
    /// Its monotonic clock when the run began.
    pub origin: Span,
    pub is_cut_off: bool,
}

pub struct Thread {
    pub worker: Worker,
    pub turn: u64,
    pub is_stalled: bool,
    /// How many requests it has had, and those of them that it holds.
    pub requests: u64,
    pub held: BTreeMap<u64, Sender>,
}

impl Site {
    pub fn new(name: String, config: &Value) -> Self {
        Self {
            name,
            config: without_region(config),
            servers: BTreeMap::new(),
            proxies: BTreeMap::new(),
            skew: 0,
            favouritism: 0.0,
            breaks_loan_rule: false,
            breaks_advance_rule: false,
            started: 0,
        }
    }

    pub fn clocks(&self, now: Time) -> Now {
        Now {
            wall: (now + DAWN).shifted(self.skew),
            steady: now + Span::MINUTE,
        }
    }

    pub fn proxy_name(&self, number: u64) -> String {
        format!("{}-{number}", self.name)
    }

    fn plugin(&self, number: u64) -> Result<Rc<Plugin>, ConfigError> {
        let environment = Environment {
            plugin: "tidegate",
            proxy: &self.proxy_name(number),
            regions: &[Some(&self.name)],
            key: Some(KEY),
        };
        Plugin::new(&self.config, environment).map(Rc::new)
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

impl Proxy {
    pub fn slice(&mut self, budget: usize, now: Time) -> PerClass<Rate> {
        (self.threads[0].worker).slice(&mut self.data, budget, now + self.origin)
    }
}

impl Fleet {
    pub(super) fn start_endpoint(&mut self, region: usize) {
        let others = self
            .sites
            .iter()
            .enumerate()
            .filter(|&(other, _)| other != region);
        let settings = Settings {
            fleet: self.config.fleet.clone(),
            region: self.sites[region].name.clone(),
            peers: others.map(|(_, site)| site.name.clone()).collect(),
            epoch_length: self.blueprint.epoch,
            keyring: self.keyring.clone(),
            nonce: self.rng.random(),
        };
        let site = &mut self.sites[region];
        site.started += 1;
        let server = Server {
            endpoint: Endpoint::new(settings, site.clocks(self.now)),
            alarm: Time::NEVER,
            turn: 0,
            audited: Epoch::default(),
            busy: Duration::ZERO,
        };
        let number = site.started;
        site.servers.insert(number, server);
        self.poll((region, number));
    }

    pub(super) fn start_proxy(&mut self, region: usize) -> Result<(), ConfigError> {
        let site = &mut self.sites[region];
        site.started += 1;
        let number = site.started;
        let proxy = Proxy {
            plugin: site.plugin(number)?,
            data: Memory::default(),
            threads: Vec::new(),
            // No two proxies' clocks agree, by up to a month.
            origin: Span(self.rng.random_range(0..2_600_000_000_000)),
            is_cut_off: false,
        };
        self.audit.welcome(
            (region, number),
            &proxy.plugin,
            site.proxies.len(),
            self.now,
        );
        site.proxies.insert(number, proxy);
        self.start_workers((region, number));
        Ok(())
    }

    /// Edits the config of a region's proxies, which keep their shared data.
    pub(super) fn reconfigure(&mut self, region: usize, config: &Value) -> Result<(), ConfigError> {
        self.sites[region].config = without_region(config);
        let numbers: Vec<u64> = self.sites[region].proxies.keys().copied().collect();
        for number in numbers {
            let site = &mut self.sites[region];
            let plugin = site.plugin(number)?;
            if let Some(proxy) = site.proxies.get_mut(&number) {
                for thread in &mut proxy.threads {
                    thread
                        .worker
                        .retire(&mut proxy.data, self.now + proxy.origin);
                }
            }
            for index in 0..self.blueprint.workers {
                let released = self.release(((region, number), index));
                self.audit.defer(released);
            }
            let proxy = self.sites[region].proxies.entry(number);
            proxy.and_modify(|proxy| proxy.plugin = plugin);
            self.network.abandon_callouts((region, number));
            self.start_workers((region, number));
        }
        Ok(())
    }

    fn start_workers(&mut self, id @ (region, number): ProxyId) {
        let Some(proxy) = self.sites[region].proxies.get_mut(&number) else {
            return;
        };
        let turn = proxy.threads.iter().map(|thread| thread.turn).max();
        let thread = |_| Thread {
            worker: Worker::holding(
                proxy.plugin.clone(),
                self.rng.random(),
                self.now + proxy.origin,
            ),
            turn: turn.unwrap_or(0),
            is_stalled: false,
            requests: 0,
            held: BTreeMap::new(),
        };
        proxy.threads = (0..self.blueprint.workers).map(thread).collect();
        for index in 0..self.blueprint.workers {
            self.set_timer((id, index));
        }
    }
}

fn without_region(config: &Value) -> Vec<u8> {
    let mut config = config.clone();
    config
        .as_object_mut()
        .and_then(|fields| fields.remove("region"));
    config.to_string().into_bytes()
}
