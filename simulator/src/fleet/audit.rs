//! Holds a run to promise 1, and the limits in each epoch to the budget.
//!
//! It judges only what the proxies admit and enforce. It allows the documented exceptions, each to
//! the proxy that it concerns and for no longer than it lasts.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::fmt::{self, Write};

use tidegate_allocator::{Rate, Share, apportion};
use tidegate_filter::Plugin;
use tidegate_protocol::config::{Budget, Config};
use tidegate_protocol::status::{State, Status};
use tidegate_protocol::wire::Stage;
use tidegate_protocol::{BudgetId, Span, Time};

use super::ceiling::{Ceiling, requests};
use super::site::{ProxyId, Site};
use super::{Blueprint, Fault};

/// A history shows so many faults, and the limits of so many epochs.
const FAULTS_SHOWN: usize = 40;
const EPOCHS_SHOWN: usize = 8;
/// More than a timer can be late by, even when requests keep setting it anew.
const LATE: Span = Span::from_millis(20);

/// A broken promise, with the seed and the story that led to it.
#[derive(Clone, PartialEq, Eq)]
pub struct Violation(String);

pub struct Audit {
    seed: u64,
    epoch: Span,
    /// Each budget at the largest that any region has been given, and the regions' first weights.
    budgets: Vec<Budget>,
    weights: Vec<u64>,
    watched: BTreeMap<usize, Watch>,
    excuses: BTreeMap<ProxyId, Excuse>,
    /// For how many epochs running all of a region's proxies have had their plans.
    settled: BTreeMap<usize, u32>,
    /// For how many more epochs the regions' epochs may not line up well enough to be summed.
    misaligned: u32,
    epochs: u64,
    faults: VecDeque<(Time, String)>,
    /// One that came about while a fault was being applied.
    deferred: Option<Violation>,
}

#[derive(Default)]
struct Watch {
    ceiling: Ceiling,
    /// The proxies whose part of the burst has been under a request's cost, and the largest such cost.
    thin: BTreeMap<ProxyId, u32>,
    /// The requests that each proxy may yet admit under an exception.
    credit: BTreeMap<ProxyId, f64>,
    /// The slices of each region's proxies, in the last few epochs.
    slices: VecDeque<(Time, Vec<Vec<Rate>>)>,
}

/// Why a proxy may be taking a slice that its region has also given to others.
#[derive(Clone, Copy)]
enum Excuse {
    /// It has started, and takes this part of the stake until the others have made room.
    New(Share),
    /// Its endpoint has sealed plans for the others without having heard from it.
    CutOff,
}

impl Audit {
    pub fn new(config: &Config, blueprint: &Blueprint) -> Self {
        let weights: Vec<u64> = config.regions.iter().map(|region| region.weight).collect();
        Self {
            seed: blueprint.seed,
            epoch: blueprint.epoch,
            budgets: config.budgets.clone(),
            weights: if weights.is_empty() { vec![1] } else { weights },
            watched: BTreeMap::new(),
            excuses: BTreeMap::new(),
            settled: BTreeMap::new(),
            misaligned: 0,
            epochs: 0,
            faults: VecDeque::new(),
            deferred: None,
        }
    }

    pub fn epochs(&self) -> u64 {
        self.epochs
    }

    pub fn stake(&self, budget: BudgetId, region: usize) -> Rate {
        let budget = self.budgets.iter().find(|other| other.id == budget);
        budget.map_or(Rate::ZERO, |b| apportion(b.rate, &self.weights)[region])
    }

    pub fn watch(&mut self, budget: usize) {
        self.watched.entry(budget).or_default();
    }

    pub fn note(&mut self, now: Time, fault: &Fault) {
        let story = match fault {
            Fault::Configure(region, config) => {
                format!("Configure({region}, {})", config["budgets"])
            }
            fault => format!("{fault:?}"),
        };
        self.note_story(now, story);
    }

    pub fn note_story(&mut self, now: Time, story: String) {
        remember(&mut self.faults, FAULTS_SHOWN, (now, story));
    }

    pub fn defer(&mut self, outcome: Result<(), Violation>) {
        self.deferred = self.deferred.take().or(outcome.err());
    }

    pub fn take_deferred(&mut self) -> Result<(), Violation> {
        self.deferred.take().map_or(Ok(()), Err)
    }

