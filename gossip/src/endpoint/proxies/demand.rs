//! The region's demand on each budget that is in use. An idle budget is not tracked.

use std::collections::BTreeMap;

use tidegate_allocator::{Baseline, Policy, Rate};
use tidegate_protocol::wire::{Learned, Record};
use tidegate_protocol::{BudgetId, Class, PerClass, Span, Time};

use super::catalog::Listed;
use super::catalogs::Catalogs;
use super::clumps::Clumps;
use super::meter::{self, Meter};
use crate::endpoint::clock::Clock;

/// A budget is idle once it has had no request for this long.
pub const IDLE_AFTER: Span = Span::from_secs(120);
/// A budget stays busy for so many epochs after its demand falls, so that it does not flicker.
const BUSY_EPOCHS: u64 = 10;
/// A quiet `surge` budget is still published once in so many epochs, so that peers hold its
/// baseline and learn their own.
const BASELINE_EPOCHS: u64 = 16;

#[derive(Debug, Default)]
pub struct Demands {
    open: BTreeMap<BudgetId, Demand>,
    /// These outlive a budget's use: a night without traffic changes nobody's normal.
    baselines: BTreeMap<BudgetId, Baseline<2>>,
}

#[derive(Debug, Default)]
pub struct Demand {
    meters: PerClass<Meter>,
    clumps: PerClass<Clumps>,
    /// How many requests its meters take for one arrival.
    clump: PerClass<f32>,
    /// The largest clump that savings carry, if any. The rate has to follow others as best it can.
    pub carried: PerClass<f32>,
    /// The most that its proxies' meters take for one arrival, while a class floods.
    pub proxy_clump: PerClass<Option<f32>>,
    /// What the proxies have brought since the last report.
    sample: Sample,
    /// Smoothed, and in the last epoch. Both include the budgets within it.
    rates: PerClass<Rate>,
    pub admitted: PerClass<Rate>,
    /// When it last had a request here, was busy here, and was named or busy in a peer's record.
    requested: Option<Time>,
    busy: Option<Time>,
    named: Option<Time>,
    busy_elsewhere: Option<Time>,
}

/// Requests in one epoch.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sample {
    pub demand: PerClass<f32>,
    pub admitted: PerClass<f32>,
}

impl Demands {
    pub fn iter(&self) -> impl Iterator<Item = (BudgetId, &Demand)> {
        self.open.iter().map(|(&id, demand)| (id, demand))
    }

