//! Admits or refuses one worker's requests of one class for one budget.
//!
//! It spares most of them the trip to shared data. When they come fast it draws ahead for the
//! next few, and after a refusal it goes on refusing until there can be something to draw. When
//! they come slowly it does neither, and is exact.

use tidegate_allocator::Share;
use tidegate_protocol::wire::{Count, Tally};
use tidegate_protocol::{Class, Span, Time};

use super::bucket::{Open, Rank, Wait};
use super::verdict::{Decision, Verdict};

/// A fast worker goes to shared data about once in this long, or half as often while there is plenty.
const BATCH: Span = Span::from_millis(50);
/// A worker is fast if it gets so many requests in a batch.
const FAST: u64 = 4;
/// Capacity that was drawn ahead is usable, and a refusal stands, for no longer than this.
const KEEP: Span = Span::from_millis(100);
/// Unused capacity can be given back for this long. Promise 1's two epochs of slack cover the delay.
const RETURN_WITHIN: Span = Span::from_millis(300);

#[derive(Clone, Copy, Debug, Default)]
pub struct Admission {
    /// For the endpoint, and for metrics.
    count: Count,
    pub tally: Tally,
    /// What settlements have given back, and has yet to come off the count.
    overcount: Count,
    pace: Pace,
    draw: Draw,
    /// Millionths of a refusal, carried over so that exactly the enforced share is refused.
    owed: u32,
    /// How heavy the current request's client is, if its config tells clients apart or the budget
    /// is shared.
    pub rank: Option<Rank>,
}

/// The outcome of the last trip to the bucket.
#[derive(Clone, Copy, Debug, Default)]
pub struct Draw {
    at: Time,
    /// Requests drawn ahead and not yet used.
    ahead: u64,
    refusal: Option<CachedRefusal>,
    remaining: u64,
    reset: Time,
    /// Whether it left the bucket low enough to ask for an advance.
    pub is_low: bool,
}

/// The requests that will be refused without a trip: those that cost from `least` to `most`.
#[derive(Clone, Copy, Debug)]
struct CachedRefusal {
    least: u32,
    most: u32,
    until: Time,
    /// The short budget of which this one has had its share, if that is the reason.
    throttled_by: Option<usize>,
    wait: Option<Wait>,
}

/// What came of a request at one level.
#[derive(Clone, Copy, Debug, Default)]
pub struct Payment {
    pub is_within: bool,
    pub remaining: u64,
    pub reset: Span,
    pub throttled_by: Option<usize>,
}

/// How much is being asked for in a batch.
#[derive(Clone, Copy, Debug, Default)]
struct Pace {
    since: Time,
    asked: u64,
    last: u64,
    /// The lesser of the last two whole batches, so that one rush does not make a worker fast.
    steady: u64,
}

impl Payment {
    pub fn verdict(self, decision: Decision, cost: u32) -> Verdict {
        Verdict {
            decision,
            cost,
            remaining: self.remaining,
            reset: self.reset,
        }
    }
}

impl Draw {
    /// For a budget with no bucket to draw from.
    pub fn barred(now: Time) -> Self {
        let refusal = CachedRefusal {
            least: 0,
            most: u32::MAX,
            until: now + KEEP,
            throttled_by: None,
            wait: None,
        };
        Self {
            refusal: Some(refusal),
            ..Self::default()
        }
    }

    pub fn is_within(self) -> bool {
        self.refusal.is_none()
    }
}

impl Admission {
    /// Says how heavy the next request is. A refusal stands only for those that are no lighter than
    /// the one before, and would wait as it did.
    pub fn set_rank(&mut self, rank: Rank) {
        let former = self.rank.replace(rank).unwrap_or_default();
        if rank.weight < former.weight || rank.is_light() != former.is_light() {
            self.forget_refusal();
        }
    }

    /// How a request that the last draw has refused is to wait for an advance, if it is.
    /// One that costs more than the `burst` would wait in vain.
    pub fn wait(&self, cost: u32, burst: u64) -> Option<Wait> {
        self.draw.refusal?.wait.filter(|_| u64::from(cost) <= burst)
    }

    /// Whether a request is within the limit, if the last draw already tells.
    pub fn offer(&mut self, cost: u32, now: Time) -> Option<bool> {
        self.pace.note(cost, now);
        let draw = &mut self.draw;
        if draw.ahead >= cost.into() && now < draw.at + KEEP {
            draw.ahead -= u64::from(cost);
            return Some(true);
        }
        let stands = |it: &CachedRefusal| (it.least..=it.most).contains(&cost) && now < it.until;
        draw.refusal.as_ref().is_some_and(stands).then_some(false)
    }

