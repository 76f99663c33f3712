//! One proxy's capacity for one budget: a token bucket for each class, kept in shared data.

mod bar;
mod floor;
mod forecast;
mod lead;
mod savings;
mod settlement;

use serde::{Deserialize, Serialize};
use tidegate_allocator::Rate;
use tidegate_protocol::tokens::{self, Buckets, REQUEST, Tokens, half, whole_requests};
use tidegate_protocol::{Class, PerClass, Span, Time};

use super::supply::{Size, Supply};
use crate::store::{Found, Stored};
use bar::Bar;
pub use floor::{PAGE, Rank};
pub use lead::Backpressure;
use lead::Lead;
pub use savings::Wait;
use settlement::{DEEPEST, Refunds};

/// A worker draws ahead no more than this part of what is there, or than soon comes back.
const PLENTY: Tokens = 32;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bucket {
    /// Below zero after a request that cost more than the class had.
    levels: PerClass<Tokens>,
    updated: Time,
    /// [`Schedule::earned`](crate::schedule::Schedule::earned) at `updated`.
    earned: Span,
    /// Until when each class counts as in use.
    in_use_until: PerClass<Time>,
    /// Until when the fleet's savings are taken to be spent.
    spent_until: PerClass<Time>,
    /// Whether the bucket was created at its small, saving size. The proxy then has yet to deposit
    /// the rest of its initial burst.
    has_first_savings: bool,
    bars: Option<Box<PerClass<Bar>>>,
    leads: Option<Box<PerClass<Lead>>>,
    refunds: Option<Box<Refunds>>,
}

/// A bucket that is up to date, with the slice that now fills it.
#[derive(Clone)]
pub struct Open<'a> {
    /// All but its levels, which are in `buckets`.
    stored: Bucket,
    buckets: Buckets,
    supply: Supply<'a>,
    rates: PerClass<Rate>,
    /// Whether the proxy can get advances for it.
    saves: bool,
    /// As in its [`Slice`](tidegate_protocol::wire::Slice).
    is_over: PerClass<bool>,
    is_guarded: PerClass<bool>,
    /// What the budget above imposes, if that is short.
    backpressure: Option<Backpressure>,
    /// How heavy the client is, in a flood.
    rank: Option<Rank>,
    /// Whether anything happened that a later refill would not repeat.
    changed: bool,
}

impl Stored for Bucket {
    fn horizon(&self) -> Time {
        let PerClass { high, best_effort } = self.spent_until;
        self.updated.max(high).max(best_effort)
    }

    fn is_in_range(&self) -> bool {
        let is_plausible = |class| {
            self.levels[class] >= DEEPEST
                && (self.bars.as_ref()).is_none_or(|bars| bars[class].is_plausible(self.updated))
                && (self.leads.as_ref()).is_none_or(|leads| leads[class].is_plausible(self.updated))
        };
        Class::ALL.into_iter().all(is_plausible)
            && (self.refunds.as_ref()).is_none_or(|it| it.is_plausible(self.updated))
    }
}

impl Bucket {
    pub fn updated(&self) -> Time {
        self.updated
    }

    fn is_in_use(&self, class: Class) -> bool {
        self.in_use_until[class] > self.updated
    }

    pub fn refilled(self, supply: Supply<'_>, now: Time) -> Self {
        let size = supply.size(now);
        self.refill(supply, &|slice| supply.capacity(slice, size), now)
    }

