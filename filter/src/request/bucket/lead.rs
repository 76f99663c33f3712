//! Shares a short budget among those within it, in a proxy that has no plan.
//!
//! While a budget is short, each one within it has a lead: what it has taken, less what its slice
//! would have earned at a reduced pace. The emptier the shared bucket, the slower that pace. One
//! whose lead is too long is refused. So the bucket settles where the heavy ones get equal parts of
//! their slices, and what the light ones leave. It neither overflows nor runs dry.

use serde::{Deserialize, Serialize};
use tidegate_allocator::Share;
use tidegate_protocol::tokens::{self, REQUEST, Tokens};
use tidegate_protocol::{Class, Span, Time};

use super::{Open, PAGE};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lead {
    tokens: Tokens,
    at: Time,
}

/// What a short budget imposes on those within it.
#[derive(Clone, Copy, Debug)]
pub struct Backpressure {
    /// The budget that is short, which may be further up.
    by: usize,
    class: Class,
    /// The part of their slices by which leads shrink.
    pace: Share,
    /// The longest lead.
    longest: Tokens,
}

impl Lead {
    pub fn is_plausible(self, now: Time) -> bool {
        self.at <= now && self.tokens >= 0
    }
}

impl Open<'_> {
    /// Holds one class to what the budget above imposes, until the bucket is closed.
    pub fn apply_backpressure(&mut self, mut backpressure: Backpressure) {
        let (class, now) = (backpressure.class, self.stored.updated);
        backpressure.longest =
            (backpressure.longest).min(self.supply.unsaved_capacity(now).total() / 2);
        let lead = &mut self.stored.leads.get_or_insert_default()[class];
        let forgiven = tokens::earned(backpressure.pace.of(self.rates.total()), now - lead.at);
        let most = backpressure.longest + Tokens::from(self.supply.budget.burst) * REQUEST;
        *lead = Lead {
            tokens: (lead.tokens.min(most) - forgiven).max(0),
            at: now,
        };
        // Otherwise the next look would forgive the same time again, at whatever pace it then finds.
        self.changed |= lead.tokens > 0;
        self.backpressure = Some(backpressure);
    }

    /// If the class has had more than its share of a short budget: which, and when to try again.
    pub fn excess(&self, class: Class) -> Option<(usize, Span)> {
        let backpressure = self.backpressure?;
        let floor = (self.rank).map_or(0, |rank| rank.floor(backpressure.longest / 4 * 3));
        let excess = self.lead(class) + floor - backpressure.longest;
        let pace = backpressure.pace.max(Share::ratio(1, 64));
        let wait = || self.time_at(pace.of(self.rates.total()), excess + REQUEST);
        (excess > 0).then(|| (backpressure.by, wait()))
    }

    /// What this budget, the `index`th, imposes on those within it: its own shortage, or the one
    /// that is imposed on it.
    pub fn backpressure(&self, class: Class, index: usize) -> Option<Backpressure> {
        let longest = self.cushion(class);
        let own = (ratio(self.spare(class), longest), index);
        let inherited = self.backpressure.map(|above| {
            let left = above.longest - self.lead(class);
            (ratio(left, above.longest / 2), above.by)
        });
        let (room, by) = inherited.map_or(own, |inherited| own.min(inherited));
        let is_enforced = self.supply.budget.enforced == Share::ALL;
        // The square keeps some tokens in the shared bucket even when the pace is very slow.
        let pace = Share::ratio(u64::from(room.millionths()).pow(2), 1_000_000_000_000);
        (room < Share::ALL && is_enforced).then_some(Backpressure {
            by,
            class,
            pace,
            longest,
        })
    }

    /// Under this a class is short, and so it is about what light budgets find in the bucket. Heavy
    /// ones pay it back once they have spent it, so it is no larger than a page load needs.
    fn cushion(&self, class: Class) -> Tokens {
        let own = self.buckets.capacity[class];
        let room = if self.stored.is_in_use(class.other()) && own > 0 {
            own
        } else {
            self.buckets.most_available(class)
        };
        let second = tokens::earned(self.rates.total(), Span::SECOND);
        (room / 2).min(second.max(Tokens::from(PAGE * self.per_request()) * REQUEST))
    }

    pub(super) fn extend_lead(&mut self, class: Class, tokens: Tokens) {
        if let Some(leads) = &mut self.stored.leads
            && (self.backpressure.is_some() || tokens < 0)
        {
            leads[class].tokens = leads[class].tokens.saturating_add(tokens).max(0);
        }
    }

    fn lead(&self, class: Class) -> Tokens {
        (self.stored.leads.as_ref()).map_or(0, |leads| leads[class].tokens)
    }
}

fn ratio(part: Tokens, whole: Tokens) -> Share {
    let millionths = (part.max(0) * 1_000_000).checked_div(whole);
    let share =
        millionths.and_then(|millionths| Share::from_millionths(millionths.try_into().ok()?));
    share.unwrap_or(Share::ALL)
}
