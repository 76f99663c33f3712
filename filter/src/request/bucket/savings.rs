//! A bucket's dealings with its region's savings: what it deposits, and what it asks for.

use tidegate_protocol::tokens::{Amount, REQUEST, Tokens, half};
use tidegate_protocol::wire::Advance;
use tidegate_protocol::{Class, PerClass, Time};

use super::{Open, Rank};

/// A bucket is topped up to at least so many requests, if it can hold them.
const LEAST_STOCK: u64 = 4;

/// How a request waits for an advance. The light ones are served first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wait {
    /// It is within its share, whatever floods its class, and may use what is set aside for that.
    Light,
    /// It may use only the rest.
    Ordinary,
}

impl Wait {
    pub fn of(is_light: bool) -> Self {
        if is_light {
            Self::Light
        } else {
            Self::Ordinary
        }
    }
}

impl Open<'_> {
    /// Takes out what it can spare for the savings.
    pub fn take_deposit(&mut self, is_first: bool) -> PerClass<Amount> {
        let (now, buckets) = (self.stored.updated, &mut self.buckets);
        let kept = self.supply.kept(self.is_over, now);
        // A class with little room of its own lives on what the other has above its reserve.
        // That goes by the room that it is going to have, or a slice that shrinks would overflow.
        let shared = |room: PerClass<Tokens>, class: Class| half(room[class]) - room[class.other()];
        let kept = PerClass::from_fn(|class| match shared(buckets.capacity, class) {
            more if more <= kept[class] => kept[class],
            more => shared(self.supply.settled_capacity(now), class).clamp(kept[class], more),
        });
        let levels = &mut buckets.levels;
        // What one class lacks, the other may be about to give it.
        let most = levels.total() - kept.total();
        let mut spare = PerClass::from_fn(|c| (levels[c] - kept[c]).min(most).max(0));
        *levels = PerClass::from_fn(|class| levels[class] - spare[class]);
        if std::mem::take(&mut self.stored.has_first_savings) && is_first {
            spare += self.supply.first_savings(now);
        }
        spare += self.take_refunds();
        self.changed = true;
        spare.map(Amount::at_most)
    }

    /// How a request that it has no room for is to wait, if there is any use in that.
    pub fn wait(&self, class: Class, cost: u32) -> Option<Wait> {
        if !self.saves {
            None
        } else if self.rank.is_some_and(Rank::is_light) {
            Some(Wait::Light)
        } else {
            (!self.is_spent(class) || self.may_owe(class, cost)).then_some(Wait::Ordinary)
        }
    }

    /// Whether a request is too costly for the bucket ever to hold, and may have the savings' credit.
    /// In a flood it must wait its turn for that, as cheap requests do for the bar.
    pub fn may_owe(&self, class: Class, cost: u32) -> bool {
        let (buckets, cost) = (&self.buckets, Tokens::from(cost) * REQUEST);
        let is_oversized = cost > buckets.capacity[class].max(REQUEST);
        let has_turn = || !self.is_over[class] || self.has_all_it_can(class, cost);
        is_oversized && buckets.available(class) >= 0 && has_turn()
    }

    /// Takes as many of `costs` in turn as it can with an `advance`, which may be more than it can
    /// hold. What is left of that stays if there is room.
    pub fn take_each(
        &mut self,
        class: Class,
        costs: impl Iterator<Item = u32>,
        advance: Option<Advance>,
    ) -> usize {
        if let Some(advance) = advance {
            let levels = &mut self.buckets.levels;
            levels[class] = levels[class].saturating_add(advance.amount.tokens());
            self.note_spent(class, advance.is_spent);
        }
        let mut is_advanced = advance.is_some_and(|advance| advance.amount > Amount(0));
        let take = |&cost: &u32| {
            let is_first = std::mem::take(&mut is_advanced);
            self.take(class, cost) || is_first && self.take_nearly(class, cost)
        };
        let taken = costs.take_while(take).count();
        let left = std::mem::take(&mut self.buckets.levels);
        self.buckets.pour(left);
        taken
    }

    /// The bucket may have lost some of its part while an advance was on its way. One that cannot
    /// hold that advance owes the difference, since it would otherwise lose it all.
    fn take_nearly(&mut self, class: Class, cost: u32) -> bool {
        let (buckets, tokens) = (&self.buckets, Tokens::from(cost) * REQUEST);
        let capacity = buckets.capacity[class];
        let is_near = buckets.levels[class] > capacity.max(tokens / 2);
        if is_near {
            self.charge(class, cost);
        }
        is_near
    }

    /// What the class lacks to pay for so many `requests`, the last of which has that `cost`.
    pub fn shortfall(&self, class: Class, requests: u64, cost: u32) -> Tokens {
        let before = Tokens::from(requests.saturating_sub(cost.into())) * REQUEST;
        let last = self.needed(class, Tokens::from(cost) * REQUEST);
        (before + last - self.buckets.available(class)).max(0)
    }

    /// Whether to ask for an advance before any request has to wait for it. While the savings are
    /// spent, one of the proxy's workers does so twice an epoch.
    pub fn is_low(&mut self, class: Class, expected: u64) -> bool {
        if !self.is_spent(class) {
            return self.wish(class, expected) > 0;
        }
        let left = self.stored.spent_until[class] - self.stored.updated;
        let is_due = self.saves && left < self.supply.schedule.epoch_length() / 2;
        if is_due {
            self.note_spent(class, true);
        }
        is_due
    }

    /// What to ask for early, once the class is down to half of what it likes to have at hand.
    /// About so many requests are `expected` soon.
    pub fn wish(&self, class: Class, expected: u64) -> Tokens {
        // A bucket that cannot hold a request would only overflow.
        if !self.saves || self.buckets.capacity.total() < Tokens::from(self.per_request()) * REQUEST
        {
            return 0;
        }
        let (buckets, available) = (&self.buckets, self.buckets.available(class).max(0));
        if self.is_spent(class) {
            return half(buckets.capacity[class] - available).max(0);
        }
        let least =
            Tokens::from(expected.max(LEAST_STOCK * u64::from(self.per_request()))) * REQUEST;
        let kept = self.supply.kept(PerClass::default(), self.stored.updated);
        // The other class must not get this one's savings by way of the bucket.
        let most = if buckets.reserve[class.other()] > 0 {
            half(buckets.capacity[class])
                .max(REQUEST)
                .min(buckets.reserve[class])
        } else {
            buckets.most_available(class)
        };
        let stock = least.max(half(kept.total())).min(most);
        let is_low = stock >= REQUEST && available < half(stock).max(REQUEST);
        if is_low { stock - available } else { 0 }
    }

    /// Whether the endpoint has lately said that the class's savings are spent.
    pub fn is_spent(&self, class: Class) -> bool {
        self.stored.updated < self.stored.spent_until[class]
    }

    fn note_spent(&mut self, class: Class, is_spent: bool) {
        let until = self.stored.updated + self.supply.schedule.epoch_length();
        self.stored.spent_until[class] = if is_spent { until } else { Time::default() };
        self.changed = true;
    }
}
