//! Corrects a payment once it is known what the request has really cost.

use serde::{Deserialize, Serialize};
use tidegate_protocol::tokens::{self, REQUEST, Tokens};
use tidegate_protocol::{Class, PerClass, Time, limits};

use super::Open;
use crate::request::supply::UNDEPOSITED;

/// No class owes more than this, so that a damaged level can be told from a debt.
pub const DEEPEST: Tokens = -(limits::BURST as Tokens) * REQUEST;

/// What has been given back to a bucket that is too small for it, and waits for the next deposit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Refunds {
    tokens: PerClass<Tokens>,
    since: Time,
}

impl Refunds {
    pub fn is_plausible(&self, now: Time) -> bool {
        let is_in_range = |class| (0..=-DEEPEST).contains(&self.tokens[class]);
        self.since <= now && Class::ALL.into_iter().all(is_in_range)
    }
}

impl Open<'_> {
    /// Takes `cost` more for a request that has been admitted, and goes into debt if it has to.
    pub fn charge(&mut self, class: Class, cost: u32) {
        let tokens = Tokens::from(cost) * REQUEST;
        let paid = self.buckets.available(class).clamp(0, tokens);
        self.buckets.spend(class, paid);
        let level = &mut self.buckets.levels[class];
        *level = (*level - (tokens - paid)).max(DEEPEST);
        self.extend_lead(class, tokens);
        self.changed = true;
    }

    /// Gives some of a payment back. It may have come out of the savings, and a bucket that saves
    /// needs its room for what it earns, so anything over its slice's quarter goes back to those.
    pub fn refund(&mut self, class: Class, cost: u32) {
        let tokens = Tokens::from(cost) * REQUEST;
        let room = || {
            self.supply.kept([true; 2].into(), self.stored.updated)[class]
                - self.buckets.levels[class]
        };
        let overflow = if self.saves {
            tokens - room().clamp(0, tokens)
        } else {
            0
        };
        self.buckets.pour_into(class, tokens - overflow);
        if overflow > 0 {
            let mut refunds = self.waiting_refunds().unwrap_or(Refunds {
                tokens: PerClass::default(),
                since: self.stored.updated,
            });
            refunds.tokens[class] = (refunds.tokens[class] + overflow).min(-DEEPEST);
            self.stored.refunds = Some(Box::new(refunds));
        }
        self.extend_lead(class, -tokens);
        self.changed = true;
    }

    /// What the class owes beyond what its slice earns in an epoch. A central limiter would take that
    /// from everyone's rate, so it is asked of the savings.
    pub fn arrears(&self, class: Class) -> Tokens {
        let soon = tokens::earned(self.rates[class], self.supply.schedule.epoch_length());
        if self.saves {
            (-self.buckets.available(class) - soon).max(0)
        } else {
            0
        }
    }

    pub(super) fn take_refunds(&mut self) -> PerClass<Tokens> {
        self.waiting_refunds()
            .map(|it| it.tokens)
            .unwrap_or_default()
    }

    /// No deposit is collected while the savings are full, and then there is no room for them anywhere.
    fn waiting_refunds(&mut self) -> Option<Refunds> {
        let kept = self.supply.schedule.epoch_length().percent(UNDEPOSITED);
        let refunds = *self.stored.refunds.take()?;
        (self.stored.updated <= refunds.since + kept).then_some(refunds)
    }
}
