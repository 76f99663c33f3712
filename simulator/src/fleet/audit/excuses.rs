//! The documented exceptions to promise 1: whom each concerns, and until when.
//!
//! Each begins with something that was done to the fleet, and ends a fixed time after that has.
//! Nothing here is read from an endpoint.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::Share;
use tidegate_protocol::{Span, Time};

use crate::fleet::Twins;
use crate::fleet::ids::ProxyId;
use crate::fleet::site::Site;

/// An excuse outlasts its cause by so many epochs, in which the region has an endpoint that serves.
const GRACE_EPOCHS: u64 = 4;
/// An endpoint serves so long after it starts, takes over or sees its clock step. This and the next
/// are in hundredths of an epoch.
const STARTING: u64 = 350;
/// A proxy is cut off once a fault has kept it from its endpoint for so long.
const CUT_OFF: u64 = 90;
/// No region is taken for dead after a shorter silence.
const LEAST_SILENT_EPOCHS: u64 = 3;

/// Why a proxy may be taking a slice that its region has also given to others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Ground {
    /// It has started, and takes this part of the stake until the others have made room.
    New(Share),
    CutOff,
    /// It has this budget under a new name, or under two.
    Renamed(usize),
}

/// One party's calls to another.
#[derive(Clone, Copy, Default)]
struct Line {
    /// When the last one that was answered in good time was made.
    reached: Time,
    /// Whether a fault has been in the way since. Silence without one is no excuse.
    is_hindered: bool,
}

impl Line {
    fn is_down_for(self, span: Span, now: Time) -> bool {
        self.is_hindered && now - self.reached >= span
    }

    fn reach(&mut self, left: Time) {
        (self.reached, self.is_hindered) = (self.reached.max(left), false);
    }
}

#[derive(Default)]
struct Region {
    /// When it has, or had, an endpoint that serves.
    served_from: Time,
    /// When any of its proxies last reached that.
    manned: Time,
    /// When it last had several proxies. A lone one's slice goes to nobody else.
    crowded: Option<Time>,
    /// When another region last had grounds to take it for dead, or its standby to serve it too.
    suspected: Option<Time>,
    /// From its endpoint to each other region's.
    lines: BTreeMap<usize, Line>,
    /// The regions to which a fault has been in the way of a call, since the last review.
    troubled: BTreeSet<usize>,
}

pub struct Excuses {
    epoch: Span,
    /// The shortest `gossip.failover_after` that any proxy has had.
    failover_after: Option<Span>,
    regions: Vec<Region>,
    lines: BTreeMap<ProxyId, Line>,
    /// When each ground last held.
    granted: BTreeMap<ProxyId, BTreeMap<Ground, Time>>,
}

impl Excuses {
    pub fn new(regions: usize, epoch: Span) -> Self {
        Self {
            epoch,
            failover_after: None,
            regions: (0..regions).map(|_| Region::default()).collect(),
            lines: BTreeMap::new(),
            granted: BTreeMap::new(),
        }
    }

    pub fn grant(&mut self, proxy: ProxyId, ground: Ground, now: Time) {
        self.granted.entry(proxy).or_default().insert(ground, now);
    }

    /// The largest part of its region's stake in a budget that a proxy is excused.
    pub fn share(&self, proxy: ProxyId, budget: usize) -> Option<Share> {
        let share = |ground: &Ground| match *ground {
            Ground::New(share) => Some(share),
            Ground::Renamed(other) if other != budget => None,
            Ground::CutOff | Ground::Renamed(_) => Some(Share::ALL),
        };
        self.granted.get(&proxy)?.keys().filter_map(share).max()
    }

    /// Whether others may be using a region's stakes.
    pub fn is_suspected(&self, region: usize) -> bool {
        self.regions[region].suspected.is_some()
    }

    /// When every region has an endpoint that serves.
    pub fn served_from(&self) -> Time {
        let each = self.regions.iter().map(|region| region.served_from);
        each.max().unwrap_or_default()
    }

    pub fn allow_failover(&mut self, after: Option<Span>) {
        self.failover_after = self.failover_after.into_iter().chain(after).min();
    }

    pub fn restart(&mut self, region: usize, now: Time) {
        self.regions[region].served_from = now + self.epoch.percent(STARTING);
    }

