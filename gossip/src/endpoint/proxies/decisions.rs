//! What the region's proxies have admitted and refused, for operators. Nothing is decided by it.

use std::collections::{BTreeMap, VecDeque};

use tidegate_allocator::Share;
use tidegate_protocol::wire::{Counts, Outcome, Tally};
use tidegate_protocol::{BudgetId, PerClass, Span, Time};

use super::catalogs::Catalogs;
use crate::endpoint::clock::Clock;

/// The last minute is kept in so many slots, so that a budget's memory does not go by the epoch.
const SLOTS: usize = 6;
const SLOT: Span = Span::from_secs(10);

/// Only for the budgets that have had requests in the last minute.
#[derive(Debug, Default)]
pub struct Decisions {
    budgets: BTreeMap<BudgetId, Recent>,
    /// When each slot began, newest first, and when the last epoch ended.
    starts: VecDeque<Time>,
    ended: Time,
}

#[derive(Debug, Default)]
struct Recent {
    /// At the proxy that last had requests for it.
    enforced: Share,
    open: PerClass<Tally>,
    last_epoch: PerClass<Tally>,
    /// Newest first.
    slots: [PerClass<Tally>; SLOTS],
}

impl Decisions {
    /// Adds one proxy's counts, to their budgets and to each above those.
    pub fn count(&mut self, counts: &Counts, catalogs: &Catalogs) {
        for &(budget, requests) in &counts.budgets {
            for (id, _) in catalogs.chain(budget) {
                let recent = self.budgets.entry(id).or_default();
                let found = counts.unenforced.binary_search_by_key(&id, |row| row.0);
                recent.enforced = found.map_or(Share::ALL, |place| counts.unenforced[place].1);
                recent.open += requests.map(Tally::from);
            }
        }
    }

    pub fn end_epoch(&mut self, clock: Clock) {
        let now = clock.now.steady;
        // Epochs end a little early or late, and that must not add one to a slot.
        let is_full = |&start: &Time| now - start > SLOT + clock.length / 2;
        let begins_slot = self.starts.front().is_none_or(is_full);
        if begins_slot {
            let start = self
                .starts
                .front()
                .map_or(now - clock.length, |_| self.ended);
            self.starts.push_front(start);
            self.starts.truncate(SLOTS);
        }
        self.ended = now;
        self.budgets.retain(|_, recent| {
            if begins_slot {
                recent.slots.rotate_right(1);
                recent.slots[0] = PerClass::default();
            }
            recent.last_epoch = std::mem::take(&mut recent.open);
            recent.slots[0] += recent.last_epoch;
            recent.slots != [PerClass::default(); SLOTS]
        });
    }

    /// How long the last minute is.
    pub fn minute(&self) -> Span {
        (self.starts.back()).map_or(Span::ZERO, |&start| self.ended - start)
    }

    pub fn of(&self, budget: BudgetId) -> Outcome {
        let mut outcome = Outcome::default();
        if let Some(recent) = self.budgets.get(&budget) {
            (outcome.last_epoch, outcome.enforced) = (recent.last_epoch, Some(recent.enforced));
            (recent.slots.iter()).for_each(|&slot| outcome.last_minute += slot);
        }
        outcome
    }

    /// The budgets that have had requests over their limits in the last minute.
    pub fn limited(&self) -> impl Iterator<Item = BudgetId> {
        let is_over = |slot: &PerClass<Tally>| slot.total().over() > 0;
        let budgets = self.budgets.iter();
        budgets.filter_map(move |(&id, recent)| recent.slots.iter().any(is_over).then_some(id))
    }
}