    /// `capacity` is what it can hold under a slice.
    fn refill(
        mut self,
        supply: Supply<'_>,
        capacity: &dyn Fn(Rate) -> PerClass<Tokens>,
        now: Time,
    ) -> Self {
        if now <= self.updated {
            return self;
        }
        let mut pour = |rates: PerClass<Rate>, span, slice| {
            let mut buckets = Buckets::new(self.levels, capacity(slice));
            buckets.pour(rates.map(|rate| tokens::earned(rate, span)));
            self.levels = buckets.levels;
        };
        let oldest = supply.schedule.oldest();
        if self.updated < oldest.start {
            let rates = supply.budget.high_share.cut(supply.stake).into();
            let slice = oldest.plan.shares.planned.of(supply.whole().stake);
            pour(rates, oldest.earned - self.earned, slice);
        }
        for (plan, stage, span) in supply.schedule.between(self.updated, now) {
            pour(
                supply.rates(plan, stage),
                span,
                supply.sizing_under(plan, stage),
            );
        }
        (self.updated, self.earned) = (now, supply.schedule.earned(now));
        self
    }
}

impl<'a> Open<'a> {
    /// Refills what was found. A new bucket is full; an unreadable one may have been spent.
    pub fn new(found: Found<Bucket>, supply: Supply<'a>, now: Time) -> Self {
        let (rates, size) = (supply.slice(now), supply.size(now));
        let sizing = supply.sizing(now);
        let capacity = supply.capacity(sizing, size);
        // Most refills are all under the present slice.
        let capacity_under = |slice| {
            if slice == sizing {
                capacity
            } else {
                supply.capacity(slice, size)
            }
        };
        let fresh = |levels, has_first_savings| Bucket {
            levels,
            updated: now,
            earned: supply.schedule.earned(now),
            in_use_until: PerClass::default(),
            spent_until: PerClass::default(),
            has_first_savings,
            bars: None,
            leads: None,
            refunds: None,
        };
        let (stored, changed) = match found {
            Found::Value(bucket) => (bucket.refill(supply, &capacity_under, now), false),
            Found::Missing => (fresh(capacity, true), true),
            Found::Unreadable => (fresh(PerClass::default(), false), true),
        };
        let slice = supply.schedule.planned(supply.budget.id, now);
        let mut open = Self {
            buckets: Buckets::new(stored.levels, capacity),
            stored,
            supply,
            rates,
            saves: supply.schedule.saves(supply.budget, now),
            is_over: slice.map(|it| it.is_over).unwrap_or_default(),
            is_guarded: slice.map(|it| it.is_guarded).unwrap_or_default(),
            backpressure: None,
            rank: None,
            changed,
        };
        open.stored.has_first_savings &= matches!(size, Size::Saving(_));
        open.buckets.pour(PerClass::default());
        open.set_reserves();
        open
    }

    /// The bucket, if it has to be written back.
    pub fn close(&self) -> Option<Bucket> {
        let levels = self.buckets.levels;
        self.changed.then(|| Bucket {
            levels,
            ..self.stored.clone()
        })
    }

    /// Takes back requests that were drawn and not used.
    pub fn restore(&mut self, class: Class, requests: u64) {
        if requests > 0 {
            let tokens = Tokens::from(requests) * REQUEST;
            self.buckets.pour_into(class, tokens);
            self.extend_lead(class, -tokens);
            self.changed = true;
        }
    }

    /// Takes `cost` requests, or nothing.
    ///
    /// A class too small to hold them pays on credit when it is full, so that no slice is too thin
    /// to serve and the long-run rate stays exact.
    pub fn take(&mut self, class: Class, cost: u32) -> bool {
        let stored = &mut self.stored;
        let until = stored.updated + Span::MINUTE;
        if stored.in_use_until[class] < until - Span::MINUTE / 2 {
            stored.in_use_until[class] = until;
            self.changed = true;
            self.set_reserves();
        }
        let tokens = Tokens::from(cost) * REQUEST;
        if self.needed(class, tokens) <= self.buckets.available(class) {
            self.buckets.spend(class, tokens);
        } else if self.has_credit(class, tokens) {
            self.buckets.levels[class] -= tokens;
        } else {
            self.raise_bar(class, cost);
            return false;
        }
        self.extend_lead(class, tokens);
        self.changed = true;
        true
    }

