//! What can be done to a running fleet.

use serde_json::Value;
use tidegate_protocol::config::Config;

use super::{Fleet, Weather};

/// A change to the fleet or its network. A region is an index into the config's regions.
#[derive(Clone, Debug, PartialEq)]
pub enum Fault {
    /// The network between regions behaves so from now on.
    WideWeather(Weather),
    /// And the one between each proxy and its endpoint.
    LocalWeather(Weather),
    /// Nothing passes from the first region to the second.
    Cut(usize, usize),
    /// Nothing passes between these regions and the rest.
    Partition(Vec<usize>),
    /// Every link works again, those of proxies too.
    Heal,
    /// The region's oldest endpoint dies.
    KillEndpoint(usize),
    /// An endpoint starts in the region, beside any that is running.
    StartEndpoint(usize),
    /// The region's oldest proxy dies.
    KillProxy(usize),
    /// One more starts.
    StartProxy(usize),
    /// The region's oldest proxy cannot reach its endpoint.
    CutProxy(usize),
    /// This worker of the region's oldest proxy gets no more ticks or replies.
    StallWorker(usize, usize),
    /// This part of the region's traffic goes to its oldest proxy, and the rest to all alike.
    Favour(usize, f64),
    /// The region's wall clock steps to so many milliseconds ahead of the truth.
    SetClock(usize, i64),
    /// The region's proxies get this config, with the same budgets in the same order.
    Configure(usize, Value),
    /// The region's endpoint goes on handing out what it has lent. No release does this: it is
    /// here to show that the auditor notices.
    BreakLoanRule(usize),
}

impl Fleet {
    /// Makes a fault happen now.
    ///
    /// # Panics
    ///
    /// If the fault names a region that does not exist, or brings a config that is refused.
    pub fn apply(&mut self, fault: Fault) {
        self.audit.note(self.now, &fault);
        let regions = 0..self.sites.len();
        match fault {
            Fault::WideWeather(weather) => self.network.wide = weather,
            Fault::LocalWeather(weather) => self.network.local = weather,
            Fault::Cut(from, to) => self.network.cuts.extend((from != to).then_some((from, to))),
            Fault::Partition(side) => {
                for other in regions.filter(|region| !side.contains(region)) {
                    let both_ways = side.iter().flat_map(|&one| [(one, other), (other, one)]);
                    self.network.cuts.extend(both_ways);
                }
            }
            Fault::Heal => {
                self.network.cuts.clear();
                let proxies = self
                    .sites
                    .iter_mut()
                    .flat_map(|site| site.proxies.values_mut());
                proxies.for_each(|proxy| proxy.is_cut_off = false);
            }
            Fault::KillEndpoint(region) => drop(self.take_endpoint(region)),
            Fault::StartEndpoint(region) => self.start_endpoint(region),
            Fault::KillProxy(region) => drop(self.sites[region].proxies.pop_first()),
            Fault::StartProxy(region) => self.start_proxy(region).expect("it has run before"),
            Fault::CutProxy(region) => {
                if let Some(proxy) = self.sites[region].proxies.values_mut().next() {
                    proxy.is_cut_off = true;
                }
            }
            Fault::StallWorker(region, worker) => {
                if let Some(proxy) = self.sites[region].proxies.values_mut().next() {
                    proxy.threads[worker].is_stalled = true;
                }
            }
            Fault::Favour(region, part) => self.sites[region].favouritism = part,
            Fault::SetClock(region, millis) => self.sites[region].skew = millis * 1_000,
            Fault::Configure(region, config) => {
                let checked = Config::from_json(config.to_string().as_bytes());
                self.audit.expect(&checked.expect("a valid config"));
                self.reconfigure(region, &config)
                    .expect("a config with this region");
            }
            Fault::BreakLoanRule(region) => self.sites[region].breaks_loan_rule = true,
        }
    }
}
