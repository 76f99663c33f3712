//! A whole fleet on virtual time: the shipped filter and endpoint, single requests, and faults.
//!
//! A run follows from its [`Blueprint`] and the calls made on it, so any failure can be replayed.
//! An auditor watches every run, and [`Fleet::run`] stops at the first broken promise.

mod agenda;
mod answers;
mod audit;
mod blueprint;
pub mod chaos;
mod crowds;
mod edit;
mod edition;
mod fault;
mod floor;
mod forgery;
mod forwarding;
mod gossip;
mod ids;
mod network;
mod origin;
mod pages;
mod peak;
mod proxy;
mod quotas;
mod requests;
mod response;
mod site;
mod standby;
mod traffic;

use std::collections::BTreeMap;
use std::rc::Rc;

use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;
use tidegate_allocator::Rate;
use tidegate_filter::Memory;
use tidegate_gossip::Endpoint;
use tidegate_protocol::config::{Config, ConfigError};
use tidegate_protocol::status::{SavingsStatus, Status};
use tidegate_protocol::wire::Keyring;
use tidegate_protocol::{ClientHasher, PerClass, Span, Time};

use agenda::{Agenda, Event};
pub use answers::Answers;
use audit::Audit;
pub use audit::Violation;
use audit::spending::Spending;
pub use blueprint::Blueprint;
pub use crowds::{Crowd, Spread};
pub use edit::Edit;
use edition::Edition;
pub use fault::Fault;
pub use forgery::Sabotage;
pub use forwarding::TokenUse;
pub use ids::CrowdId;
use network::Network;
pub use network::Weather;
pub use origin::{Excess, Goodput, Origin};
pub use pages::Pages;
pub use peak::Peak;
pub use response::Response;
use site::Site;
pub use site::Twins;
pub use traffic::{Clients, Load, Totals};

/// The regions, their traffic and the network between them.
pub struct Fleet {
    blueprint: Blueprint,
    config: Config,
    keyring: Keyring,
    hasher: ClientHasher,
    now: Time,
    rng: Pcg64Mcg,
    agenda: Agenda,
    /// In name order, like the config's regions.
    sites: Vec<Site>,
    roots_started: u64,
    network: Network,
    traffic: traffic::Traffic,
    sessions: pages::Sessions,
    crowds: Vec<crowds::Present>,
    answers: BTreeMap<usize, PerClass<Answers>>,
    quota_answers: BTreeMap<usize, Answers>,
    tokens: BTreeMap<usize, TokenUse>,
    origin: origin::Server,
    audit: Audit,
    spending: Spending,
}

impl Fleet {
    /// Starts every endpoint and proxy at once, with no traffic.
    pub fn new(blueprint: Blueprint) -> Result<Self, ConfigError> {
        let config = Config::from_json(blueprint.config.to_string().as_bytes())?;
        let names: Vec<String> = match config.regions.as_slice() {
            [] => vec!["local".to_owned()],
            regions => regions.iter().map(|region| region.name.clone()).collect(),
        };
        let edition = Rc::new(Edition::new(&blueprint.config, &config)?);
        let site = |name| Site::new(name, edition.clone());
        let mut fleet = Self {
            keyring: Keyring::new(&config.fleet, site::KEY, None).expect("the key is long enough"),
            hasher: ClientHasher::new(site::KEY).expect("the key is long enough"),
            now: Time::default(),
            rng: Pcg64Mcg::seed_from_u64(blueprint.seed),
            agenda: Agenda::default(),
            roots_started: 0,
            network: Network::new(names.len()),
            traffic: traffic::Traffic::new(names.len()),
            sessions: BTreeMap::new(),
            crowds: Vec::new(),
            answers: BTreeMap::new(),
            quota_answers: BTreeMap::new(),
            tokens: BTreeMap::new(),
            origin: origin::Server::default(),
            audit: Audit::new(&config, &blueprint),
            spending: Spending::default(),
            sites: names.into_iter().map(site).collect(),
            config,
            blueprint,
        };
        for region in 0..fleet.sites.len() {
            if fleet.config.gossip.is_some() {
                fleet.start_endpoint(region);
            }
            for _ in 0..fleet.blueprint.proxies {
                fleet.start_proxy(region)?;
            }
        }
        let middle = Time::default() + fleet.blueprint.epoch / 2;
        fleet.agenda.add(middle, Event::Audit);
        Ok(fleet)
    }

    /// The config that the fleet started with.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// How long it has run.
    pub fn elapsed(&self) -> Span {
        self.now - Time::default()
    }