    /// Takes up to `wanted` more for the requests to come within `soon`, while that deprives nobody.
    pub fn take_ahead(&mut self, class: Class, wanted: u64, soon: Span) -> u64 {
        if wanted == 0 {
            return 0;
        }
        let available = self.spare_for_anyone(class).max(0);
        let inflow = tokens::earned(self.inflow(class), soon);
        let most = (available / PLENTY).max(inflow).min(available);
        let requests = wanted.min(whole_requests(most));
        let tokens = Tokens::from(requests) * REQUEST;
        self.buckets.spend(class, tokens);
        self.extend_lead(class, tokens);
        requests
    }

    /// Roughly what one request takes of it.
    pub fn per_request(&self) -> u32 {
        self.supply.budget.per_request()
    }

    /// The requests that the class could take now.
    pub fn remaining(&self, class: Class) -> u64 {
        whole_requests(self.spare(class) - self.floor(class, REQUEST))
    }

    /// What a request must find in the bucket: its `cost` or any bar, and then its client's floor.
    fn needed(&self, class: Class, cost: Tokens) -> Tokens {
        // A light client's tokens may be the savings' own, which must not raise the bar for a heavy one.
        let is_favoured = self
            .rank
            .is_some_and(|rank| rank.is_light() && rank.room > 0);
        let need = if is_favoured && self.saves {
            cost
        } else {
            cost.max(self.bar(class))
        };
        need + self.floor(class, need)
    }

    /// What requests that cost 1 could take.
    fn spare(&self, class: Class) -> Tokens {
        self.buckets.available(class) - (self.bar(class) - REQUEST).max(0)
    }

    /// A class keeps half of its bucket from the other, above any bar, and room for one request. It
    /// keeps nothing while it is not in use, except that the high class then needs the savings behind it.
    ///
    /// Beside a flood it keeps all, so that what it leaves refills its savings before the flood has any.
    fn set_reserves(&mut self) {
        let reserve = |class| {
            let capacity = self.buckets.capacity[class];
            if self.stored.is_in_use(class) || (class == Class::High && !self.saves) {
                half(capacity).max(REQUEST).min(capacity)
            } else {
                0
            }
        };
        self.buckets.reserve = PerClass::from_fn(reserve);
        for class in Class::ALL
            .into_iter()
            .filter(|&c| self.saves && self.is_guarded[c])
        {
            self.buckets.guard(class);
        }
        if self.stored.bars.is_some() {
            let raised = |class| self.buckets.reserve[class] + self.bar(class);
            self.buckets.reserve = PerClass::from_fn(|c| raised(c).min(self.buckets.capacity[c]));
        }
    }

    /// A bucket that is small only because it saves gets none: it has advances instead. A costly request
    /// gets its credit from the savings too, or each proxy would add one to the burst.
    fn has_credit(&self, class: Class, cost: Tokens) -> bool {
        let is_advanced =
            cost > REQUEST && cost <= Tokens::from(self.supply.budget.burst) * REQUEST;
        !(self.saves && is_advanced)
            && self.has_all_it_can(class, cost)
            && cost > self.supply.unsaved_capacity(self.stored.updated)[class]
    }

    /// Whether `cost` is more than the class can hold, and waiting would bring it no more.
    fn has_all_it_can(&self, class: Class, cost: Tokens) -> bool {
        let Buckets {
            levels, capacity, ..
        } = self.buckets;
        let is_full = |class| levels[class] >= capacity[class];
        let is_at_bar = || (1..=self.buckets.available(class)).contains(&self.full_bar(class));
        cost > capacity[class]
            && (is_full(class) && (self.rates[class] > Rate::ZERO || is_full(class.other()))
                || is_at_bar())
    }

    /// The rate at which a class gains: its own, and the other's too while that one is not short.
    fn inflow(&self, class: Class) -> Rate {
        let other = class.other();
        if self.buckets.levels[other] >= self.buckets.reserve[other] {
            self.rates.total()
        } else {
            self.rates[class]
        }
    }
}
