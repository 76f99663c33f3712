//! A request that needs room in several budgets, each within the next.
//!
//! It pays them from the lowest up, and may wait at any. If one refuses it, those below get their
//! payments back. It is demand of the lowest alone: the endpoint works out the rest.

use tidegate_allocator::Share;
use tidegate_protocol::config::Config;
use tidegate_protocol::{Span, Time};

use super::admission::Payment;
use super::bucket::Rank;
use super::payment::Context;
use super::verdict::{BudgetClaim, Decision, Named, Outcome, Verdict};
use crate::store::SharedData;

/// How far such a request has got.
#[derive(Clone, Copy, Debug)]
pub struct Nested {
    pub claim: BudgetClaim,
    pub cost: u32,
    /// Its lowest level.
    pub first: usize,
    /// How many levels it has been through, and a bit for each that it has paid.
    pub passed: usize,
    paid: u8,
    /// How heavy it is in the budgets above its own.
    pub rank: Rank,
    /// When it arrived, and when it can wait no longer.
    pub since: Time,
    pub until: Time,
    /// The first budget that had no room, and let it pass.
    over: Option<usize>,
    /// Of the budgets that clients are told of, the one with the least left.
    tightest: Option<(usize, Payment)>,
}

impl Nested {
    pub fn new(
        context: &mut Context<'_, impl SharedData>,
        claim: BudgetClaim,
        cost: u32,
        since: Time,
    ) -> Self {
        let (config, now) = (context.plugin.config(), context.now);
        let first = config.first_level(claim.budget);
        let slice = context.schedule.planned(config.level(first).id, now);
        let is_over = slice.is_some_and(|slice| slice.is_over[claim.class]);
        let client = context.admission(first, claim.class).rank;
        let client = client.filter(|&rank| is_over && rank != Rank::default());
        // A shared budget's own level only divides it fairly, so it is skipped unless that is enforced.
        let skips_first = first != claim.budget && config.level(first).enforced < Share::ALL;
        Self {
            claim,
            cost,
            first,
            passed: skips_first.into(),
            paid: 0,
            rank: client.unwrap_or(Rank::of_inner_budget(is_over)),
            since,
            until: since + config.max_wait(),
            over: None,
            tightest: None,
        }
    }

    /// Takes what came of paying the next `level`, and gives the refusal if that is the end of it.
    pub fn settle(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        level: usize,
        payment: Payment,
    ) -> Option<Outcome> {
        let (config, schedule, now) = (context.plugin.config(), context.schedule, context.now);
        let budget = config.level(level);
        // The level for a shared budget's own requests has no name, so logs and headers use the budget's.
        let named = (config.budgets.get(level)).map_or(self.claim.budget, |_| level);
        if payment.is_within {
            // What it has paid is in flight while it waits further up, and promise 1 bounds that.
            self.until = self.until.min(now + schedule.epoch_length() / 2);
            self.paid |= 1 << self.passed;
        } else {
            let slice = schedule.planned(budget.id, now);
            let cut_by = slice.and_then(|slice| context.plugin.index(slice.cut_by?));
            let cut_by = cut_by.filter(|_| budget.enforced == Share::ALL);
            let (by, enforced) = match payment.throttled_by.or(cut_by) {
                Some(above) if above < config.budgets.len() => (above, Share::ALL),
                _ => (named, budget.enforced),
            };
            if context
                .admission(by, self.claim.class)
                .tally(false, enforced)
                == Decision::Refused
            {
                return Some(self.refuse(context, by, payment.reset));
            }
            self.over.get_or_insert(by);
        }
        if budget.enforced > Share::NONE
            && (self.tightest).is_none_or(|(_, least)| payment.remaining < least.remaining)
        {
            self.tightest = Some((named, payment));
        }
        self.passed += 1;
        None
    }

    /// For one that has been through every level.
    pub fn admit(&self, context: &mut Context<'_, impl SharedData>) -> Outcome {
        let (config, BudgetClaim { budget, class, .. }) = (context.plugin.config(), self.claim);
        for level in (self.paid_levels(config)).filter(|&level| level < config.budgets.len()) {
            context.admission(level, class).tally(true, Share::ALL);
        }
        (context.admission(self.first, class)).count(self.over.is_none(), self.cost);
        let (advised, payment) = self.tightest.unwrap_or((budget, Payment::default()));
        let decision = (self.over).map_or(Decision::Admitted, |_| Decision::WouldRefuse);
        let logged = self.over.unwrap_or(budget);
        Outcome::Decided(payment.verdict(decision), Named { logged, advised })
    }

    fn refuse(
        &self,
        context: &mut Context<'_, impl SharedData>,
        by: usize,
        reset: Span,
    ) -> Outcome {
        let class = self.claim.class;
        for level in self.paid_levels(context.plugin.config()) {
            context.refund(level, class, self.cost);
        }
        context.admission(self.first, class).count(false, self.cost);
        let verdict = Verdict {
            decision: Decision::Refused,
            remaining: 0,
            reset,
        };
        Outcome::Decided(verdict, Named::both(by))
    }

    fn paid_levels(&self, config: &Config) -> impl Iterator<Item = usize> {
        let levels = config.chain(self.first).zip(0..);
        levels.filter_map(|(level, place)| (self.paid >> place & 1 == 1).then_some(level))
    }
}
