//! Regions of real proxies and endpoints in front of one origin.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, RandomState};
use std::net::SocketAddr;
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};
use tidegate_deploy::envoy::{Bootstrap, Cluster, GOSSIP_ENTRY};
use tidegate_protocol::status::{NoticeKind, Reach, State, Status};

use crate::{Artifacts, Endpoint, Envoy, GOSSIP_CLUSTER, Launch, Link, Origin, Route, bootstrap};

/// What a [`Fleet`] is to be.
#[derive(Clone, Debug)]
pub struct Blueprint {
    /// The config that every proxy runs.
    pub config: Value,
    /// Each region's name, and how many proxies it starts with.
    pub regions: Vec<(String, usize)>,
    /// Worker threads in each proxy.
    pub workers: usize,
    /// The length of an epoch.
    pub epoch: Duration,
}

impl Blueprint {
    /// Two workers and one-second epochs. The config gets its `regions` and `gossip.cluster` here.
    /// Unless it says otherwise, it expects one proxy a region and classes as a
    /// [`Load`](crate::Load) does.
    pub fn new(mut config: Value, regions: &[(&str, usize)]) -> Self {
        if config.get("weights").is_none() {
            config["regions"] = regions.iter().map(|&(name, _)| name).collect();
        }
        config["gossip"]["cluster"] = json!(GOSSIP_CLUSTER);
        if config["gossip"]["expected_proxies"].is_null() {
            config["gossip"]["expected_proxies"] = json!(1);
        }
        if config["class"].is_null() {
            config["class"] = json!({ "trusted": true });
        }
        Self {
            config,
            regions: regions.iter().map(|&(name, n)| (name.into(), n)).collect(),
            workers: 2,
            epoch: Duration::from_secs(1),
        }
    }
}

/// One region of a [`Fleet`].
#[derive(Debug)]
pub struct Region {
    /// Its name.
    pub name: String,
    /// Its proxies. Removing one kills it.
    pub proxies: Vec<Envoy>,
    /// Its endpoint, which can be killed and started again.
    pub endpoint: Endpoint,
}

impl Region {
    /// Where its proxies take requests.
    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.proxies.iter().map(Envoy::address).collect()
    }
}

/// A running fleet. Dropping it stops every process. Regions are named by their index.
#[derive(Debug)]
pub struct Fleet {
    /// In the blueprint's order.
    pub regions: Vec<Region>,
    /// Where every proxy sends what it admits.
    pub origin: Origin,
    /// The way from one region's endpoint to another's.
    links: BTreeMap<(usize, usize), Link>,
    blueprint: Blueprint,
    artifacts: Artifacts,
    key: String,
    proxies_started: usize,
}

impl Fleet {
    /// Starts every process, and returns once the fleet [is whole](Self::wait_until_whole).
    pub fn start(artifacts: &Artifacts, blueprint: Blueprint) -> Result<Self> {
        let mut fleet = Self::wire(artifacts, blueprint)?;
        for region in &mut fleet.regions {
            region.endpoint.start()?;
        }
        let counts = fleet.blueprint.regions.iter().map(|&(_, count)| count);
        let homes = counts.enumerate().flat_map(|(home, n)| vec![home; n]);
        fleet.add_proxies(&homes.collect::<Vec<_>>(), |_| ())?;
        fleet.wait_until_whole()?;
        Ok(fleet)
    }

    /// The origin, the addresses and the links, with no process yet.
    fn wire(artifacts: &Artifacts, blueprint: Blueprint) -> Result<Self> {
        // The standard library seeds this hasher from the system's randomness.
        let random = RandomState::new();
        let key = format!("{:016x}{:016x}", random.hash_one(0), random.hash_one(1));
        let mut regions = Vec::new();
        for (name, _) in &blueprint.regions {
            let mut endpoint = Endpoint::new(&artifacts.gossip, name, &key)?;
            endpoint.epoch = blueprint.epoch;
            if let Some(fleet) = blueprint.config["fleet"].as_str() {
                fleet.clone_into(&mut endpoint.fleet);
            }
            regions.push(Region {
                name: name.clone(),
                proxies: Vec::new(),
                endpoint,
            });
        }
        let mut links = BTreeMap::new();
        for from in 0..regions.len() {
            for to in (0..regions.len()).filter(|&to| to != from) {
                let link = Link::start(Route::To(regions[to].endpoint.address()))?;
                let peer = (regions[to].name.clone(), link.address());
                regions[from].endpoint.peers.push(peer);
                links.insert((from, to), link);
            }
        }
        Ok(Self {
            regions,
            origin: Origin::start()?,
            links,
            blueprint,
            artifacts: artifacts.clone(),
            key,
            proxies_started: 0,
        })
    }

    /// Starts one proxy in each region named, once `edit` has had its bootstrap, and returns when
    /// they take requests.
    pub fn add_proxies(
        &mut self,
        regions: &[usize],
        mut edit: impl FnMut(&mut Value),
    ) -> Result<()> {
        let launch = |&home: &usize| self.next_proxy(home, &mut edit);
        let launches: Vec<_> = regions.iter().map(launch).collect();
        let binary = &self.artifacts.envoy;
        let started: Vec<_> = thread::scope(|scope| {
            let start = |launch| scope.spawn(move || Envoy::start(binary, launch));
            let starting: Vec<_> = launches.iter().map(start).collect();
            starting.into_iter().map(|thread| thread.join()).collect()
        });
        for (&home, proxy) in regions.iter().zip(started) {
            let proxy = proxy.ok().context("starting a proxy panicked")??;
            self.regions[home].proxies.push(proxy);
        }
        Ok(())
    }

