//! Holds a run to promise 1, the limits in each epoch to the budget, and quotas to their promise.
//!
//! It judges what the proxies admit and enforce, against the configs and faults that were applied.

mod ceiling;
mod excuses;
mod history;
mod quotas;
mod settlements;
pub mod spending;

use std::collections::{BTreeMap, BTreeSet};
use std::rc::Rc;

use tidegate_allocator::{Rate, Share, apportion};
use tidegate_filter::{BareHttp, QuotaClaim};
use tidegate_protocol::config::{Budget, Config};
use tidegate_protocol::{BudgetId, Span, Time, Unit};

pub use ceiling::requests;
pub use history::Violation;

use super::Blueprint;
use super::edition::Edition;
use super::ids::ProxyId;
use super::network::{Delivery, Route};
use super::site::Site;
use ceiling::Ceiling;
use excuses::{Excuses, Ground};
use history::{History, seconds};
use quotas::Conduct;
use settlements::{Bucket, Settlements};

/// A region, and the number of one of its proxies, or `None` for its savings.
type Lender = (usize, Option<u64>);

/// More than a timer can be late by.
const LATE: Span = Span::from_millis(20);
/// A lower budget binds so many epochs after the last proxy has left the higher.
const LOWERING_EPOCHS: u64 = 4;

pub struct Audit {
    seed: u64,
    epoch: Span,
    /// As the fleet's first config has them.
    budgets: Vec<Budget>,
    quota_units: Vec<Unit>,
    weights: Vec<u64>,
    /// The configs that are in force or lately were, and when each last was.
    editions: Vec<(Rc<Edition>, Time)>,
    watched: BTreeMap<usize, Watch>,
    excuses: Excuses,
    conduct: Conduct,
    /// For how many more epochs the regions' epochs may not line up well enough to be summed.
    misaligned: u32,
    epochs: u64,
    history: History,
    /// One that came about while a fault was being applied.
    deferred: Option<Violation>,
}

#[derive(Default)]
struct Watch {
    /// The largest of the configs in force.
    rate: Rate,
    burst: u64,
    /// The regions that have proxies, and whose stakes others may be using.
    suspects: Vec<usize>,
    ceiling: Ceiling,
    settlements: Settlements,
    /// Who has given credit because a bucket was too small for a request, and the largest such cost.
    thin: BTreeMap<(Lender, BudgetId), u32>,
    /// The requests that each proxy may yet admit under an exception.
    credit: BTreeMap<ProxyId, f64>,
}

impl Watch {
    /// The budget, with the stakes that may be in use twice.
    fn limit(&self, weights: &[u64]) -> Rate {
        let stakes = apportion(self.rate, weights);
        self.rate + self.suspects.iter().map(|&region| stakes[region]).sum()
    }

    /// The part of the burst that goes with a `slice`, and what that earns in `span`.
    fn worth(&self, slice: Rate, span: Span) -> f64 {
        let part = slice.micro_rpm() as f64 / self.rate.micro_rpm().max(1) as f64;
        self.burst as f64 * part + requests(slice, span)
    }
}

impl Audit {
    pub fn new(config: &Config, blueprint: &Blueprint) -> Self {
        let weights: Vec<u64> = config.regions.iter().map(|region| region.weight).collect();
        Self {
            seed: blueprint.seed,
            epoch: blueprint.epoch,
            budgets: config.budgets.clone(),
            quota_units: config.quotas().iter().map(|quota| quota.unit).collect(),
            excuses: Excuses::new(weights.len().max(1), blueprint.epoch),
            weights: if weights.is_empty() { vec![1] } else { weights },
            editions: Vec::new(),
            watched: BTreeMap::new(),
            conduct: Conduct::default(),
            misaligned: 0,
            epochs: 0,
            history: History::default(),
            deferred: None,
        }
    }

    pub fn epochs(&self) -> u64 {
        self.epochs
    }

    pub fn watch(&mut self, budget: usize, now: Time) {
        if !self.watched.contains_key(&budget) {
            self.set_terms(budget, now);
        }
    }

