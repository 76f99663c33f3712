//! The rule by which a budget follows its origin.
//!
//! While over one response in twenty is bad, beyond chance, the origin is at its limit, so the rate
//! at which it answers is its capacity. The budget then goes to a little under that, less what it takes
//! to clear the origin's backlog. Once responses are good, it returns to a little under the capacity,
//! creeps up to it, and grows faster the further it gets past it.
//!
//! A cut is to what was measured, and not by a factor, so it does no harm that the next counts are
//! from before it.

use serde::{Deserialize, Serialize};
use tidegate_allocator::{Rate, Share};

use super::{Grades, Responses};
use crate::tokens::{self, REQUEST, Tokens};
use crate::{ClientId, Span};

/// A bad response undoes so many good ones.
const BAD_WEIGHT: i64 = 19;
/// Bad responses are beyond chance once they outweigh the good ones by this much, which takes eleven.
const TRUST: u32 = 200;

/// The hundredths of its capacity that an origin is given.
const HEADROOM: u64 = 93;
/// A backlog is to be cleared in so many epochs. A cut takes two to show.
const CLEARING_EPOCHS: u64 = 6;
/// In each good epoch a budget grows by this part of the capacity,
const CREEP: u64 = 100;
/// or by this part of the distance that it is past it.
const GROWTH: u64 = 5;

const WHOLE: u64 = Share::ALL.millionths() as u64;

/// What is known of an origin. Of two verdicts, the lesser is the more cautious.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Verdict {
    /// The part of the budget that is in force.
    part: Share,
    /// The part that the origin answered when it was last at its limit.
    capacity: Share,
    /// What is left of [`TRUST`].
    trust: u32,
    /// What has been served since that began to fall, and in how many epochs.
    served: (u64, u32),
    /// The client that last had the most bad responses.
    suspect: Option<ClientId>,
}

/// How much of a budget is in force.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InForce {
    /// The part of its rate.
    pub rate: Share,
    /// The part of its savings. That goes by the origin's capacity, since savings that followed every
    /// cut would take the rate to refill.
    pub savings: Share,
}

/// What a verdict is for.
#[derive(Clone, Copy, Debug)]
pub struct Terms {
    /// The whole rate of the proxies whose responses were counted.
    pub rate: Rate,
    /// The least part of it that stays in force.
    pub floor: Share,
    /// The length of an epoch.
    pub epoch: Span,
}

impl InForce {
    /// All of it.
    pub const ALL: Self = Self {
        rate: Share::ALL,
        savings: Share::ALL,
    };
}

impl Default for Verdict {
    fn default() -> Self {
        InForce::ALL.into()
    }
}

impl From<InForce> for Verdict {
    fn from(known: InForce) -> Self {
        Self {
            part: known.rate,
            capacity: known.savings,
            trust: TRUST,
            served: (0, 0),
            suspect: None,
        }
    }
}

impl Verdict {
    /// What it leaves of the budget, unless that is all.
    pub fn lowered(&self) -> Option<InForce> {
        let (rate, savings) = (self.part, self.capacity);
        (rate < Share::ALL).then_some(InForce { rate, savings })
    }

    /// Takes one more epoch's `responses`. If they show the origin at its limit, it gives their grades.
    pub fn update(&mut self, responses: &Responses, terms: Terms) -> Option<Grades> {
        let grades;
        (grades, self.suspect) = responses.without_worst(self.suspect);
        let balance = i64::from(grades.good) - i64::from(grades.bad()) * BAD_WEIGHT;
        self.trust = (i64::from(self.trust) + balance).clamp(0, TRUST.into()) as u32;
        let (served, epochs) = self.served;
        self.served = (
            served.saturating_add(responses.served),
            epochs.saturating_add(1),
        );
        let is_at_limit = self.trust == 0;
        if is_at_limit {
            self.cut(grades.backlog.into(), terms);
        } else if balance >= 0 {
            self.grow();
        }
        if is_at_limit || self.trust == TRUST {
            self.served = (0, 0);
        }
        self.part = self.part.max(terms.floor);
        self.capacity = self.capacity.max(terms.floor);
        is_at_limit.then_some(grades)
    }

    fn cut(&mut self, backlog: u64, terms: Terms) {
        let part_of = |amount: u64, epochs: u64| {
            let allowed = tokens::earned(terms.rate, terms.epoch * epochs).max(1);
            let part = (Tokens::from(amount) * REQUEST).saturating_mul(WHOLE.into()) / allowed;
            part.min(WHOLE.into()) as u64
        };
        let capacity = part_of(self.served.0, self.served.1.into());
        let part = (capacity * HEADROOM / 100).saturating_sub(part_of(backlog, CLEARING_EPOCHS));
        // In the epoch in which a backlog runs out, the origin is idle for part of the time.
        if backlog > 0 || self.part >= self.safe_part() {
            self.capacity = Share::ratio(capacity, WHOLE);
        }
        self.part = Share::ratio(part, WHOLE);
        self.trust = TRUST / 2;
    }

    fn grow(&mut self) {
        let [part, capacity] = [self.part, self.capacity].map(|it| u64::from(it.millionths()));
        let step = (capacity / CREEP).max(part.saturating_sub(capacity) / GROWTH);
        self.part = Share::ratio(part + step, WHOLE).max(self.safe_part());
    }

    fn safe_part(&self) -> Share {
        Share::ratio(
            u64::from(self.capacity.millionths()) * HEADROOM / 100,
            WHOLE,
        )
    }
}
