//! What fills one proxy's bucket for one budget, and how much that can hold.

use tidegate_allocator::Rate;
use tidegate_protocol::config::Budget;
use tidegate_protocol::origin::InForce;
use tidegate_protocol::tokens::{self, Amount, Tokens};
use tidegate_protocol::wire::{Plan, Stage};
use tidegate_protocol::{PerClass, Span, Time};

use crate::plugin::Plugin;
use crate::schedule::Schedule;

/// A little over the time between two deposits, in hundredths of an epoch.
pub const UNDEPOSITED: u64 = 60;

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
    /// As much of the region's stake as is in force,
    pub stake: Rate,
    /// as much as its savings go by,
    saved_stake: Rate,
    /// and all of it.
    whole_stake: Rate,
}

impl<'a> Supply<'a> {
    pub fn new(schedule: &'a Schedule, plugin: &Plugin, budget: &'a Budget) -> Self {
        Self::of_stake(schedule, budget, plugin.stake(budget))
    }

    pub fn of_stake(schedule: &'a Schedule, budget: &'a Budget, whole_stake: Rate) -> Self {
        let lower = |it: InForce| [it.rate, it.savings].map(|part| part.of(whole_stake));
        let [stake, saved_stake] = schedule.in_force(budget).map_or([whole_stake; 2], lower);
        Self {
            schedule,
            budget,
            stake,
            saved_stake,
            whole_stake,
        }
    }

    /// The rates at which it fills.
    pub fn slice(self, now: Time) -> PerClass<Rate> {
        let term = self.schedule.at(now);
        self.rates(&term.plan, term.stage(now))
    }

    /// Each class's rate under a plan, and never more than the whole budget. Only a slice in its own
    /// epoch follows the classes' demand.
    pub fn rates(self, plan: &Plan, stage: Stage) -> PerClass<Rate> {
        let Self { budget, stake, .. } = self;
        match plan.slice(budget.id).filter(|_| stage == Stage::Planned) {
            Some(slice) if slice.planned.total() <= budget.rate => slice.planned,
            _ => (budget
                .high_share
                .cut(plan.rate(budget.id, stake, stage).min(budget.rate)))
            .into(),
        }
    }

    /// The slice that its size follows.
    pub fn sizing(self, now: Time) -> Rate {
        let term = self.schedule.at(now);
        self.sizing_under(&term.plan, term.stage(now))
    }

    /// That is the slice as it would be with all of the budget in force. A bucket that shrank with a
    /// lowered budget would hold too little to admit evenly, just when its origin cannot take clumps.
    ///
    /// A bridge is over in an epoch, and does not cost the bucket what it can keep after that.
    pub fn sizing_under(self, plan: &Plan, stage: Stage) -> Rate {
        let whole = self.whole();
        if stage == Stage::Fallback {
            return whole.rates(plan, stage).total();
        }
        let mut planned = whole.rates(plan, Stage::Planned).total();
        if self.budget.follow.is_some()
            && let Some(lowered) = plan.slice(self.budget.id).and_then(|it| it.lowered)
        {
            planned = lowered.rate.whole(planned);
        }
        match stage {
            Stage::Bridge => planned.min(whole.part(plan)),
            _ => planned,
        }
    }

    /// The same supply, with all of its stake in force.
    pub fn whole(self) -> Self {
        let stake = self.whole_stake;
        Self { stake, ..self }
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
        let saving = self.schedule.saving_of(self.budget);
        match saving.map(|saving| saving.regrowth(now)) {
            None => self.unsaved(plan, Tokens::MAX),
            Some(Some(span)) => self.unsaved(plan, tokens::earned(self.part(plan), span)),
            Some(None) => {
                let then = now - self.schedule.epoch_length().percent(UNDEPOSITED);
                let earned =
                    |(plan, stage, span)| tokens::earned(self.rates(plan, stage).total(), span);
                let since: Tokens = self.schedule.between(then, now).map(earned).sum();
                Size::Saving(self.quarter(self.sizing(then)) + since)
            }
        }
    }

    /// What each class could hold if the proxy did not save.
    pub fn unsaved_capacity(self, now: Time) -> PerClass<Tokens> {
        let size = self.unsaved(&self.schedule.at(now).plan, Tokens::MAX);
        self.capacity(self.sizing(now), size)
    }

    /// What each class of a bucket that saves will hold, if the next plans are like the latest.
    pub fn settled_capacity(self, now: Time) -> PerClass<Tokens> {
        let plan = &self.schedule.at(now).plan;
        let slice = self.sizing_under(plan, Stage::Planned);
        let span = self.schedule.epoch_length().percent(UNDEPOSITED);
        let undeposited = tokens::earned(self.rates(plan, Stage::Planned).total(), span);
        self.capacity(slice, Size::Saving(self.quarter(slice) + undeposited))
    }

    /// What a deposit leaves in the bucket. A class that is over its share would only ask for it
    /// back, so that keeps its whole slice's quarter.
    pub fn kept(self, is_over: PerClass<bool>, now: Time) -> PerClass<Tokens> {
        let slice = self.sizing(now);
        PerClass::from_fn(|class| {
            let most = if is_over[class] {
                slice
            } else {
                self.whole().even_share(now)
            };
            tokens::by_class(self.quarter(slice.min(most)), self.budget.high_share)[class]
        })
    }

    /// The three quarters of its part of the burst that the proxy started with, less what the
    /// endpoint may have presumed in their place.
    pub fn first_savings(self, now: Time) -> PerClass<Tokens> {
        let since = self.schedule.saving.map_or(now, |saving| saving.first);
        let part = self.even_share(now);
        let presumed = tokens::presumed(tokens::earned(part, now - since), self.quarter(part));
        tokens::by_class(3 * self.quarter(part) - presumed, self.budget.high_share)
    }

    /// What is left of some savings, once the bucket has been growing into their room for `span`.
    pub fn less_regrowth(self, saved: PerClass<Amount>, span: Span, now: Time) -> PerClass<Amount> {
        let regrowth = tokens::earned(self.even_share(now), span);
        let regrowth = tokens::by_class(regrowth, self.budget.high_share);
        PerClass::from_fn(|class| Amount::at_most(saved[class].tokens() - regrowth[class]))
    }

    /// The proxy's even part of the stake.
    pub fn even_share(self, now: Time) -> Rate {
        self.part(&self.schedule.at(now).plan)
    }

    fn part(self, plan: &Plan) -> Rate {
        plan.shares.fallback.of(self.stake)
    }

    fn unsaved(self, plan: &Plan, regrowth: Tokens) -> Size {
        let of_stake = regrowth.min(3 * self.quarter(plan.shares.fallback.of(self.saved_stake)));
        Size::Unsaved { of_stake }
    }

    fn quarter(self, part: Rate) -> Tokens {
        tokens::quarter(self.budget.burst, self.budget.rate, part)
    }
}