    pub fn of(&self, budget: BudgetId) -> PerClass<Rate> {
        self.open
            .get(&budget)
            .map(Demand::rates)
            .unwrap_or_default()
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (BudgetId, &mut Demand)> {
        self.open.iter_mut().map(|(&id, demand)| (id, demand))
    }

    /// How many of a class's requests a proxy's meter is to take for one arrival.
    pub fn clump(&self, budget: BudgetId, class: Class) -> f32 {
        let of = |it: &Demand| it.clump[class].min(it.proxy_clump[class].unwrap_or(f32::MAX));
        self.open.get(&budget).map_or(1.0, of)
    }

    pub fn is_tracked(&self, budget: BudgetId) -> bool {
        self.open.contains_key(&budget)
    }

    pub fn baseline(&self, budget: BudgetId) -> Option<Baseline<2>> {
        self.baselines.get(&budget).copied()
    }

    /// Adds one proxy's counts. A new budget's meters start as `idle`.
    pub fn add(&mut self, budget: BudgetId, sample: Sample, idle: Meter, now: Time) {
        let demand = self.open.entry(budget).or_insert_with(|| Demand {
            meters: [idle; 2].into(),
            ..Demand::default()
        });
        demand.requested = Some(now);
        demand.sample.demand += sample.demand;
        demand.sample.admitted += sample.admitted;
    }

    /// Adds the demand that a proxy is presumed to have had.
    pub fn presume(&mut self, budget: BudgetId, expected: PerClass<f32>) {
        if let Some(demand) = self.open.get_mut(&budget) {
            demand.sample.demand += expected;
        }
    }

    /// Tracks each budget that a peer needs this region's report on.
    pub fn track(&mut self, record: &Record, catalogs: &Catalogs, now: Time) {
        for entry in &record.entries {
            let is_lowered = entry
                .origin
                .as_ref()
                .is_some_and(|it| it.0.lowered().is_some());
            if (entry.busy || entry.baseline.is_some() || is_lowered)
                && catalogs.pools(entry.budget)
            {
                let demand = self.open.entry(entry.budget).or_default();
                demand.named = Some(now);
                if entry.busy {
                    demand.busy_elsewhere = Some(now);
                }
            }
        }
    }

    /// Ends an epoch's counting, and drops the budgets that have gone idle.
    pub fn end_epoch(&mut self, catalogs: &Catalogs, clock: Clock) {
        let now = clock.now.steady;
        self.baselines.retain(|id, _| is_surge(catalogs, *id));
        for (&id, demand) in &mut self.open {
            demand.measure(catalogs.budget(id).map_or(1.0, Listed::per_request), clock);
        }
        if catalogs.have_nesting() {
            self.add_upwards(catalogs);
        }
        self.open.retain(|&id, demand| {
            // A blocked budget has nothing to divide.
            let Some(entry) = catalogs
                .budget(id)
                .filter(|it| it.listing.rate > Rate::ZERO)
            else {
                return false;
            };
            if demand.rates().total() > entry.usable_stake().scale(1, 2) {
                demand.busy = Some(now);
            }
            let last_use = demand.requested.max(demand.named);
            if entry.listing.policy == Policy::Surge
                && is_within(last_use, BASELINE_EPOCHS + 2, clock)
            {
                let baseline = self.baselines.entry(id).or_default();
                baseline.observe(demand.rates().into_array());
            }
            last_use.is_some_and(|last| now - last < IDLE_AFTER)
        });
    }

    /// A proxy counts a request for the lowest of its budgets alone.
    fn add_upwards(&mut self, catalogs: &Catalogs) {
        let own = |(&id, it): (_, &Demand)| (id, it.rates, it.admitted, it.requested);
        for (id, rates, admitted, requested) in Vec::from_iter(self.open.iter().map(own)) {
            for (above, _) in catalogs.chain(id).skip(1) {
                let demand = self.open.entry(above).or_default();
                demand.rates += rates;
                demand.admitted += admitted;
                demand.requested = demand.requested.max(requested);
            }
        }
    }

    /// Takes back the baselines that a predecessor published, where they rest on more.
    pub fn restore(&mut self, baselines: Vec<(BudgetId, Learned)>) {
        for (budget, learned) in baselines {
            let baseline = self.baselines.entry(budget).or_default();
            if learned.epochs > baseline.parts().1 {
                *baseline = learned.into();
            }
        }
    }

    /// Whether this epoch's record is to name the budget only to pass on its baseline.
    pub fn shares_baseline(&self, budget: BudgetId, demand: &Demand, clock: Clock) -> bool {
        self.baselines.contains_key(&budget)
            && is_within(demand.requested, BASELINE_EPOCHS, clock)
            && clock.epoch.0 % BASELINE_EPOCHS == budget.turn(BASELINE_EPOCHS)
    }
}

impl Demand {
    pub fn rates(&self) -> PerClass<Rate> {
        self.rates
    }

    fn measure(&mut self, per_request: f32, clock: Clock) {
        let sample = std::mem::take(&mut self.sample);
        for class in Class::ALL {
            let clumps = &mut self.clumps[class];
            clumps.observe(sample.demand[class], self.carried[class]);
            // A flood that follows large pages would pass for a few more of them.
            let is_flood = clumps.sustained() > 1.5 * self.meters[class].expects(clock.length);
            let is_carried = self.carried[class] > 0.0 && !is_flood;
            let size = if is_carried { clumps.size() } else { 1.0 };
            self.clump[class] = size.max(per_request);
            self.meters[class].set_clump(self.clump[class]);
            self.meters[class].observe(sample.demand[class], clock.length);
        }
        self.rates = self.meters.map(|meter| meter.rate());
        self.admitted = (sample.admitted).map(|count| meter::rate_of(count, clock.length));
    }

    /// Whether its demand here has lately been above half the stake.
    pub fn is_busy(&self, clock: Clock) -> bool {
        is_within(self.busy, BUSY_EPOCHS, clock)
    }

    /// Whether it is busy here or in any region that is heard.
    pub fn is_contested(&self, clock: Clock) -> bool {
        self.is_busy(clock) || is_within(self.busy_elsewhere, 2, clock)
    }
}

fn is_within(then: Option<Time>, epochs: u64, clock: Clock) -> bool {
    then.is_some_and(|then| clock.is_within(epochs, then))
}

fn is_surge(catalogs: &Catalogs, budget: BudgetId) -> bool {
    let entry = catalogs.budget(budget);
    entry.is_some_and(|entry| entry.listing.policy == Policy::Surge)
}