    /// Runs for `span`, and tells what was offered and admitted in it.
    pub fn run(&mut self, span: Span) -> Result<Totals, Violation> {
        self.audit.take_deferred()?;
        let end = self.now + span;
        while let Some((time, event)) = self.agenda.next_before(end) {
            self.now = time;
            match event {
                Event::Arrival(arrival) => self.arrive(arrival)?,
                Event::Visit(stream, visit) => self.visit(stream, visit)?,
                Event::Crowd(crowd) => self.come(crowd)?,
                Event::Tick(worker, turn) => self.tick(worker, turn)?,
                Event::Response(worker, request) => self.respond(worker, request)?,
                Event::Wake(endpoint, turn) => self.wake(endpoint, turn),
                Event::Delivery(delivery) => self.deliver(&delivery)?,
                Event::Timeout(call) => self.conclude(call, None)?,
                Event::Drained(root) => self.stop_root(root)?,
                Event::Audit => {
                    self.agenda.add(time + self.blueprint.epoch, Event::Audit);
                    let is_fair = self.network.local == Weather::LOCAL;
                    self.audit.sample(&mut self.sites, is_fair, time)?;
                    self.spending.sample(&mut self.sites, time);
                }
            }
        }
        self.now = end;
        Ok(self.traffic.take_totals(span, self.network.take_bytes()))
    }

    /// The requests that have had their verdicts since the last call, for each budget that had any.
    /// One that is being held gets its verdict in a later [`run`](Self::run).
    pub fn take_answers(&mut self) -> BTreeMap<usize, PerClass<Answers>> {
        std::mem::take(&mut self.answers)
    }

    /// The requests that each quota has had since the last call. One that several were over counts
    /// as refused by the one that its client was told of.
    pub fn take_quota_answers(&mut self) -> BTreeMap<usize, Answers> {
        std::mem::take(&mut self.quota_answers)
    }

    /// How many refusals are among those.
    pub fn refused_by_quotas(&self) -> u64 {
        self.quota_answers.values().map(Answers::refused).sum()
    }

    /// The slice that each of a region's proxies is enforcing, oldest proxy first.
    pub fn slices(&mut self, region: usize, budget: usize) -> Vec<PerClass<Rate>> {
        let proxies = self.sites[region].proxies.values_mut();
        proxies.map(|proxy| proxy.slice(budget, self.now)).collect()
    }

    /// The sum of those slices.
    pub fn limit(&mut self, region: usize, budget: usize) -> Rate {
        self.slices(region, budget)
            .into_iter()
            .map(PerClass::total)
            .sum()
    }

    /// What each of a region's running endpoints would tell an operator, oldest first.
    pub fn statuses(&self, region: usize) -> Vec<Status> {
        let site = &self.sites[region];
        let status = |server: &site::Server| server.endpoint.status(site.clocks(self.now));
        site.servers.values().map(status).collect()
    }

    /// The same, of its oldest.
    pub fn status(&self, region: usize) -> Option<Status> {
        let site = &self.sites[region];
        let oldest = site.servers.values().next()?;
        Some(oldest.endpoint.status(site.clocks(self.now)))
    }

    /// The savings of a region's oldest endpoint.
    pub fn savings(&self, region: usize) -> Vec<SavingsStatus> {
        (self.status(region)).map_or_else(Vec::new, |status| status.savings)
    }

    /// How many requests are being held.
    pub fn held(&self) -> usize {
        let proxies = self.sites.iter().flat_map(|site| site.proxies.values());
        let threads = proxies.flat_map(proxy::Proxy::threads);
        threads
            .map(|thread| thread.held.len() + thread.pending.len())
            .sum()
    }

    /// The shared data of each of a region's proxies.
    pub fn shared_data(&self, region: usize) -> impl Iterator<Item = &Memory> {
        self.sites[region].proxies.values().map(|proxy| &proxy.data)
    }

    /// The real time that a region's running endpoints have spent working, for benchmarks.
    pub fn endpoint_time(&self, region: usize) -> std::time::Duration {
        self.sites[region]
            .servers
            .values()
            .map(|server| server.busy)
            .sum()
    }

    /// Stops a region's oldest endpoint and hands it over, to be weighed.
    pub fn take_endpoint(&mut self, region: usize) -> Option<Endpoint> {
        let site = &mut self.sites[region];
        let eldest = site.eldest();
        let (number, server) = site.servers.pop_first()?;
        if site.twins.is_some() {
            site.listed_until = self.now + standby::STILL_LISTED;
        }
        if eldest == Some(number) {
            self.audit.note_lost_endpoint(region, self.now);
        }
        Some(server.endpoint)
    }

    /// In how many epochs the limits have been summed and found within the budget.
    pub fn audited_epochs(&self) -> u64 {
        self.audit.epochs()
    }
}
