//! Takes a request through nested budgets, and holds it at any that has no room.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::Span;

use super::Waiting;
use super::queue::{AfterWait, Held};
use crate::request::{Context, Nested, Outcome, Payment};
use crate::store::SharedData;

impl Waiting {
    /// Pays the levels that a request has yet to pay, from the lowest up.
    pub fn pay_levels(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        id: u64,
        mut nested: Nested,
    ) -> Outcome {
        let (config, now) = (context.plugin.config(), context.now);
        let class = nested.claim.class;
        // A blocked level refuses first, so that no lower level gives the client a `Retry-After`.
        let blocks = |&level: &usize| {
            let budget = config.level(level);
            budget.rate == Rate::ZERO && budget.enforced == Share::ALL
        };
        if let Some(level) = config
            .chain(config.first_level(nested.claim.budget))
            .find(blocks)
            && let Some(refusal) = nested.settle(context, level, Payment::default())
        {
            return refusal;
        }
        while let Some((level, cost)) = nested.next(context) {
            let (budget, max_wait) = (config.level(level), context.max_wait);
            let known = context.admission(level, class).offer(cost, now);
            let is_within = known.unwrap_or_else(|| self.draw(context, level, class, cost));
            let admission = context.admission(level, class);
            let payment = admission.payment(is_within, now);
            let (then, until) = if budget.enforced == Share::NONE {
                (AfterWait::Count, now + max_wait)
            } else {
                (AfterWait::PayNext(nested), nested.until)
            };
            let held = Held {
                id,
                cost,
                since: now,
                until,
                rank: admission.rank,
                then,
            };
            let may_wait = !is_within && max_wait > Span::ZERO && now < until;
            let wait = admission.wait(cost, budget.burst).filter(|_| may_wait);
            if wait.is_some_and(|wait| self.hold((class, wait, level), held)) {
                if budget.enforced > Share::NONE {
                    return Outcome::Held;
                }
                nested.pass();
            } else if let Some(refusal) = nested.settle(context, level, payment) {
                return refusal;
            }
        }
        nested.admit(context)
    }
}
