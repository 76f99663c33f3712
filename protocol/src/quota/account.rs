//! One client's spending of one quota, in a form that can be copied about freely.
//!
//! It is a set of runs. Each is counted by one endpoint and only ever grows, so of two copies the
//! larger is the later, and merging them in any order, any number of times, counts each request once.
//! No request is dated later than it came. So an account never comes to more than the truth, and a
//! client that keeps to its quota is not refused for it.

use postcard::fixint;
use serde::{Deserialize, Serialize};

use super::{Age, Allowance, Debt, Nanos};
use crate::{RegionId, Span, Time, keep_heaviest, limits};

/// Spending that has been earned back is kept for this long, since more of that time may be on its way.
const LINGER: Span = Span::from_secs(3);
/// Reports that overlap in time by up to this much share a run.
const OVERLAP: Span = Span::SECOND;
/// The runs that a region keeps apart. Older ones are joined.
const REGION_RUNS: usize = 3;
/// The low bits of a [`Mark`], which tell its endpoint from any other.
const WRITER_BITS: u32 = 22;

/// `T` is [`Nanos`] on the holder's clock, or an [`Age`] in a message.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Account<T = Nanos> {
    /// In the order in which they began.
    pub runs: Vec<Run<T>>,
    /// Until when the client counts as over its quota, since it has been refused.
    pub over_until: Option<T>,
    /// The latest.
    pub reset: Option<Reset<T>>,
}

/// Requests that one endpoint has counted, none of which came before a certain time.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Run<T = Nanos> {
    /// The endpoint's region.
    pub region: RegionId,
    /// Tells it from the region's other runs.
    pub mark: Mark,
    /// That time.
    pub since: T,
    /// What the client was allowed.
    pub allowance: Allowance,
    /// How many requests.
    pub spent: u64,
    /// How many were given back.
    pub refunded: u64,
    /// Whether it includes all of the region's runs that have lower marks.
    pub has_earlier: bool,
}

/// An operator's word that the runs up to a mark do not count.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reset<T = Nanos> {
    /// That mark. Since it never moves, a reset that is repeated forgives nothing more.
    pub mark: Mark,
    /// By when every copy of those runs will have been earned back.
    pub kept_until: T,
}

/// Puts runs and resets in order: an endpoint's wall clock in milliseconds, and then a few bits of
/// its nonce.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Mark(#[serde(with = "fixint::le")] pub u64);

/// An endpoint that counts requests.
#[derive(Clone, Copy, Debug)]
pub struct Writer {
    /// Its region.
    pub region: RegionId,
    /// Its random number.
    pub nonce: u64,
    /// Its wall clock.
    pub wall: Time,
}

impl Mark {
    /// The wall clock that it was made at.
    pub fn wall(self) -> Time {
        Time::default() + Span::from_millis(self.0 >> WRITER_BITS)
    }

    /// Whether it was made by the endpoint with that `nonce`.
    pub fn is_by(self, nonce: u64) -> bool {
        (self.0 ^ nonce).trailing_zeros() >= WRITER_BITS
    }
}

impl Writer {
    /// A mark for now, which comes after the `highest` so far even if a clock is wrong.
    pub fn mark(self, highest: Mark) -> Mark {
        let wall = self.wall.max(highest.wall() + Span::from_millis(1));
        Mark(Span(wall.0).millis() << WRITER_BITS | self.nonce & !(u64::MAX << WRITER_BITS))
    }
}

impl Run {
    fn id(&self) -> (RegionId, Mark) {
        (self.region, self.mark)
    }

    /// It rises with each change to the run.
    fn version(&self) -> (u64, bool, u64) {
        let changes = self.spent.saturating_add(self.refunded);
        (changes, self.has_earlier, self.spent)
    }

    fn add(&mut self, spent: u64, refunded: u64, since: Nanos) {
        self.spent = self.spent.saturating_add(spent);
        self.refunded = self.refunded.saturating_add(refunded);
        self.since = self.since.min(since);
    }

    /// The debt that it leaves, on top of that of the runs `before` it.
    fn after(&self, before: Debt) -> Debt {
        let mut debt = before.repaid_at(self.allowance.interval, self.since);
        let count = self.spent.wrapping_sub(self.refunded).cast_signed();
        debt.add(count, self.since);
        debt
    }
}

impl Account {
    /// What it comes to.
    pub fn debt(&self) -> Debt {
        (self.runs.iter()).fold(Debt::default(), |debt, run| run.after(debt))
    }

    /// What the client was allowed last.
    pub fn allowance(&self) -> Option<Allowance> {
        self.runs.last().map(|run| run.allowance)
    }

    /// The requests that were given back.
    pub fn refunded(&self) -> u64 {
        (self.runs.iter()).fold(0, |sum, run| sum.saturating_add(run.refunded))
    }

    /// Whether the client has lately been refused.
    pub fn is_over(&self, now: Nanos) -> bool {
        self.over_until > Some(now)
    }

    /// The mark of its latest reset.
    pub fn reset_mark(&self) -> Option<Mark> {
        self.reset.map(|reset| reset.mark)
    }

    /// The highest mark that it has.
    pub fn highest_mark(&self) -> Mark {
        let marks = self.runs.iter().map(|run| run.mark);
        marks.chain(self.reset_mark()).max().unwrap_or_default()
    }

    /// When it will have nothing left to tell.
    pub fn expiry(&self) -> Nanos {
        let kept = self.reset.map(|reset| reset.kept_until);
        let clear = self.debt().clear_at + LINGER.into();
        clear.max(kept.max(self.over_until).unwrap_or_default())
    }

