//! What can be done to a running fleet.

use super::{Fleet, Twins, Weather};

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
    /// It is told to stop, and ends once it has handed over.
    StopEndpoint(usize),
    /// The same, and another starts as it ends.
    ReplaceEndpoint(usize),
    /// An endpoint starts in the region, beside any that is running.
    StartEndpoint(usize),
    /// The region's oldest proxy dies.
    KillProxy(usize),
    /// It is told to stop, and says so as it ends.
    StopProxy(usize),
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
    /// The region's endpoint is replaced by one whose wire version its running proxies lack.
    Upgrade(usize),
}

impl Fleet {
    /// Makes a fault happen now.
    ///
    /// # Panics
    ///
    /// If the fault names a region that does not exist.
    pub fn apply(&mut self, fault: Fault) {
        self.audit.note(self.now, format!("{fault:?}"));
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
                let proxies = (self.sites.iter_mut()).flat_map(|site| site.proxies.values_mut());
                proxies.for_each(|proxy| proxy.is_cut_off = false);
            }
            Fault::KillEndpoint(region) => drop(self.take_endpoint(region)),
            Fault::StopEndpoint(region) => self.stop_endpoint(region, false),
            Fault::ReplaceEndpoint(region) => self.stop_endpoint(region, true),
            Fault::StartEndpoint(region) => self.start_endpoint(region),
            Fault::KillProxy(region) => drop(self.sites[region].proxies.pop_first()),
            Fault::StopProxy(region) => self.stop_proxy(region),
            Fault::StartProxy(region) => self.start_proxy(region).expect("it has run before"),
            Fault::CutProxy(region) => {
                if let Some(proxy) = self.sites[region].proxies.values_mut().next() {
                    proxy.is_cut_off = true;
                }
            }
            Fault::StallWorker(region, worker) => {
                let oldest = self.sites[region].proxies.values_mut().take(1);
                for root in oldest.flat_map(|proxy| proxy.roots.values_mut()) {
                    root.threads[worker].is_stalled = true;
                }
            }
            Fault::Favour(region, part) => self.sites[region].favouritism = part,
            Fault::SetClock(region, millis) => {
                let skew = millis * 1_000;
                if std::mem::replace(&mut self.sites[region].skew, skew) != skew {
                    self.audit.restart(region, self.now);
                }
            }
            Fault::Upgrade(region) => {
                self.take_endpoint(region);
                (self.sites[region].proxies.values_mut())
                    .for_each(|it| it.has_other_version = true);
                self.start_endpoint(region);
            }
        }
    }

    /// The link between two regions behaves so from now on, whatever the others do.
    pub fn set_link(&mut self, one: usize, other: usize, weather: Weather) {
        (self.audit).note(self.now, format!("Link({one}, {other}, {weather:?})"));
        (self.network.links).insert((one.min(other), one.max(other)), weather);
    }

    /// Ends every fault, as an operator would. It edits no config, and old roots go on draining,
    /// though with no requests.
    pub fn mend(&mut self) {
        self.apply(Fault::Heal);
        (self.network.wide, self.network.local) = (Weather::WIDE, Weather::LOCAL);
        self.network.links.clear();
        for region in 0..self.sites.len() {
            let site = &mut self.sites[region];
            site.favouritism = 0.0;
            (site.servers.values_mut()).for_each(|server| server.is_replaced = true);
            site.twins = site.twins.and(Some(Twins::Linked));
            site.proxies.retain(|_, proxy| !proxy.has_stalled());
            for proxy in site.proxies.values_mut() {
                proxy.roots.values_mut().for_each(|r| r.lingering = 0.0);
                proxy.changed = self.now;
            }
            let remedies = [
                (site.skew != 0, Fault::SetClock(region, 0)),
                (site.servers.is_empty(), Fault::StartEndpoint(region)),
                (site.proxies.is_empty(), Fault::StartProxy(region)),
            ];
            for (_, remedy) in remedies.into_iter().filter(|&(is_needed, _)| is_needed) {
                self.apply(remedy);
            }
        }
    }
}
