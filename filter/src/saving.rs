//! When a proxy leaves most of its burst to its region's savings.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use tidegate_protocol::config::Budget;
use tidegate_protocol::wire::{LEAST_SAVED_BURST, ProxyId};
use tidegate_protocol::{BudgetId, Span, Time};

/// The latest stretch of time in which it does. Each plan that comes with orders to save extends it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Saving {
    /// Whose workers may ask for advances.
    pub proxy: ProxyId,
    /// How long its buckets had had to grow back when it began.
    regrown: Span,
    /// Until when they keep that size, so that what they hold can be deposited.
    handover: Time,
    pub until: Time,
    /// The budgets that keep their whole buckets. In id order.
    flooded: Vec<BudgetId>,
}

/// Long enough for any bucket to have grown back.
const FOREVER: Span = Span(u64::MAX);

impl Saving {
    /// Goes on from `former` if that is still in force, and otherwise begins anew.
    pub fn renewed(
        former: Option<&Self>,
        proxy: ProxyId,
        flooded: &[BudgetId],
        Range {
            start: now,
            end: until,
        }: Range<Time>,
        epoch: Span,
    ) -> Self {
        let (regrown, handover) = match former {
            Some(former) if now < former.until => (former.regrown, former.handover),
            _ => (former.map_or(FOREVER, |f| now - f.until), now + epoch),
        };
        let mut flooded = flooded.to_vec();
        flooded.sort();
        Self {
            proxy,
            regrown,
            handover,
            until,
            flooded,
        }
    }

    pub fn horizon(&self) -> Time {
        self.until.max(self.handover)
    }

    /// Whether the proxy can ask for advances of a budget.
    pub fn covers(&self, budget: &Budget, now: Time) -> bool {
        now < self.until && !self.exempts(budget)
    }

    /// How long a budget's bucket has had to grow back; `None` while it is small.
    ///
    /// It grows no faster than it fills. A bucket is refilled only when it is used, and would
    /// otherwise be found full of what the savings have already given out.
    pub fn regrown(&self, budget: &Budget, now: Time) -> Option<Span> {
        if self.exempts(budget) {
            Some(FOREVER)
        } else if now >= self.until {
            Some(now - self.until)
        } else {
            (now < self.handover).then_some(self.regrown)
        }
    }

    fn exempts(&self, budget: &Budget) -> bool {
        budget.burst < LEAST_SAVED_BURST || self.flooded.binary_search(&budget.id).is_ok()
    }
}
