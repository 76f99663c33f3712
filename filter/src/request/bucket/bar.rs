//! Gives costly requests their turn in a flood of cheap ones.
//!
//! Cheap requests would take each token as it came, and a costly one would never find enough. So
//! once one has been refused, every request of its class needs that much in the bucket, though it
//! pays only its own cost. All then have the same chance, and no rate is lost.

use serde::{Deserialize, Serialize};
use tidegate_protocol::tokens::{self, REQUEST, Tokens};
use tidegate_protocol::{Class, Span, Time, Unit};

use super::Open;

const LONGEST: Span = Span::from_secs(86_400);

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bar {
    /// The costliest request that was lately refused.
    cost: u32,
    since: Time,
    until: Time,
}

impl Bar {
    pub fn is_plausible(self, now: Time) -> bool {
        self.since <= now && self.until <= now + LONGEST
    }
}

impl Open<'_> {
    /// What the class must have for any request, once the bar is all the way up.
    ///
    /// A cost that the class cannot hold is paid on credit, from a bar that leaves room above it
    /// for chance.
    pub(super) fn full_bar(&self, class: Class) -> Tokens {
        let Some(bar) = self.standing_bar(class) else {
            return 0;
        };
        let (cost, own) = (
            Tokens::from(bar.cost) * REQUEST,
            self.buckets.capacity[class],
        );
        if cost <= own {
            return match self.supply.budget.unit {
                Unit::Requests => cost,
                // A client chooses its prompt's size, and must not take all of the others' burst by it.
                Unit::Tokens => cost.min(own / 4 * 3),
            };
        }
        let is_alone = !self.stored.is_in_use(class.other());
        let room = if is_alone || own < REQUEST {
            self.buckets.most_available(class)
        } else {
            own
        };
        Some(cost.min(room / 4 * 3))
            .filter(|&bar| bar > REQUEST)
            .unwrap_or(0)
    }

    /// The most that could become, as the other class falls out of use.
    pub(super) fn highest_bar(&self, class: Class) -> Tokens {
        let cost = self.standing_bar(class).map_or(0, |bar| bar.cost);
        let (cost, capacity) = (Tokens::from(cost) * REQUEST, self.buckets.capacity);
        if cost <= capacity[class] {
            cost
        } else {
            cost.min(capacity.total() / 4 * 3)
        }
    }

    /// What it must have now. The bar rises with the refill, so it withholds nothing that was there.
    pub(super) fn bar(&self, class: Class) -> Tokens {
        self.standing_bar(class).map_or(0, |bar| {
            let risen = tokens::earned(self.rates.total(), self.stored.updated - bar.since);
            self.full_bar(class).min(risen)
        })
    }

    /// The highest cost whose refusal would change nothing.
    pub fn known_cost(&self, class: Class) -> u32 {
        match self.standing_bar(class) {
            _ if !self.needs_bar(class) => u32::MAX,
            bar => bar.map_or(1, |bar| bar.cost),
        }
    }

    /// Notes a refusal.
    pub(super) fn raise_bar(&mut self, class: Class, cost: u32) {
        if cost == 1 || !self.needs_bar(class) {
            return;
        }
        let now = self.stored.updated;
        let turns = self.time_to_earn(class, Tokens::from(cost) * REQUEST) * 4;
        let length = turns.clamp(Span::MINUTE, LONGEST);
        let since = match self.standing_bar(class) {
            None => now,
            Some(bar) if cost > bar.cost => bar.since,
            Some(bar) if cost == bar.cost && bar.until < now + length / 2 => bar.since,
            Some(_) => return,
        };
        let until = now + length;
        self.stored.bars.get_or_insert_default()[class] = Bar { cost, since, until };
        self.changed = true;
    }

    fn standing_bar(&self, class: Class) -> Option<Bar> {
        let bar = self.stored.bars.as_ref()?[class];
        (self.stored.updated < bar.until && self.needs_bar(class)).then_some(bar)
    }

    /// Requests that wait for advances are served in turn, until a flood spends the savings.
    fn needs_bar(&self, class: Class) -> bool {
        !self.saves || self.is_over[class]
    }
}