    pub fn note(&mut self, now: Time, story: String) {
        self.history.note_fault(now, story);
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

    /// A client is sent a refusal exactly when its request `is_refused`.
    pub fn replied(&self, is_refused: bool, http: BareHttp, now: Time) -> Result<(), Violation> {
        if http.is_refused == is_refused {
            return Ok(());
        }
        let (seed, now) = (self.seed, seconds(now));
        let headline = format!("seed {seed}, at {now}: a reply did not match its verdict");
        Err(self.history.violation(0, &headline))
    }

    pub fn offered(&mut self, claim: &QuotaClaim, now: Time) {
        // What a client reserves in tokens is its proxy's guess, and not its own doing.
        let is_known = self.quota_units[claim.quota] == Unit::Requests;
        self.conduct.note(claim, is_known, now);
    }

    /// No client that has always kept to a quota `is_over` it, whatever has gone wrong.
    pub fn claimed(&self, claim: &QuotaClaim, is_over: bool, now: Time) -> Result<(), Violation> {
        if is_over && self.conduct.is_clean(claim.tab) {
            return Err(self.quota_violation(
                claim,
                now,
                "a client was refused that had kept to it",
            ));
        }
        Ok(())
    }

    pub fn quota_violation(&self, claim: &QuotaClaim, now: Time, what: &str) -> Violation {
        let (seed, quota, now) = (self.seed, claim.quota, seconds(now));
        let headline = format!("seed {seed}, quota {quota}, at {now}: {what}");
        self.history.violation(0, &headline)
    }

    /// A proxy that starts brings its part of the burst, unless the config had counted on it.
    pub fn welcome(&mut self, proxy: ProxyId, edition: &Rc<Edition>, siblings: usize, now: Time) {
        self.expect(edition, now);
        let gossip = edition.config.gossip.as_ref();
        let expected = gossip.map_or(1, |gossip| gossip.expected_proxies);
        if now > Time::default() || siblings >= expected as usize {
            let share = Share::ratio(1, expected.into());
            self.excuses.grant(proxy, Ground::New(share), now);
        }
    }

    /// So does one that gets a budget under a name that it did not have.
    pub fn edited(&mut self, proxy: ProxyId, old: &Edition, new: &Rc<Edition>, now: Time) {
        self.expect(new, now);
        for index in 0..self.budgets.len() {
            let name = |edition: &Edition| edition.budget(index).map(|budget| budget.id);
            if name(new).is_some() && name(new) != name(old) {
                self.excuses.grant(proxy, Ground::Renamed(index), now);
                if let Some(watch) = self.watched.get_mut(&index) {
                    watch.credit.remove(&proxy);
                }
            }
        }
    }

    /// The region's endpoint has started, or its clock has been set.
    pub fn restart(&mut self, region: usize, now: Time) {
        self.excuses.restart(region, now);
    }

    /// It has died.
    pub fn note_lost_endpoint(&mut self, region: usize, now: Time) {
        self.excuses.note_lost_endpoint(region, now);
    }

    pub fn served_from(&self) -> Time {
        self.excuses.served_from()
    }

    /// A fault is in the way of a call.
    pub fn hindered(&mut self, route: Route) {
        match route {
            Route::Callout(((proxy, _), _)) => self.excuses.hinder_proxy(proxy),
            Route::Peer { from, to } => self.excuses.hinder_region(from.0, to),
            Route::Twin { .. } => {}
        }
    }

    /// A call has had its `reply` from the endpoint that ought to serve.
    pub fn reached(&mut self, reply: &Delivery, now: Time) {
        match reply.route {
            Route::Callout(((proxy, _), _)) => self.excuses.proxy_reached(proxy, reply.left, now),
            Route::Peer { from, to } => self.excuses.region_reached(from.0, to, reply.left, now),
            Route::Twin { .. } => {}
        }
    }

    /// Notes that one of a bucket's classes cannot save up for even one request of `cost`.
    pub fn allow_thin(&mut self, lender: (Lender, BudgetId), index: usize, cost: u32) {
        let thin = &mut self.watched.entry(index).or_default().thin;
        let largest = thin.entry(lender).or_default();
        *largest = cost.max(*largest);
    }

    /// A request has used so many `more` tokens than it reserved, or fewer if that is negative.
    pub fn settled(&mut self, bucket: Bucket, index: usize, more: i64, now: Time) {
        let watch = self.watched.entry(index).or_default();
        (watch.settlements).note(bucket, more, &mut watch.ceiling, now);
    }

    pub fn admit(
        &mut self,
        bucket @ (proxy, _): Bucket,
        index: usize,
        mut cost: u32,
        now: Time,
    ) -> Result<(), Violation> {
        let watch = self.watched.entry(index).or_default();
        if let Some(share) = self.excuses.share(proxy, index)
            && !watch.credit.contains_key(&proxy)
        {
            let slice = share.of(apportion(watch.rate, &self.weights)[proxy.0]);
            watch.credit.insert(proxy, watch.worth(slice, self.epoch));
        }
        if let Some(credit) = watch.credit.get_mut(&proxy) {
            let excused = cost.min(*credit as u32);
            (*credit, cost) = (*credit - f64::from(excused), cost - excused);
        }
        if cost == 0 {
            return Ok(());
        }
        let thin = 2 * watch.thin.values().copied().map(i64::from).sum::<i64>();
        let unsettled = (watch.settlements).excused(bucket, &mut watch.ceiling, self.epoch, now);
        let outcome = watch.ceiling.admit(cost, (thin + unsettled) as f64, now);
        let unit = self.budgets[index].unit;
        outcome.map_err(|breach| {
            let (admitted, allowed, since) =
                (breach.admitted, breach.allowed, seconds(breach.since));
            let what = format!("{admitted} {unit} were admitted since {since}, of {allowed:.1}");
            self.violation(index, now, &what)
        })
    }

    /// Looks at every proxy's slices in the middle of an epoch. Unless the weather between them and
    /// their endpoints `is_fair`, there is no telling when an endpoint learns of a lower budget.
    pub fn sample(
        &mut self,
        sites: &mut [Site],
        is_fair: bool,
        now: Time,
    ) -> Result<(), Violation> {
        let is_aligned = sites.iter().all(|site| self.is_aligned(site));
        self.misaligned = if is_aligned {
            self.misaligned.saturating_sub(1)
        } else {
            4
        };
        self.epochs += u64::from(self.misaligned == 0);
        self.review_editions(sites, is_fair, now);
        self.excuses.review(sites, now);
        let is_suspect = |&r: &usize| self.excuses.is_suspected(r) && !sites[r].proxies.is_empty();
        let suspects: Vec<usize> = (0..sites.len()).filter(is_suspect).collect();
        for index in self.watched.keys().copied().collect::<Vec<_>>() {
            (self.watched.entry(index)).and_modify(|watch| watch.suspects.clone_from(&suspects));
            let (limit, total) = (self.set_terms(index, now), self.sum(index, sites, now));
            if total > limit && self.misaligned == 0 {
                let what = format!("the limits sum to {total} rpm, of {limit}");
                return Err(self.violation(index, now, &what));
            }
        }
        Ok(())
    }

    pub fn violation(&self, index: usize, now: Time, what: &str) -> Violation {
        let (seed, name, now) = (self.seed, &self.budgets[index].name, seconds(now));
        let headline = format!("seed {seed}, budget {name:?}, at {now}: {what}");
        self.history.violation(index, &headline)
    }

    /// Counts a config as in force from `now`.
    fn expect(&mut self, edition: &Rc<Edition>, now: Time) {
        let mut known = self.editions.iter_mut();
        if let Some((_, seen)) = known.find(|(known, _)| Rc::ptr_eq(known, edition)) {
            *seen = now;
            return;
        }
        self.editions.push((edition.clone(), now));
        self.excuses.allow_failover(edition.config.failover_after());
        for index in self.watched.keys().copied().collect::<Vec<_>>() {
            self.set_terms(index, now);
        }
    }

    fn review_editions(&mut self, sites: &[Site], is_fair: bool, now: Time) {
        for (region, site) in sites.iter().enumerate() {
            self.expect(&site.edition, now);
            for (&number, proxy) in &site.proxies {
                let editions: Vec<_> = proxy.in_force(self.epoch).collect();
                editions.iter().for_each(|one| self.expect(one, now));
                for &index in self.watched.keys().filter(|_| editions.len() > 1) {
                    let name = |one: &&Rc<Edition>| one.budget(index).map(|budget| budget.id);
                    if editions.iter().map(name).collect::<BTreeSet<_>>().len() > 1 {
                        (self.excuses).grant((region, number), Ground::Renamed(index), now);
                    }
                }
            }
        }
        self.editions.retain_mut(|(_, seen)| {
            *seen = if is_fair { *seen } else { now };
            now - *seen <= self.epoch * LOWERING_EPOCHS
        });
    }

    /// Holds a budget to the largest of the configs in force, and gives what its limits may sum to.
    fn set_terms(&mut self, index: usize, now: Time) -> Rate {
        let budgets = || (self.editions.iter()).filter_map(|(edition, _)| edition.budget(index));
        let watch = self.watched.entry(index).or_default();
        watch.rate = budgets().map(|b| b.rate).max().unwrap_or_default();
        watch.burst = budgets().map(|b| b.burst).max().unwrap_or_default();
        let limit = watch.limit(&self.weights);
        (watch.ceiling).set(limit, watch.worth(limit, self.epoch * 2), now);
        limit
    }

    /// Whether the region's epochs either match the true ones, or begin with them and are too far
    /// off to trade loans. Otherwise no one instant is in the same epoch everywhere.
    fn is_aligned(&self, site: &Site) -> bool {
        let (skew, length) = (site.skew.unsigned_abs(), self.epoch.0);
        let epochs = (skew + length / 2) / length;
        skew.abs_diff(epochs * length) <= length / 5 && !(1..=2).contains(&epochs)
    }

    /// The sum of the slices, less what is excused.
    fn sum(&mut self, index: usize, sites: &mut [Site], now: Time) -> Rate {
        let watch = self.watched.entry(index).or_default();
        let stakes = apportion(watch.rate, &self.weights);
        let (mut slices, mut total) = (vec![Vec::new(); sites.len()], Rate::ZERO);
        for (region, site) in sites.iter_mut().enumerate() {
            for (&number, proxy) in &mut site.proxies {
                let (id, names) = ((region, number), proxy.enforced(index, now));
                let rates = || names.values().map(|name| name.slice.total());
                let excuse = self.excuses.share(id, index).map(|s| s.of(stakes[region]));
                slices[region].push((rates().sum(), excuse.is_some()));
                let extra: Rate = rates().map(|r| r.min(excuse.unwrap_or_default())).sum();
                total += rates().sum::<Rate>() - extra;
                if excuse.is_some() {
                    let held: u64 = names.values().map(|name| name.burst).sum();
                    let most = watch.worth(extra, self.epoch).max(held as f64);
                    let credit = watch.credit.entry(id).or_insert(most);
                    *credit = credit.max(most.min(*credit + requests(extra, self.epoch)));
                }
            }
        }
        self.history.note_slices(index, now, slices);
        total
    }
}
