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
/// Reports that overlap in time by up to this much, or by half a request, share a run.
const OVERLAP: Span = Span::SECOND;
/// The runs that an endpoint, or a region, keeps apart. Older ones are joined.
const RUNS_APART: usize = 3;
/// By this age, a region's runs have all come to its endpoint from wherever they were.
const SETTLED: Span = Span::from_secs(600);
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
    /// Which of the region's runs with lower marks have been joined to it, and so no longer count.
    pub joined: Joined,
}

/// Some of a region's runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum Joined {
    /// None.
    None,
    /// Those of the same endpoint.
    Own,
    /// Those of any.
    All,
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
    fn version(&self) -> (u64, Joined, u64) {
        let changes = self.spent.saturating_add(self.refunded);
        (changes, self.joined, self.spent)
    }

    fn includes(&self, other: &Self) -> bool {
        let is_joined = match self.joined {
            Joined::None => false,
            Joined::Own => other.mark.is_by(self.mark.0),
            Joined::All => true,
        };
        is_joined && other.region == self.region && other.mark < self.mark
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

    /// The same, as an older copy that lacks some refunds may have it. The run is kept until that is
    /// earned back too, or such a copy would be the only one left.
    fn at_worst_after(&self, before: Debt) -> Debt {
        let unheard = self.refunded.min(self.allowance.burst.into());
        let refunded = self.refunded - unheard;
        Self { refunded, ..*self }.after(before)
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
        let worst = (self.runs.iter()).fold(Debt::default(), |debt, run| run.at_worst_after(debt));
        let clear = worst.clear_at + LINGER.into();
        clear.max(kept.max(self.over_until).unwrap_or_default())
    }

    /// Counts requests that came no earlier than `since`. A negative `count` gives some back.
    pub fn count(&mut self, by: Writer, count: i64, allowance: Allowance, since: Nanos) {
        let (debt, latest) = (self.debt(), self.allowance());
        // A proxy that has only been told of a reset knows of no allowance.
        let is_faster = debt.under(allowance, since).interval < debt.interval;
        if allowance.burst == 0 || count == 0 && !is_faster {
            return;
        }
        let [spent, refunded] = [count.max(0), count.min(0)].map(i64::unsigned_abs);
        // A run that goes on through a gap gives the client that time's refill on top of its burst.
        let gap = (allowance.credit() / 8).min(OVERLAP.into());
        let goes_on = latest == Some(allowance) && since <= debt.clear_at + gap;
        let is_open = |run: &&mut Run| {
            (run.region, run.allowance) == (by.region, allowance)
                && run.mark.is_by(by.nonce)
                && run.since <= since + (allowance.interval / 2).max(OVERLAP.into())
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
                joined: Joined::None,
            }),
        }
        let is_here = |run: &Run| run.region == by.region;
        self.join_oldest(Joined::Own, |run| is_here(run) && run.mark.is_by(by.nonce));
        self.join_oldest(Joined::All, |run| {
            is_here(run) && by.wall - run.mark.wall() > SETTLED
        });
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
        let joined = Vec::from_iter(
            self.runs
                .iter()
                .filter(|it| it.joined > Joined::None)
                .copied(),
        );
        (self.runs)
            .retain(|run| Some(run.mark) > reset && !joined.iter().any(|it| it.includes(run)));
        self.sort();
        self.tidy(now);
    }

    /// Drops what no longer matters.
    pub fn tidy(&mut self, now: Nanos) {
        let (mut debt, mut repaid) = (Debt::default(), 0);
        for (index, run) in self.runs.iter().enumerate() {
            debt = run.at_worst_after(debt);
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

    /// Keeps runs few, however often a client's rate changes or an endpoint restarts. Those that are
    /// `among` them must be all that the result will be said to have `joined`.
    fn join_oldest(&mut self, joined: Joined, among: impl Fn(&Run) -> bool) {
        let oldest = |runs: &[Run], among: &dyn Fn(&Run) -> bool| {
            let places = (0..runs.len()).filter(|&place| among(&runs[place]));
            places.min_by_key(|&place| runs[place].mark)
        };
        while self.runs.iter().filter(|run| among(run)).count() > RUNS_APART
            && let Some(first) = oldest(&self.runs, &among).map(|place| self.runs.remove(place))
            // One that stands for all before it must not pass over another endpoint's.
            && let next = (|run: &Run| among(run) || first.joined == Joined::All && run.region == first.region)
            && let Some(second) = oldest(&self.runs, &next).map(|place| &mut self.runs[place])
        {
            second.add(first.spent, first.refunded, first.since);
            second.allowance = second.allowance.min(first.allowance);
            second.joined = joined.max(first.joined).max(second.joined);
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
            joined: run.joined,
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
