//! One proxy's capacity for one budget: a token bucket for each class, kept in shared data.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Rate;
use tidegate_protocol::config::Budget;
use tidegate_protocol::wire::Plan;
use tidegate_protocol::{Class, PerClass, Span, Time, limits};

use crate::schedule::{self, Schedule};
use crate::store::{Found, Stored};

/// Capacity in micro-rpm × microseconds, in which every refill is exact.
type Tokens = i128;

/// The tokens in one request.
const REQUEST: Tokens = 60_000_000_000_000;

/// A worker draws ahead no more than this part of what is there, or than soon comes back.
const PLENTY: Tokens = 32;

/// The wait that a client is told while its proxy has no rate at all. The next plan may bring one.
const UNKNOWN_WAIT: Span = Span::from_secs(5);

/// What a bucket is filled by.
#[derive(Clone, Copy)]
pub struct Supply<'a> {
    pub schedule: &'a Schedule,
    pub budget: &'a Budget,
    pub stake: Rate,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bucket {
    /// Below zero after a request that cost more than the class can hold.
    levels: PerClass<Tokens>,
    updated: Time,
    /// [`Schedule::earned`] at `updated`.
    earned: Span,
    /// Until when best-effort counts as in use.
    best_effort_until: Time,
}

/// A bucket that is up to date, with the slice that now fills it.
pub struct Open {
    bucket: Bucket,
    rates: PerClass<Rate>,
    capacity: PerClass<Tokens>,
    /// Whether anything happened that a later refill would not repeat.
    changed: bool,
}

impl Supply<'_> {
    /// What each class can hold. A quarter of the burst follows the slices, and the rest stays with
    /// the stakes: a lender's sparse traffic needs it, and a flood empties any bucket. Either part
    /// is divided without overlap, so the fleet's buckets never hold more than one burst.
    fn capacity(self, plan: &Plan, slice: Rate) -> PerClass<Tokens> {
        let budget = self.budget;
        let quarters = 3 * micro(plan.shares.fallback.of(self.stake)) + micro(slice);
        let whole =
            Tokens::from(budget.burst) * (REQUEST / 4) * quarters / micro(budget.rate).max(1);
        let high = whole * Tokens::from(budget.high_share.millionths()) / 1_000_000;
        [high, whole - high].into()
    }

    /// The rates at which it fills.
    pub fn slice(self, now: Time) -> PerClass<Rate> {
        self.schedule.slice(self.budget, self.stake, now)
    }

    /// The whole requests that each class can hold.
    pub fn burst(self, now: Time) -> PerClass<u64> {
        let slice = self.slice(now).total();
        self.capacity(&self.schedule.at(now).plan, slice)
            .map(whole_requests)
    }

    /// Refills what was found. A new bucket is full; an unreadable one may have been spent.
    pub fn open(self, found: Found<Bucket>, now: Time) -> Open {
        let rates = self.slice(now);
        let capacity = self.capacity(&self.schedule.at(now).plan, rates.total());
        let fresh = |levels| Bucket {
            levels,
            updated: now,
            earned: self.schedule.earned(now),
            best_effort_until: Time::default(),
        };
        let (mut bucket, changed) = match found {
            Found::Value(bucket) => (self.refill(bucket, now), false),
            Found::Missing => (fresh(capacity), true),
            Found::Unreadable => (fresh(PerClass::default()), true),
        };
        bucket.pour(PerClass::default(), capacity);
        Open {
            bucket,
            rates,
            capacity,
            changed,
        }
    }

    pub fn refill(self, mut bucket: Bucket, now: Time) -> Bucket {
        if now <= bucket.updated {
            return bucket;
        }
        let Self { budget, stake, .. } = self;
        let earn =
            |rates: PerClass<Rate>, span: Span| rates.map(|r| micro(r) * Tokens::from(span.0));
        let oldest = self.schedule.oldest();
        if bucket.updated < oldest.start {
            let earned = earn(
                budget.high_share.cut(stake).into(),
                oldest.earned - bucket.earned,
            );
            let slice = oldest.plan.shares.planned.of(stake);
            bucket.pour(earned, self.capacity(&oldest.plan, slice));
        }
        for (plan, stage, span) in self.schedule.between(bucket.updated, now) {
            let rates = schedule::rates(plan, stage, budget, stake);
            bucket.pour(earn(rates, span), self.capacity(plan, rates.total()));
        }
        (bucket.updated, bucket.earned) = (now, self.schedule.earned(now));
        bucket
    }
}

impl Bucket {
    pub fn updated(&self) -> Time {
        self.updated
    }

    /// What overflows one class runs into the other.
    fn pour(&mut self, tokens: PerClass<Tokens>, capacity: PerClass<Tokens>) {
        let filled = PerClass::from_fn(|class| {
            let level = self.levels[class].min(capacity[class]);
            level.saturating_add(tokens[class])
        });
        self.levels = PerClass::from_fn(|class| {
            let overflow = filled[class.other()].saturating_sub(capacity[class.other()]);
            filled[class]
                .saturating_add(overflow.max(0))
                .min(capacity[class])
        });
    }
}