    /// A proxy that was already cut off stays so: the last plans have given its slice to others.
    pub fn note_lost_endpoint(&mut self, region: usize, now: Time) {
        let proxies = self.lines.keys().filter(|proxy| proxy.0 == region);
        for proxy in Vec::from_iter(proxies.copied()) {
            self.review_line(proxy, now);
        }
        self.restart(region, now);
    }

    pub fn hinder_proxy(&mut self, proxy: ProxyId) {
        self.lines.entry(proxy).or_default().is_hindered = true;
    }

    pub fn hinder_region(&mut self, from: usize, to: usize) {
        self.regions[from].lines.entry(to).or_default().is_hindered = true;
        self.regions[from].troubled.insert(to);
    }

    /// Notes the answer to the call that a proxy made when it `left`.
    pub fn proxy_reached(&mut self, proxy: ProxyId, left: Time, now: Time) {
        if now - left <= self.epoch / 2 {
            self.review_line(proxy, now);
            self.lines.entry(proxy).or_default().reach(left);
            self.regions[proxy.0].manned = now;
        }
    }

    pub fn region_reached(&mut self, from: usize, to: usize, left: Time, now: Time) {
        self.review_silence(from, to, now);
        self.regions[from].lines.entry(to).or_default().reach(left);
    }

    /// Renews the excuses whose causes last, and ends those whose time is up.
    pub fn review(&mut self, sites: &[Site], now: Time) {
        for (region, site) in sites.iter().enumerate() {
            if site.proxies.len() > 1 {
                self.regions[region].crowded = Some(now);
            }
            self.review_twins(region, site, now);
            if site.servers.is_empty() {
                self.restart(region, now);
            } else {
                (0..sites.len()).for_each(|other| self.review_silence(region, other, now));
            }
            for (&number, proxy) in &site.proxies {
                let line = self.lines.entry((region, number)).or_default();
                line.is_hindered |= proxy.has_stalled();
                if site.servers.is_empty() {
                    // Nobody is there to give its slice to another.
                    line.reach(now);
                }
                self.review_line((region, number), now);
            }
        }
        let grace = self.epoch * GRACE_EPOCHS;
        for region in &mut self.regions {
            let is_unmanned = now - region.manned >= self.epoch * LEAST_SILENT_EPOCHS;
            if is_unmanned && self.failover_after.is_some() {
                region.suspected = Some(now);
            }
            let served_from = region.served_from;
            (region.suspected).take_if(|&mut at| now > at.max(served_from) + grace);
        }
        let is_running = |&(region, number): &ProxyId| sites[region].proxies.contains_key(&number);
        self.lines.retain(|proxy, _| is_running(proxy));
        self.granted.retain(|proxy, grounds| {
            let served_from = self.regions[proxy.0].served_from;
            grounds.retain(|_, &mut at| now <= at.max(served_from) + grace);
            is_running(proxy) && !grounds.is_empty()
        });
    }

    /// Twins may both serve, and both lend, while no proxy or peer can tell one of the other. When
    /// they meet again, each waits out the other's plans.
    fn review_twins(&mut self, region: usize, site: &Site, now: Time) {
        let troubled = std::mem::take(&mut self.regions[region].troubled);
        let is_divided = site.twins == Some(Twins::Divided) && site.servers.len() > 1;
        if is_divided && troubled.len() + 1 == self.regions.len() {
            self.regions[region].suspected = Some(now);
            self.restart(region, now);
        }
    }

    fn review_line(&mut self, proxy: ProxyId, now: Time) {
        let line = self.lines.get(&proxy);
        let crowded = self.regions[proxy.0].crowded;
        if line.is_some_and(|line| line.is_down_for(self.epoch.percent(CUT_OFF), now))
            && crowded.is_some_and(|then| now - then <= self.epoch * GRACE_EPOCHS)
        {
            self.grant(proxy, Ground::CutOff, now);
        }
    }

    fn review_silence(&mut self, from: usize, to: usize, now: Time) {
        if let Some(after) = self.failover_after
            && let Some(line) = self.regions[from].lines.get(&to)
            && line.is_down_for(after.max(self.epoch * LEAST_SILENT_EPOCHS), now)
        {
            self.regions[to].suspected = Some(now);
        }
    }
}