    /// Counts requests that came no earlier than `since`. A negative `count` gives some back.
    pub fn count(&mut self, by: Writer, count: i64, allowance: Allowance, since: Nanos) {
        let (debt, latest) = (self.debt(), self.allowance());
        if count == 0 && debt.under(allowance, since).interval == debt.interval {
            return;
        }
        let [spent, refunded] = [count.max(0), count.min(0)].map(i64::unsigned_abs);
        // A run that goes on through a gap gives the client that time's refill on top of its burst.
        let gap = (allowance.credit() / 8).min(OVERLAP.into());
        let goes_on = latest == Some(allowance) && since <= debt.clear_at + gap;
        let is_open = |run: &&mut Run| {
            (run.region, run.allowance) == (by.region, allowance)
                && run.mark.is_by(by.nonce)
                && run.since <= since + OVERLAP.into()
        };
        match self.runs.iter_mut().rfind(is_open).filter(|_| goes_on) {
            Some(run) => run.add(spent, refunded, since),
            None => self.runs.push(Run {
                region: by.region,
                mark: by.mark(self.highest_mark()),
                since,
                allowance,
                spent,
                refunded,
                has_earlier: false,
            }),
        }
        self.join_oldest(by.region);
        self.sort();
    }

    /// Adds what `other` knows, and drops what no longer matters `now`.
    pub fn merge(&mut self, other: &Self, now: Nanos) {
        if other.reset_mark() > self.reset_mark() {
            (self.reset, self.over_until) = (other.reset, None);
        }
        if other.reset_mark() == self.reset_mark() {
            self.over_until = self.over_until.max(other.over_until);
        }
        for theirs in other.runs.iter().take(limits::TAB_RUNS) {
            match self.runs.iter_mut().find(|run| run.id() == theirs.id()) {
                // Each copy is dated early by its time on the way, so the latest is the best.
                Some(run) if (theirs.version(), theirs.since) > (run.version(), run.since) => {
                    *run = *theirs;
                }
                Some(_) => {}
                None => self.runs.push(*theirs),
            }
        }
        let reset = self.reset_mark();
        let joined = Vec::from_iter(self.runs.iter().filter(|it| it.has_earlier).map(Run::id));
        self.runs.retain(|run| {
            let includes_it = |&(region, mark): &_| region == run.region && mark > run.mark;
            Some(run.mark) > reset && !joined.iter().any(includes_it)
        });
        self.sort();
        self.tidy(now);
    }

    /// Drops what no longer matters.
    pub fn tidy(&mut self, now: Nanos) {
        let (mut debt, mut repaid) = (Debt::default(), 0);
        for (index, run) in self.runs.iter().enumerate() {
            debt = run.after(debt);
            let next = self.runs.get(index + 1).map_or(now, |next| next.since);
            if debt.clear_at <= next.min(now - LINGER.into()) {
                repaid = index + 1;
            }
        }
        self.runs.drain(..repaid);
        keep_heaviest(&mut self.runs, limits::TAB_RUNS, |run| run.spent);
        self.over_until.take_if(|until| *until <= now);
    }

    /// The regions of the runs that `other` lacks, or has older copies of.
    pub fn newer_runs(&self, other: &Self) -> impl Iterator<Item = RegionId> {
        let has = |run: &Run| {
            (other.runs.iter()).any(|it| it.id() == run.id() && it.version() >= run.version())
        };
        (self.runs.iter().filter(move |run| !has(run))).map(|run| run.region)
    }

    /// Whether it knows of a later reset or refusal than `other`. Two copies date one refusal a little
    /// differently.
    pub fn has_newer_word(&self, other: &Self) -> bool {
        let known = other.over_until.map(|until| until + OVERLAP.into());
        (self.reset_mark(), self.over_until) > (other.reset_mark(), known)
    }

    /// For a message that leaves `now`.
    pub fn aged(&self, now: Nanos) -> Account<Age> {
        self.map(|time| time.age(now))
    }

    /// Keeps a region's runs few, however often its endpoint restarts or the client's rate changes.
    fn join_oldest(&mut self, region: RegionId) {
        let oldest = |runs: &[Run]| {
            let places = (0..runs.len()).filter(|&place| runs[place].region == region);
            places.min_by_key(|&place| runs[place].mark)
        };
        while self.runs.iter().filter(|it| it.region == region).count() > REGION_RUNS
            && let Some(first) = oldest(&self.runs).map(|place| self.runs.remove(place))
            && let Some(second) = oldest(&self.runs).map(|place| &mut self.runs[place])
        {
            second.add(first.spent, first.refunded, first.since);
            second.allowance = second.allowance.min(first.allowance);
            second.has_earlier = true;
        }
    }

    /// By insertion, since there are few and each copy of a sort adds to the module.
    fn sort(&mut self) {
        for next in 1..self.runs.len() {
            let since = self.runs[next].since;
            let place = self.runs[..next].partition_point(|run| run.since <= since);
            self.runs[place..=next].rotate_right(1);
        }
    }
}

impl Account<Age> {
    /// Out of a message that left no earlier than `sent`.
    pub fn dated(&self, sent: Nanos) -> Account {
        self.map(|age| age.before(sent))
    }
}

impl<T: Copy> Account<T> {
    fn map<U>(&self, convert: impl Fn(T) -> U) -> Account<U> {
        let run = |run: &Run<T>| Run {
            region: run.region,
            mark: run.mark,
            since: convert(run.since),
            allowance: run.allowance,
            spent: run.spent,
            refunded: run.refunded,
            has_earlier: run.has_earlier,
        };
        let reset = |Reset { mark, kept_until }| Reset {
            mark,
            kept_until: convert(kept_until),
        };
        Account {
            runs: self.runs.iter().map(run).collect(),
            over_until: self.over_until.map(&convert),
            reset: self.reset.map(reset),
        }
    }
}