impl Stored for Bucket {
    fn horizon(&self) -> Time {
        self.updated
    }

    fn is_in_range(&self) -> bool {
        let deepest = -Tokens::from(limits::COST) * REQUEST;
        self.levels.high.min(self.levels.best_effort) >= deepest
    }
}

impl Open {
    /// The bucket, if it has to be written back.
    pub fn close(self) -> Option<Bucket> {
        self.changed.then_some(self.bucket)
    }

    /// Takes back requests that were drawn and not used.
    pub fn restore(&mut self, class: Class, requests: u64) {
        let mut tokens = PerClass::default();
        tokens[class] = Tokens::from(requests) * REQUEST;
        self.bucket.pour(tokens, self.capacity);
        self.changed |= requests > 0;
    }

    /// Takes `cost` requests, or nothing.
    ///
    /// A class too small to hold them pays on credit when it is full, so that no slice is too thin
    /// to serve and the long-run rate stays exact.
    pub fn take(&mut self, class: Class, cost: u32) -> bool {
        let bucket = &mut self.bucket;
        if class == Class::BestEffort
            && bucket.best_effort_until < bucket.updated + Span::MINUTE / 2
        {
            bucket.best_effort_until = bucket.updated + Span::MINUTE;
            self.changed = true;
        }
        let cost = Tokens::from(cost) * REQUEST;
        if cost <= self.available(class) {
            self.spend(class, cost);
        } else if self.has_credit(class, cost) {
            self.bucket.levels[class] -= cost;
        } else {
            return false;
        }
        self.changed = true;
        true
    }

    /// Takes up to `wanted` more for the requests to come within `soon`, while that deprives nobody.
    pub fn take_ahead(&mut self, class: Class, wanted: u64, soon: Span) -> u64 {
        if wanted == 0 {
            return 0;
        }
        let available = self.available(class).max(0);
        let inflow = micro(self.inflow(class)) * Tokens::from(soon.0);
        let requests = wanted.min(whole_requests(
            (available / PLENTY).max(inflow).min(available),
        ));
        self.spend(class, Tokens::from(requests) * REQUEST);
        requests
    }

    /// The requests that the class could take now.
    pub fn remaining(&self, class: Class) -> u64 {
        whole_requests(self.available(class))
    }

    /// How long until the class could pay `cost`, if nothing else were taken.
    pub fn wait(&self, class: Class, cost: u32) -> Span {
        let cost = Tokens::from(cost) * REQUEST;
        if cost > self.capacity[class] {
            return self.time_to_fill(class);
        }
        self.time_to_earn(class, cost.saturating_sub(self.available(class)))
    }

    pub fn time_to_fill(&self, class: Class) -> Span {
        self.time_to_earn(
            class,
            self.capacity[class].saturating_sub(self.bucket.levels[class]),
        )
    }

    /// The class's own tokens, and what the other can spare.
    fn available(&self, class: Class) -> Tokens {
        let other = class.other();
        let spare = self.bucket.levels[other].saturating_sub(self.reserve(other));
        self.bucket.levels[class].saturating_add(spare.max(0))
    }

    /// What the other class may not take: this is why a flood of one never drains the other.
    fn reserve(&self, class: Class) -> Tokens {
        let capacity = self.capacity[class];
        match class {
            Class::BestEffort if self.bucket.best_effort_until <= self.bucket.updated => 0,
            _ => (capacity / 2).max(REQUEST).min(capacity),
        }
    }

    fn has_credit(&self, class: Class, cost: Tokens) -> bool {
        let is_full = |class| self.bucket.levels[class] >= self.capacity[class];
        cost > self.capacity[class]
            && is_full(class)
            && (self.rates[class] > Rate::ZERO || is_full(class.other()))
    }

    fn spend(&mut self, class: Class, tokens: Tokens) {
        let levels = &mut self.bucket.levels;
        let own = levels[class].clamp(0, tokens);
        levels[class] -= own;
        levels[class.other()] -= tokens - own;
    }

    /// The rate at which a class gains: its own, and the other's too while that one is not short.
    fn inflow(&self, class: Class) -> Rate {
        let other = class.other();
        if self.bucket.levels[other] >= self.reserve(other) {
            self.rates.total()
        } else {
            self.rates[class]
        }
    }

    fn time_to_earn(&self, class: Class, tokens: Tokens) -> Span {
        let micros = tokens.max(0).checked_div(micro(self.inflow(class)));
        micros.map_or(UNKNOWN_WAIT, |micros| {
            Span(u64::try_from(micros).unwrap_or(u64::MAX)) + Span(1)
        })
    }
}

fn micro(rate: Rate) -> Tokens {
    rate.micro_rpm().into()
}

fn whole_requests(tokens: Tokens) -> u64 {
    u64::try_from(tokens / REQUEST).unwrap_or(0)
}