    /// Pays for a request from the bucket. Pass the result to [`keep`](Self::keep) once it is stored.
    pub fn draw(&self, bucket: &mut Open<'_>, class: Class, cost: u32, now: Time) -> Draw {
        bucket.restore(class, self.returnable(now));
        bucket.set_rank(self.rank);
        let is_fast = self.pace.steady >= FAST * u64::from(bucket.per_request());
        let mut draw = Draw {
            at: now,
            ..Draw::default()
        };
        let excess = bucket.excess(class);
        if excess.is_none() && bucket.take(class, cost) {
            let wanted = if is_fast { self.expected() } else { 0 };
            draw.ahead = bucket.take_ahead(class, wanted, BATCH);
            draw.remaining = bucket.remaining(class);
            draw.reset = now + bucket.time_to_fill(class);
        } else {
            let retry = excess.map_or_else(|| bucket.time_to_pay(class, cost), |(_, wait)| wait);
            // Nothing is lost by waiting for a batch to gather, unless the bucket would overflow.
            let gather = if is_fast {
                BATCH.min(bucket.time_to_fill(class) / 2)
            } else {
                Span::ZERO
            };
            let wait = bucket.wait(class, cost).filter(|_| excess.is_none());
            // When a costly request's turn comes, a cached refusal must not take it away.
            let stands = if cost > 1 && wait.is_some() {
                Span::ZERO
            } else {
                KEEP
            };
            draw.refusal = Some(CachedRefusal {
                least: cost,
                most: bucket.known_cost(class).max(cost),
                until: now + retry.max(gather).min(stands),
                wait,
                throttled_by: excess.map(|(by, _)| by),
            });
            draw.reset = now + retry;
        }
        draw.is_low = bucket.is_low(class, self.expected());
        draw
    }

    pub fn keep(&mut self, draw: Draw) {
        self.draw = draw;
    }

    /// Keeps a payment that was not used for the next request, if that will come in time for it.
    pub fn take_back(&mut self, cost: u32, now: Time) -> bool {
        let is_soon = self.pace.steady >= FAST * u64::from(cost) && now < self.draw.at + KEEP;
        if is_soon {
            self.draw.ahead += u64::from(cost);
        } else {
            self.forget_refusal();
        }
        is_soon
    }

    /// What the last draw has told of a request.
    pub fn payment(&self, is_within: bool, now: Time) -> Payment {
        let refusal = self.draw.refusal.filter(|_| !is_within);
        Payment {
            is_within,
            remaining: self.draw.remaining + self.draw.ahead,
            reset: self.draw.reset - now,
            throttled_by: refusal.and_then(|refusal| refusal.throttled_by),
        }
    }

    /// About how many requests will come while a draw lasts, and before an advance could.
    pub fn expected(&self) -> u64 {
        self.pace.steady.saturating_mul(2)
    }

    /// Has the next request go to the bucket, which may have had an advance.
    pub fn forget_refusal(&mut self) {
        self.draw.refusal = None;
    }

    /// Decides on a request that has only this budget, and counts it.
    pub fn decide(&mut self, payment: Payment, cost: u32, enforced: Share) -> Verdict {
        let decision = self.tally(payment.is_within, enforced);
        self.count(decision, cost);
        payment.verdict(decision, cost)
    }

    /// Counts a request for the endpoint.
    pub fn count(&mut self, decision: Decision, cost: u32) {
        decision.add_to(&mut self.count, cost);
    }

    /// Corrects that by what a request has turned out to cost, in place of what it `reserved`.
    pub fn recount(&mut self, decision: Decision, reserved: u32, cost: u32) {
        self.count(decision, cost);
        decision.add_to(&mut self.overcount, reserved);
    }

    /// The count since the last call.
    pub fn take_count(&mut self) -> Count {
        let (count, overcount) = (std::mem::take(&mut self.count), self.overcount);
        if overcount == Count::default() {
            return count;
        }
        self.overcount = overcount.less(count);
        count.less(overcount)
    }

    /// Counts a request for metrics, and refuses the `enforced` share of those that are over the limit.
    pub fn tally(&mut self, is_within: bool, enforced: Share) -> Decision {
        let (decision, tally) = if is_within {
            (Decision::Admitted, &mut self.tally.admitted)
        } else if let Some(left) = (self.owed + enforced.millionths()).checked_sub(1_000_000) {
            self.owed = left;
            (Decision::Refused, &mut self.tally.refused)
        } else {
            self.owed += enforced.millionths();
            (Decision::WouldRefuse, &mut self.tally.would_refuse)
        };
        *tally += 1;
        decision
    }

    pub fn has_drawn_ahead(&self) -> bool {
        self.draw.ahead > 0
    }

    /// Gives up what it drew ahead and has kept for too long to use.
    pub fn take_unused(&mut self, now: Time) -> u64 {
        if now < self.draw.at + KEEP {
            return 0;
        }
        let requests = self.returnable(now);
        self.draw.ahead = 0;
        requests
    }

    fn returnable(&self, now: Time) -> u64 {
        if now < self.draw.at + RETURN_WITHIN {
            self.draw.ahead
        } else {
            0
        }
    }
}

impl Pace {
    fn note(&mut self, cost: u32, now: Time) {
        let elapsed = now - self.since;
        if elapsed >= BATCH {
            let last = self.asked.saturating_mul(BATCH.0) / elapsed.0;
            (self.steady, self.last) = (last.min(self.last), last);
            (self.since, self.asked) = (now, 0);
        }
        self.asked += u64::from(cost);
    }
}