    /// No request is held past `max_wait`, but for a timer that is late.
    pub fn waited(
        &self,
        index: usize,
        wait: Span,
        max_wait: Span,
        now: Time,
    ) -> Result<(), Violation> {
        if wait <= max_wait + LATE {
            return Ok(());
        }
        let what = format!("a request was held for {} ms", wait.millis());
        Err(self.violation(index, now, &what))
    }

    /// Once a budget has changed anywhere, the promise is for the larger one.
    pub fn expect(&mut self, config: &Config) {
        for (held, new) in self.budgets.iter_mut().zip(&config.budgets) {
            (held.rate, held.burst) = (held.rate.max(new.rate), held.burst.max(new.burst));
        }
    }

    /// A proxy that starts brings its part of the burst, unless the config had counted on it.
    pub fn welcome(&mut self, proxy: ProxyId, plugin: &Plugin, siblings: usize, now: Time) {
        let gossip = plugin.config().gossip.as_ref();
        let expected = gossip.map_or(1, |gossip| gossip.expected_proxies);
        if now == Time::default() && siblings < expected as usize {
            return;
        }
        self.excuses
            .insert(proxy, Excuse::New(Share::ratio(1, expected.into())));
        self.settled.remove(&proxy.0);
    }

    /// Excuses the proxies that an endpoint, which has just sealed its plans, has lost touch with.
    pub fn roll_call(&mut self, region: usize, site: &Site, status: &Status) {
        let patience = self.epoch.percent(90).millis();
        let present = status
            .proxies
            .iter()
            .filter(|proxy| proxy.age_ms < patience);
        let present: BTreeSet<&String> = present.map(|proxy| &proxy.name).collect();
        if status.state != State::Serving || present.is_empty() {
            return;
        }
        for &number in site.proxies.keys() {
            if !present.contains(&site.proxy_name(number)) {
                self.excuses.insert((region, number), Excuse::CutOff);
                self.settled.remove(&region);
            }
        }
    }

    /// Notes that one of a proxy's classes cannot save up for even one request of `cost`.
    pub fn allow_thin(&mut self, proxy: ProxyId, index: usize, cost: u32) {
        let thin = &mut self.watched.entry(index).or_default().thin;
        let largest = thin.entry(proxy).or_default();
        *largest = cost.max(*largest);
    }

    pub fn admit(&mut self, proxy: ProxyId, index: usize, now: Time) -> Result<(), Violation> {
        let budget = &self.budgets[index];
        let watch = self.watched.entry(index).or_default();
        if let Some(Excuse::New(share)) = self.excuses.get(&proxy) {
            let slice = || share.of(apportion(budget.rate, &self.weights)[proxy.0]);
            (watch.credit.entry(proxy)).or_insert_with(|| most_credit(budget, slice(), self.epoch));
        }
        if let Some(credit) = watch
            .credit
            .get_mut(&proxy)
            .filter(|credit| **credit >= 1.0)
        {
            *credit -= 1.0;
            return Ok(());
        }
        let exceptions = 2 * watch.thin.values().copied().map(u64::from).sum::<u64>();
        let margin = requests(budget.rate, self.epoch * 2) + (budget.burst + exceptions) as f64;
        let outcome = watch.ceiling.admit(budget.rate, margin, now);
        outcome.map_err(|breach| {
            let (admitted, allowed, since) =
                (breach.admitted, breach.allowed, seconds(breach.since));
            let what = format!("{admitted} requests were admitted since {since}, of {allowed:.1}");
            self.violation(index, now, &what)
        })
    }

    /// Looks at every proxy's slices in the middle of an epoch.
    pub fn sample(&mut self, sites: &mut [Site], now: Time) -> Result<(), Violation> {
        let is_aligned = sites.iter().all(|site| self.is_aligned(site));
        self.misaligned = if is_aligned {
            self.misaligned.saturating_sub(1)
        } else {
            4
        };
        self.epochs += u64::from(self.misaligned == 0);
        for (region, site) in sites.iter_mut().enumerate() {
            self.review_excuses(region, site, now);
        }
        let watched: Vec<usize> = self.watched.keys().copied().collect();
        for index in watched {
            let (total, rate) = (self.sum_limits(index, sites, now), self.budgets[index].rate);
            if total > rate && self.misaligned == 0 {
                let what = format!("the limits sum to {total} rpm, of {rate}");
                return Err(self.violation(index, now, &what));
            }
        }
        Ok(())
    }