    /// The same, of proxies in front of another `origin`. It returns once the fleet is whole.
    pub fn add_proxies_before(
        &mut self,
        origin: SocketAddr,
        regions: &[usize],
        mut edit: impl FnMut(&mut Value),
    ) -> Result<()> {
        let [usual, other] =
            [self.origin.address(), origin].map(|it| format!("\"port_value\":{}}}", it.port()));
        self.add_proxies(regions, |bootstrap| {
            let text = bootstrap.to_string().replace(&usual, &other);
            *bootstrap = text.parse().expect("only a number has changed");
            edit(bootstrap);
        })?;
        self.wait_until_whole()
    }

    /// Gives a region that has no proxies a standby, and so many proxies that call both endpoints.
    /// The other regions reach the standby alone.
    pub fn add_standby(&mut self, region: usize, proxies: usize) -> Result<Endpoint> {
        let serving = &mut self.regions[region].endpoint;
        let mut standby = serving.twin()?;
        serving.start()?;
        standby.start()?;
        let cluster = Cluster::new(GOSSIP_CLUSTER, serving.address());
        let cluster = cluster.with_standby(Some(&standby.address().into()));
        for (_, link) in self.links.iter().filter(|&(&(_, to), _)| to == region) {
            link.set(Route::To(standby.address()));
        }
        self.add_proxies(&vec![region; proxies], |bootstrap| {
            if let Some(entry) = bootstrap.pointer_mut(GOSSIP_ENTRY) {
                *entry = cluster.clone();
            }
        })?;
        self.wait_until_whole()?;
        standby.wait_for_notice(NoticeKind::StandingBy)?;
        Ok(standby)
    }

    fn next_proxy(&mut self, home: usize, edit: impl FnOnce(&mut Value)) -> Launch {
        self.proxies_started += 1;
        let (region, config) = (&self.regions[home], &self.blueprint.config);
        let name = format!("{}-{}", region.name, self.proxies_started);
        let bootstrap = Bootstrap {
            node_id: name.clone(),
            region: Some(region.name.clone()),
            gossip: Some(Cluster::new(GOSSIP_CLUSTER, region.endpoint.address())),
            ..bootstrap(&self.artifacts.module, config, self.origin.address())
        };
        let mut bootstrap = bootstrap.to_value();
        edit(&mut bootstrap);
        Launch {
            name: format!("proxy {name}"),
            workers: self.blueprint.workers,
            ..Launch::new(bootstrap.to_string()).env("TIDEGATE_KEY", &self.key)
        }
    }

    /// Waits until every endpoint is sealing, hears every other directly, and has given a plan to
    /// each of its proxies and to no others.
    pub fn wait_until_whole(&self) -> Result<()> {
        let mut last = None;
        crate::wait_until("the fleet to be whole", || {
            self.check_alive()?;
            for region in &self.regions {
                let status = last.insert(region.endpoint.status()?);
                if !is_whole(status, region.proxies.len()) {
                    return Ok(false);
                }
            }
            Ok(true)
        })
        .with_context(|| format!("the last status was {}", json!(last)))
    }

    /// The rate in force, in requests a second, of the first budget in use that follows its origin.
    pub fn in_force(&self) -> Result<Option<f64>> {
        let mut budgets = self.regions[0].endpoint.status()?.budgets.into_iter();
        Ok(budgets.find_map(|budget| Some(budget.follow?.rpm.as_f64() / 60.0)))
    }

    /// Fails if a process has ended that was not killed.
    pub fn check_alive(&self) -> Result<()> {
        for region in &self.regions {
            let proxies = region.proxies.iter().map(Envoy::process);
            for process in proxies.chain(region.endpoint.process()) {
                let context = || format!("a process of {} has stopped", region.name);
                process.check_alive().with_context(context)?;
            }
        }
        Ok(())
    }

    /// The same, and if the module has trapped anywhere.
    pub fn check_sound(&self) -> Result<()> {
        ensure!(!self.proxies().any(Envoy::has_trapped), "a proxy trapped");
        self.check_alive()
    }

    /// Cuts both ways between two regions' endpoints.
    pub fn cut(&self, one: usize, other: usize) {
        self.links[&(one, other)].set(Route::Cut);
        self.links[&(other, one)].set(Route::Cut);
    }

    /// Makes a round trip between two regions' endpoints take so much longer.
    pub fn delay(&self, one: usize, other: usize, round_trip: Duration) {
        self.links[&(one, other)].delay(round_trip);
        self.links[&(other, one)].delay(round_trip);
    }

    /// Cuts a region's endpoint off from all the others.
    pub fn isolate(&self, region: usize) {
        let others = (0..self.regions.len()).filter(|&other| other != region);
        others.for_each(|other| self.cut(region, other));
    }

    /// Mends every link that is cut.
    pub fn heal(&self) {
        for (&(_, to), link) in &self.links {
            link.set(Route::To(self.regions[to].endpoint.address()));
        }
    }

    /// The secret that it was given.
    pub fn key(&self) -> &str {
        &self.key
    }

    /// The config that every proxy is started with.
    pub fn config(&self) -> &Value {
        &self.blueprint.config
    }

    /// Every proxy, region by region.
    pub fn proxies(&self) -> impl Iterator<Item = &Envoy> {
        self.regions.iter().flat_map(|region| &region.proxies)
    }

    /// Every region's status.
    pub fn statuses(&self) -> Result<Vec<Status>> {
        let endpoints = self.regions.iter().map(|region| &region.endpoint);
        endpoints.map(Endpoint::status).collect()
    }
}

fn is_whole(status: &Status, proxies: usize) -> bool {
    let mut reaches = status.regions.iter().map(|region| region.reach);
    status.state == State::Serving
        && reaches.all(|reach| matches!(reach, Reach::Own | Reach::Direct))
        && status.proxies.len() == proxies
        && status.proxies.iter().all(|proxy| proxy.planned)
}
