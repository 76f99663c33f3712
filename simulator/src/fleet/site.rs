//! One region's processes, and how its endpoints start.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::{Duration, Instant};

use rand::Rng;
use tidegate_gossip::{Endpoint, Now, Settings};
use tidegate_protocol::{Span, Time};

use super::edition::Edition;
use super::proxy::Proxy;
use super::standby::{SEATS, Twins};
use super::{Fleet, Sabotage};

pub const KEY: &str = "the key that every simulated fleet has";

/// The true wall clock when a run begins, on the boundary of an epoch of any whole length.
const DAWN: Span = Span::from_secs(1_764_000_000);

/// A region's index, and a number that no other process of the region has had.
pub type ServerId = (usize, u64);
pub type ProxyId = (usize, u64);

pub struct Site {
    pub name: String,
    /// What its proxies are started with.
    pub edition: Rc<Edition>,
    /// One at most, unless it has a standby or a fault has started a second.
    pub servers: BTreeMap<u64, Server>,
    pub twins: Option<Twins>,
    /// Until when the balancer still sends calls to a twin that has died.
    pub haunted_until: Time,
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
            haunted_until: Time::default(),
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

impl Fleet {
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
        let server = Server {
            endpoint: Endpoint::new(settings, now).with_twins(site.twins.map_or(0, |_| SEATS)),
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
