//! The arithmetic of stored capacity, which a proxy's buckets and a region's savings share.

use serde::{Deserialize, Serialize};
use tidegate_allocator::{Rate, Share};

use crate::{Class, PerClass, Span};

/// Capacity in micro-rpm × microseconds, in which every refill is exact.
pub type Tokens = i128;

/// The tokens in one request.
pub const REQUEST: Tokens = 60_000_000_000_000;

const MILLIONTH: Tokens = REQUEST / 1_000_000;

/// Capacity as it travels: millionths of a request.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Amount(pub u64);

impl Amount {
    /// For what is given: no more than `tokens`.
    pub fn at_most(tokens: Tokens) -> Self {
        Self(u64::try_from(tokens.max(0) / MILLIONTH).unwrap_or(u64::MAX))
    }

    /// For what is asked: no less than `tokens`.
    pub fn at_least(tokens: Tokens) -> Self {
        Self::at_most(tokens.saturating_add(MILLIONTH - 1))
    }

    /// The same in tokens.
    pub fn tokens(self) -> Tokens {
        Tokens::from(self.0) * MILLIONTH
    }
}

/// What `rate` brings in `span`.
pub fn earned(rate: Rate, span: Span) -> Tokens {
    Tokens::from(rate.micro_rpm()) * Tokens::from(span.0)
}

/// A quarter of the part of a `burst` that goes with `part` of its budget's `rate`.
pub fn quarter(burst: u64, rate: Rate, part: Rate) -> Tokens {
    let [part, rate] = [part.min(rate), rate].map(|rate| Tokens::from(rate.micro_rpm()));
    Tokens::from(burst) * (REQUEST / 4) * part / rate.max(1)
}

/// What a proxy is presumed to have saved of an idle budget, once it has `earned` so much: the
/// first `quarter` of its part of the burst fills its own bucket, and the next three the savings.
pub fn presumed(earned: Tokens, quarter: Tokens) -> Tokens {
    (earned - quarter).clamp(0, 3 * quarter)
}

/// Half of `tokens`, rounded down. In wasm, `/ 2` would call the whole 128-bit division.
pub const fn half(tokens: Tokens) -> Tokens {
    tokens >> 1
}

/// `tokens`, divided between the classes.
pub fn by_class(tokens: Tokens, high_share: Share) -> PerClass<Tokens> {
    let high = tokens * Tokens::from(high_share.millionths()) / 1_000_000;
    [high, tokens - high].into()
}

/// The whole requests in `tokens`.
pub fn whole_requests(tokens: Tokens) -> u64 {
    u64::try_from(tokens / REQUEST).unwrap_or(0)
}

/// A token bucket for each class. A flood of one class never drains the other's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Buckets {
    /// Below zero while in debt.
    pub levels: PerClass<Tokens>,
    /// The most that each keeps.
    pub capacity: PerClass<Tokens>,
    /// What the other class may not take from each.
    pub reserve: PerClass<Tokens>,
}

impl Buckets {
    /// Each class reserves half of its capacity.
    pub fn new(levels: PerClass<Tokens>, capacity: PerClass<Tokens>) -> Self {
        Self {
            levels,
            capacity,
            reserve: capacity.map(half),
        }
    }

    /// Has a class keep all that it can hold from the other. That one may have no room of its own,
    /// and is always left a quarter of the whole for its rate to pass through.
    pub fn guard(&mut self, class: Class) {
        self.reserve[class] = self.capacity[class].min((self.capacity.total() >> 2) * 3);
    }

    /// What overflows one class runs into the other. It returns what fits in neither.
    pub fn pour(&mut self, tokens: PerClass<Tokens>) -> Tokens {
        let capacity = self.capacity;
        let filled = PerClass::from_fn(|class| {
            let level = self.levels[class].min(capacity[class]);
            level.saturating_add(tokens[class])
        });
        self.levels = PerClass::from_fn(|class| {
            let overflow = filled[class.other()].saturating_sub(capacity[class.other()]);
            (filled[class].saturating_add(overflow.max(0))).min(capacity[class])
        });
        let poured = filled.high.saturating_add(filled.best_effort);
        poured.saturating_sub(self.levels.total())
    }

    /// The same, into one class.
    pub fn pour_into(&mut self, class: Class, tokens: Tokens) -> Tokens {
        self.pour(PerClass::from_fn(|c| if c == class { tokens } else { 0 }))
    }

    /// The class's own tokens, and what the other can spare.
    pub fn available(&self, class: Class) -> Tokens {
        let other = class.other();
        let spare = self.levels[other].saturating_sub(self.reserve[other]);
        self.levels[class].saturating_add(spare.max(0))
    }

    /// What would be available if both were full.
    pub fn most_available(&self, class: Class) -> Tokens {
        self.capacity.total() - self.reserve[class.other()]
    }

    /// Takes what is available, from the class's own first.
    pub fn spend(&mut self, class: Class, tokens: Tokens) {
        let own = self.levels[class].clamp(0, tokens);
        self.levels[class] -= own;
        self.levels[class.other()] -= tokens - own;
    }
}
