//! Sends the scenario's traffic through a fleet.

use std::net::SocketAddr;

use anyhow::Result;
use tidegate_protocol::Class;
use tidegate_rig::{Envoy, Fleet, Load, Stream};

use super::scenario::{ATTACKERS, DOMAIN, FLOOD, Phase, USUAL, VISITORS};

/// One run's requests.
#[derive(Clone)]
pub struct Traffic {
    pub all: Load,
    pub visitors: Load,
    pub attackers: Load,
}

impl Traffic {
    pub fn new() -> Self {
        let all = Load::new(DOMAIN);
        Self {
            visitors: all.from_clients(VISITORS),
            attackers: all.from_clients(ATTACKERS),
            all,
        }
    }

    /// The proxy that is attacked.
    pub fn target(fleet: &Fleet) -> SocketAddr {
        fleet.regions[0].proxies[0].address()
    }

    /// Sends each phase's requests in turn, for as long as `during` takes over that phase.
    pub fn send(&self, fleet: &Fleet, mut during: impl FnMut(Phase) -> Result<()>) -> Result<()> {
        let _high = self.usual(fleet, Class::High, Load::pages);
        let pages = self.usual(fleet, Class::BestEffort, Load::pages);
        during(Phase::Peacetime)?;
        drop(pages);
        let even = |load: &Load, proxy, class, rate, _| load.stream(proxy, class, rate);
        let _even = self.usual(fleet, Class::BestEffort, even);
        let flood = (self.attackers).stream(Self::target(fleet), Class::BestEffort, FLOOD);
        during(Phase::Attack)?;
        drop(flood);
        during(Phase::Recovery)
    }

    /// A stream of a class for each proxy, which `start` makes from its rate and a seed.
    fn usual(
        &self,
        fleet: &Fleet,
        class: Class,
        start: fn(&Load, SocketAddr, Class, f64, u64) -> Stream,
    ) -> Vec<Stream> {
        let seeds = (class as u64..).step_by(Class::ALL.len());
        let start = |(seed, proxy)| start(&self.visitors, proxy, class, USUAL[class], seed);
        let proxies = fleet.proxies().map(Envoy::address);
        seeds.zip(proxies).map(start).collect()
    }
}