    /// Whether the region's epochs either match the true ones, or begin with them and are too far
    /// off to trade loans. Otherwise no one instant is in the same epoch everywhere.
    fn is_aligned(&self, site: &Site) -> bool {
        let (skew, length) = (site.skew.unsigned_abs(), self.epoch.0);
        let epochs = (skew + length / 2) / length;
        skew.abs_diff(epochs * length) <= length / 5 && !(1..=2).contains(&epochs)
    }

    /// Excuses end once all of a region's proxies have had their plans for two epochs.
    fn review_excuses(&mut self, region: usize, site: &mut Site, now: Time) {
        let mut is_settled = true;
        for proxy in site.proxies.values_mut() {
            proxy.slice(0, now);
            is_settled &= proxy.threads[0].worker.stage(now + proxy.origin) == Some(Stage::Planned);
        }
        let settled = self.settled.entry(region).or_default();
        *settled = if is_settled { *settled + 1 } else { 0 };
        let lasts = |number| *settled < 2 && site.proxies.contains_key(&number);
        self.excuses
            .retain(|&(other, number), _| other != region || lasts(number));
    }

    /// The sum of the slices, less what is excused.
    fn sum_limits(&mut self, index: usize, sites: &mut [Site], now: Time) -> Rate {
        let budget = &self.budgets[index];
        let stakes = apportion(budget.rate, &self.weights);
        let watch = self.watched.entry(index).or_default();
        let (mut slices, mut excused) = (vec![Vec::new(); sites.len()], Rate::ZERO);
        for (region, site) in sites.iter_mut().enumerate() {
            for (&number, proxy) in &mut site.proxies {
                let (id, slice) = ((region, number), proxy.slice(index, now).total());
                slices[region].push(slice);
                let extra = match self.excuses.get(&id) {
                    Some(Excuse::New(share)) => share.of(stakes[region]),
                    Some(Excuse::CutOff) => stakes[region].min(slice),
                    None => continue,
                };
                excused += extra.min(slice);
                let held = proxy.threads[0]
                    .worker
                    .burst(index, now + proxy.origin)
                    .total();
                let most = most_credit(budget, extra, self.epoch).max(held as f64);
                let credit = watch.credit.entry(id).or_insert(most);
                *credit = credit.max(most.min(*credit + requests(extra, self.epoch)));
            }
        }
        let total: Rate = slices.iter().flatten().copied().sum();
        remember(&mut watch.slices, EPOCHS_SHOWN, (now, slices));
        total - excused
    }

    fn violation(&self, index: usize, now: Time, what: &str) -> Violation {
        let (seed, name, now) = (self.seed, &self.budgets[index].name, seconds(now));
        let mut text = format!("seed {seed}, budget {name:?}, at {now}: {what}\nfaults:\n");
        for (time, fault) in &self.faults {
            let _ = writeln!(text, "  {:>10}  {fault}", seconds(*time));
        }
        text += "each proxy's slice in rpm, region by region:\n";
        let region = |slices: &Vec<Rate>| {
            let rpm = |slice: &Rate| format!("{:.1}", slice.micro_rpm() as f64 / 1e6);
            slices.iter().map(rpm).collect::<Vec<_>>().join(" ")
        };
        for (time, slices) in self.watched.get(&index).into_iter().flat_map(|w| &w.slices) {
            let regions: Vec<String> = slices.iter().map(region).collect();
            let _ = writeln!(text, "  {:>10}  {}", seconds(*time), regions.join(" | "));
        }
        Violation(text)
    }
}

/// The part of the burst that goes with a slice.
fn burst_of(budget: &Budget, slice: Rate) -> f64 {
    budget.burst as f64 * slice.micro_rpm() as f64 / budget.rate.micro_rpm() as f64
}

/// What an excused slice can have saved up, with the epoch until it is next looked at.
fn most_credit(budget: &Budget, slice: Rate, epoch: Span) -> f64 {
    burst_of(budget, slice) + requests(slice, epoch)
}

fn remember<T>(list: &mut VecDeque<T>, most: usize, item: T) {
    if list.len() == most {
        list.pop_front();
    }
    list.push_back(item);
}

fn seconds(time: Time) -> String {
    format!("{:.3} s", time.0 as f64 / 1e6)
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

/// The same as `Display`, so that a test that unwraps one prints a history that can be read.
impl fmt::Debug for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Violation {}
