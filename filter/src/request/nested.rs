//! A request that needs room in several budgets, each within the next.
//!
//! It pays them from the lowest up, and may wait at any. If one refuses it, those below get their
//! payments back. In each [tree](Stop) that it reaches, it is demand of the lowest level alone: the
//! endpoint works out the rest.

use tidegate_allocator::Share;
use tidegate_protocol::config::{Config, Stop};
use tidegate_protocol::{Span, Time};

use super::admission::Payment;
use super::bill::Bill;
use super::bucket::Rank;
use super::payment::Context;
use super::verdict::{BudgetClaim, Decision, Named, Outcome, Verdict};
use crate::store::SharedData;

/// How far such a request has got.
#[derive(Clone, Copy, Debug)]
pub struct Nested {
    pub claim: BudgetClaim,
    /// What it pays in each tree, and the one that it is in.
    bill: Bill,
    tree: usize,
    /// How many levels it has been through, and a bit for each that it has paid, or has not and never will.
    passed: usize,
    paid: u8,
    unpaid: u8,
    /// How heavy it is in its tree, above the lowest level.
    rank: Rank,
    /// When it arrived, and when it can wait no longer.
    pub since: Time,
    pub until: Time,
    /// The first budget that had no room, and let it pass.
    over: Option<usize>,
    /// Of the budgets that clients are told of, the one with the least left.
    tightest: Option<(usize, Verdict)>,
}

impl Nested {
    pub fn new(claim: BudgetClaim, bill: Bill, since: Time, max_wait: Span) -> Self {
        Self {
            claim,
            bill,
            tree: 0,
            passed: 0,
            paid: 0,
            unpaid: 0,
            rank: Rank::default(),
            since,
            until: since + max_wait,
            over: None,
            tightest: None,
        }
    }

    /// The next level to pay and what that costs, with the request's rank set there.
    pub fn next(&mut self, context: &mut Context<'_, impl SharedData>) -> Option<(usize, u32)> {
        let (config, class) = (context.plugin.config(), self.claim.class);
        for Stop { level, base, tree } in config.stops(self.claim.budget).skip(self.passed) {
            if level == base {
                self.enter(context, level, tree);
            } else {
                context.admission(level, class).set_rank(self.rank);
            }
            // A part only divides its budget fairly, so it is skipped unless that is enforced.
            if level < config.budgets.len() || config.level(level).enforced == Share::ALL {
                return Some((level, self.bill[tree].cost));
            }
            self.unpaid |= 1 << self.passed;
            self.pass();
        }
        None
    }

    /// Goes on from a level, which may still be paid later.
    pub fn pass(&mut self) {
        self.passed += 1;
    }

    /// Takes what came of paying the next `level`, and gives the refusal if that is the end of it.
    pub fn settle(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        level: usize,
        payment: Payment,
    ) -> Option<Outcome> {
        let (config, schedule, now) = (context.plugin.config(), context.schedule, context.now);
        // A part has no name, so logs and headers use its budget's.
        let (budget, named) = (config.level(level), config.budget_of(level));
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
            let admission = context.admission(by, self.claim.class);
            if admission.tally(false, enforced) == Decision::Refused {
                return Some(self.refuse(context, by, payment.reset));
            }
            self.over.get_or_insert(by);
            self.unpaid |= 1 << self.passed;
        }
        let verdict = payment.verdict(Decision::Admitted, self.bill[self.tree].cost);
        let is_tighter =
            |(_, least): (_, Verdict)| verdict.requests_left(0) < least.requests_left(0);
        if budget.enforced > Share::NONE && self.tightest.is_none_or(is_tighter) {
            self.tightest = Some((named, verdict));
        }
        self.pass();
        None
    }

    /// For one that has been through every level.
    pub fn admit(&self, context: &mut Context<'_, impl SharedData>) -> Outcome {
        let (config, BudgetClaim { budget, class, .. }) = (context.plugin.config(), self.claim);
        let decision = (self.over).map_or(Decision::Admitted, |_| Decision::WouldRefuse);
        for (stop, is_paid) in self.reached(config) {
            let admission = context.admission(stop.level, class);
            if is_paid && stop.level < config.budgets.len() {
                admission.tally(true, Share::ALL);
            }
            if stop.level == stop.base {
                admission.count(decision, self.bill[stop.tree].cost);
            }
        }
        let untold = || (budget, Payment::default().verdict(Decision::Admitted, 1));
        let (advised, verdict) = self.tightest.unwrap_or_else(untold);
        let named = Named {
            logged: self.over.unwrap_or(budget),
            advised,
            unpaid: self.unpaid,
        };
        Outcome::Decided(
            Verdict {
                decision,
                ..verdict
            },
            named,
        )
    }

    /// Comes to the lowest `level` of a `tree`.
    fn enter(&mut self, context: &mut Context<'_, impl SharedData>, level: usize, tree: usize) {
        let (budget, class) = (context.plugin.config().level(level), self.claim.class);
        let client = self.bill[tree].rank;
        if let Some(rank) = client {
            context.admission(level, class).set_rank(rank);
        }
        let slice = context.schedule.planned(budget.id, context.now);
        let is_over = slice.is_some_and(|slice| slice.is_over[class]);
        let client = client.filter(|&rank| is_over && rank != Rank::default());
        self.rank = client.unwrap_or(Rank::of_inner_budget(is_over, budget.per_request()));
        self.tree = tree;
    }

    fn refuse(
        &self,
        context: &mut Context<'_, impl SharedData>,
        by: usize,
        reset: Span,
    ) -> Outcome {
        let class = self.claim.class;
        for (Stop { level, base, tree }, is_paid) in self.reached(context.plugin.config()) {
            if is_paid {
                context.refund(level, class, self.bill[tree].cost);
            }
            if level == base {
                context
                    .admission(level, class)
                    .count(Decision::Refused, self.bill[tree].cost);
            }
        }
        let refusal = Payment {
            reset,
            ..Payment::default()
        };
        let verdict = refusal.verdict(Decision::Refused, self.bill[self.tree].cost);
        Outcome::Decided(verdict, Named::only(by, false))
    }

    /// The levels of the trees that it has come to, and whether it has paid each.
    fn reached(&self, config: &Config) -> impl Iterator<Item = (Stop, bool)> {
        let stops = config
            .stops(self.claim.budget)
            .take_while(|stop| stop.tree <= self.tree);
        stops
            .zip(0..)
            .map(|(stop, place)| (stop, self.paid >> place & 1 == 1))
    }
}
