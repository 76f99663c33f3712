//! A request that needs room in several budgets, each within the next.
//!
//! It pays them from the lowest up, and may wait at any. If one refuses it, those below get their
//! payments back. It is demand of the lowest alone: the endpoint works out the rest.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::config::Config;
use tidegate_protocol::wire::Count;
use tidegate_protocol::{Class, Span, Time};

use super::Waiting;
use super::queue::{Errand, Held};
use crate::request::{Context, Decision, Named, Offer, Payment, Rank, Request, Verdict};
use crate::store::SharedData;

#[derive(Clone, Copy, Debug)]
pub struct Climb {
    pub request: Request,
    cost: u32,
    first: usize,
    /// How many levels it has been through, and a bit for each that it has paid.
    height: usize,
    paid: u8,
    /// How heavy it is in the budgets above its own.
    rank: Rank,
    pub since: Time,
    /// When it can wait no longer.
    until: Time,
    /// The first budget that had no room, and let it pass.
    over: Option<usize>,
    /// Of the budgets that clients are told of, the one with the least left.
    tightest: Option<(usize, Payment)>,
}

impl Climb {
    pub fn new(context: &mut Context<'_, impl SharedData>, request: Request) -> Self {
        let (config, class, now) = (context.plugin.config(), request.class, context.now);
        let first = config.first_level(request.budget).unwrap_or(request.budget);
        let slice = context.schedule.planned(config.level(first).id, now);
        let is_over = slice.is_some_and(|slice| slice.is_over[class]);
        let client = context.budgets.open(context.plugin, first, now).classes[class].rank;
        let client = client.filter(|&rank| is_over && rank != Rank::default());
        // An own part only keeps its budget's requests to their share, so it must not refuse more.
        let is_idle = first != request.budget && config.level(first).enforced < Share::ALL;
        Self {
            request,
            cost: request.cost.unwrap_or(0),
            first,
            height: is_idle.into(),
            paid: 0,
            rank: client.unwrap_or(Rank::of_inner_budget(is_over)),
            since: now,
            until: now + config.max_wait(),
            over: None,
            tightest: None,
        }
    }

    fn class(&self) -> Class {
        self.request.class
    }

    /// Takes what came of paying the next `level`, and gives the refusal if that is the end of it.
    pub(super) fn settle(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        level: usize,
        payment: Payment,
    ) -> Option<Offer> {
        let Context {
            plugin,
            schedule,
            now,
            ..
        } = *context;
        let config = plugin.config();
        let (budget, named) = (config.level(level), self.named(level, config));
        if payment.is_within {
            // What it has paid is in flight while it waits further up, and promise 1 bounds that.
            self.until = self.until.min(now + schedule.epoch_length() / 2);
            self.paid |= 1 << self.height;
        } else {
            let slice = schedule.planned(budget.id, now);
            let cut_by = slice.and_then(|slice| plugin.index(slice.cut_by?));
            let cut_by = cut_by.filter(|_| budget.enforced == Share::ALL);
            let (by, enforced) = match payment.squeezed_by.or(cut_by) {
                Some(above) if above < config.budgets.len() => (above, Share::ALL),
                _ => (named, budget.enforced),
            };
            let admission = &mut context.budgets.open(plugin, by, now).classes[self.class()];
            if admission.tally(false, enforced) == Decision::Refused {
                return Some(self.refuse(context, by, payment.reset));
            }
            self.over.get_or_insert(by);
        }
        if budget.enforced > Share::NONE
            && (self.tightest).is_none_or(|(_, least)| payment.remaining < least.remaining)
        {
            self.tightest = Some((named, payment));
        }
        self.height += 1;
        None
    }

    fn refuse(&self, context: &mut Context<'_, impl SharedData>, by: usize, reset: Span) -> Offer {
        for level in self.paid_levels(context.plugin.config()) {
            context.refund(level, self.class(), self.cost);
        }
        self.count(context, false);
        let verdict = Verdict {
            decision: Decision::Refused,
            remaining: 0,
            reset,
        };
        Offer::Nested(verdict, Named::both(by))
    }

    fn admit(&self, context: &mut Context<'_, impl SharedData>) -> Offer {
        let (plugin, own) = (context.plugin, self.request.budget);
        let budgets = plugin.config().budgets.len();
        for level in (self.paid_levels(plugin.config())).filter(|&level| level < budgets) {
            let usage = context.budgets.open(plugin, level, context.now);
            usage.classes[self.class()].tally(true, Share::ALL);
        }
        self.count(context, self.over.is_none());
        let (
            advised,
            Payment {
                remaining, reset, ..
            },
        ) = self.tightest.unwrap_or((own, Payment::default()));
        let decision = self
            .over
            .map_or(Decision::Admitted, |_| Decision::WouldRefuse);
        let verdict = Verdict {
            decision,
            remaining,
            reset,
        };
        let logged = self.over.unwrap_or(own);
        Offer::Nested(verdict, Named { logged, advised })
    }

    fn count(&self, context: &mut Context<'_, impl SharedData>, is_within: bool) {
        let usage = context
            .budgets
            .open(context.plugin, self.first, context.now);
        usage.classes[self.class()].count += Count {
            demand: self.cost.into(),
            admitted: if is_within { self.cost.into() } else { 0 },
        };
    }

    fn paid_levels(&self, config: &Config) -> impl Iterator<Item = usize> {
        let levels = config.chain(self.first).zip(0..);
        levels.filter_map(|(level, height)| (self.paid >> height & 1 == 1).then_some(level))
    }

    /// An own part goes by its budget's name.
    fn named(&self, level: usize, config: &Config) -> usize {
        if level < config.budgets.len() {
            level
        } else {
            self.request.budget
        }
    }
}

impl Waiting {
    /// Takes a request through the levels that it has yet to pay. `None` if it is held at one.
    pub fn climb(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        id: u64,
        mut climb: Climb,
    ) -> Option<Offer> {
        let (config, class, cost) = (context.plugin.config(), climb.class(), climb.cost);
        // No wait would do, so no level below is to name one.
        let blocks = |&level: &usize| {
            let budget = config.level(level);
            budget.rate == Rate::ZERO && budget.enforced == Share::ALL
        };
        if let Some(level) = config.chain(climb.first).find(blocks) {
            return climb.settle(context, level, Payment::default());
        }
        while let Some(level) = config.chain(climb.first).nth(climb.height) {
            let (budget, now) = (config.level(level), context.now);
            let admission = &mut context.budgets.open(context.plugin, level, now).classes[class];
            if level != climb.first {
                admission.heed(climb.rank);
            }
            let known = admission.offer(cost, now);
            let is_within = known.unwrap_or_else(|| self.draw(context, level, class, cost));
            let admission = &context.budgets.open(context.plugin, level, now).classes[class];
            let payment = admission.payment(is_within, now);
            let (errand, until) = if budget.enforced == Share::NONE {
                (Errand::StandIn, now + context.max_wait)
            } else {
                (Errand::Climb(climb), climb.until)
            };
            let held = Held {
                id,
                cost,
                since: now,
                until,
                rank: admission.rank,
                errand,
            };
            let may_wait =
                !is_within && context.max_wait > Span::ZERO && u64::from(cost) <= budget.burst;
            let wait = admission.wait().filter(|_| may_wait && now < until);
            if wait.is_some_and(|wait| self.hold((class, wait, level), held)) {
                if budget.enforced > Share::NONE {
                    return None;
                }
                climb.height += 1;
            } else if let Some(refusal) = climb.settle(context, level, payment) {
                return Some(refusal);
            }
        }
        Some(climb.admit(context))
    }
}
