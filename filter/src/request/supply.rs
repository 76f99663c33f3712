//! What fills one proxy's bucket for one budget, and how much that can hold.

use tidegate_allocator::Rate;
use tidegate_protocol::config::Budget;
use tidegate_protocol::tokens::{self, Tokens};
use tidegate_protocol::wire::Plan;
use tidegate_protocol::{PerClass, Span, Time};

use crate::plugin::Plugin;
use crate::schedule::{self, Schedule};

/// A little over the time between two deposits, in hundredths of an epoch.
const UNDEPOSITED: u64 = 60;

/// How large a bucket is.
#[derive(Clone, Copy)]
pub enum Size {
    /// Its slice's quarter, and so much of its proxy's part of the stake's three quarters.
    Unsaved { of_stake: Tokens },
    /// Its slice's quarter as of [`UNDEPOSITED`] ago, and what it has earned since. So neither its
    /// rate nor a slice that shrinks is lost before it can be deposited. Promise 1's slack covers that.
    Saving(Tokens),
}

#[derive(Clone, Copy)]
pub struct Supply<'a> {
    pub schedule: &'a Schedule,
    pub budget: &'a Budget,
    pub stake: Rate,
}

impl<'a> Supply<'a> {
    pub fn new(schedule: &'a Schedule, plugin: &Plugin, budget: &'a Budget) -> Self {
        Self {
            schedule,
            budget,
            stake: plugin.stake(budget),
        }
    }

    /// The rates at which it fills.
    pub fn slice(self, now: Time) -> PerClass<Rate> {
        self.schedule.slice(self.budget, self.stake, now)
    }

    /// What each class can hold under `slice`, in a bucket of that `size`.
    ///
    /// A quarter of the burst follows the slices. The rest stays with the stakes, since a lender's
    /// sparse traffic needs it and a flood empties any bucket. Either part is divided without
    /// overlap, so the fleet's buckets and savings never hold more than one burst.
    pub fn capacity(self, slice: Rate, size: Size) -> PerClass<Tokens> {
        let whole = match size {
            Size::Unsaved { of_stake } => self.quarter(slice) + of_stake,
            Size::Saving(whole) => whole,
        };
        tokens::by_class(whole, self.budget.high_share)
    }

    pub fn size(self, now: Time) -> Size {
        let plan = &self.schedule.at(now).plan;
        let saving = self.schedule.saving.as_ref();
        match saving.map(|saving| saving.regrown(self.budget, now)) {
            None => self.unsaved(plan, Tokens::MAX),
            Some(Some(span)) => self.unsaved(plan, tokens::earned(self.part(plan), span)),
            Some(None) => {
                let then = now - self.schedule.epoch_length().percent(UNDEPOSITED);
                let earned =
                    |(rates, span): (PerClass<Rate>, Span)| tokens::earned(rates.total(), span);
                let since: Tokens = self.slices_between(then, now).map(earned).sum();
                Size::Saving(self.quarter(self.slice(then).total()) + since)
            }
        }
    }

    /// What each class could hold if the proxy did not save.
    pub fn unsaved_capacity(self, now: Time) -> PerClass<Tokens> {
        let size = self.unsaved(&self.schedule.at(now).plan, Tokens::MAX);
        self.capacity(self.slice(now).total(), size)
    }

    /// What a deposit leaves in the bucket.
    pub fn kept(self, now: Time) -> PerClass<Tokens> {
        let kept = self.quarter(self.slice(now).total().min(self.even_share(now)));
        tokens::by_class(kept, self.budget.high_share)
    }

    /// The proxy's even part of the stake.
    pub fn even_share(self, now: Time) -> Rate {
        self.part(&self.schedule.at(now).plan)
    }

    fn part(self, plan: &Plan) -> Rate {
        plan.shares.fallback.of(self.stake)
    }

    fn unsaved(self, plan: &Plan, regrown: Tokens) -> Size {
        let of_stake = regrown.min(3 * self.quarter(self.part(plan)));
        Size::Unsaved { of_stake }
    }

    fn quarter(self, part: Rate) -> Tokens {
        tokens::quarter(self.budget.burst, self.budget.rate, part)
    }

    /// Each slice that was in force from `from` to `to`, and for how long.
    pub fn slices_between(
        self,
        from: Time,
        to: Time,
    ) -> impl Iterator<Item = (PerClass<Rate>, Span)> {
        let Self { budget, stake, .. } = self;
        let stages = self.schedule.between(from, to);
        stages.map(move |(plan, stage, span)| (schedule::rates(plan, stage, budget, stake), span))
    }
}
