//! What a worker remembers of its busiest clients, so that their requests need no trip to shared data.

use tidegate_protocol::quota::{Allowance, Debt, Nanos, TabId};
use tidegate_protocol::{Span, Time};

use crate::request::QuotaClaim;

/// What is remembered stands for up to this long.
const KEEP: Span = Span::from_millis(100);
/// The clients that are remembered.
const SLOTS: u64 = 256;
/// A client is busy once so many of its requests have come, each within `STREAK_GAP` of the last.
const BUSY: u32 = 8;
const STREAK_GAP: Span = Span::from_millis(20);

#[derive(Debug, Default)]
pub struct Recent {
    slots: Vec<Option<Slot>>,
    /// The slots that may have passes.
    with_passes: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
struct Slot {
    tab: TabId,
    allowance: Allowance,
    until: Time,
    state: State,
}

#[derive(Clone, Copy, Debug)]
enum State {
    /// So many requests in quick succession.
    Streak(u32),
    /// Until the client has room for a request of that cost.
    Refused(Time, u32),
    Paid(Pass),
}

/// Requests that a worker has paid for ahead.
#[derive(Clone, Copy, Debug)]
pub struct Pass {
    pub tab: TabId,
    pub allowance: Allowance,
    pub since: Nanos,
    pub lent: u32,
    pub used: u32,
    /// The client's debt, with the requests that have been used.
    pub debt: Debt,
}

/// What is known of a request without its tab.
pub enum Known {
    /// It is paid for, and leaves that debt.
    Paid(Debt),
    /// Its client has to wait for so long.
    Refused(Span),
    /// Nothing, but how many more are likely to follow it. Any pass that was in its slot is over.
    Nothing(u32, Option<Pass>),
}

impl Recent {
    #[inline]
    pub fn offer(&mut self, claim: &QuotaClaim, now: Time) -> Known {
        let place = self.slot(claim.tab);
        let is_its = |slot: &&mut Slot| {
            (slot.tab, slot.allowance) == (claim.tab, claim.limit.allowance)
                && now < slot.until + STREAK_GAP
        };
        let streak = match place
            .as_mut()
            .filter(is_its)
            .map(|it| (it.until, &mut it.state))
        {
            Some((until, State::Paid(pass)))
                if now < until && claim.cost <= pass.lent - pass.used =>
            {
                pass.used += claim.cost;
                pass.debt.add(claim.cost.into(), pass.since);
                return Known::Paid(pass.debt);
            }
            Some((until, State::Refused(ends, cost))) if now < until && claim.cost == *cost => {
                return Known::Refused(*ends - now);
            }
            Some((_, State::Paid(pass))) => (pass.used / claim.cost).saturating_mul(2),
            Some((_, State::Streak(count))) => count.saturating_add(1).min(BUSY),
            Some((_, State::Refused(..))) | None => 1,
        };
        let former = place.replace(Slot {
            tab: claim.tab,
            allowance: claim.limit.allowance,
            until: now,
            state: State::Streak(streak),
        });
        let most = || most_ahead(claim.limit.allowance) / claim.cost;
        let expected = if streak < BUSY {
            0
        } else {
            streak.min(most()) * claim.cost
        };
        Known::Nothing(expected, former.and_then(Slot::pass))
    }

    /// For the client that was last [offered](Self::offer).
    pub fn keep_refusal(&mut self, claim: &QuotaClaim, wait: Span, now: Time) {
        self.keep(
            claim.tab,
            State::Refused(now + wait, claim.cost),
            now + (wait / 2).min(KEEP),
        );
    }

    /// Likewise.
    pub fn keep_pass(&mut self, pass: Pass, now: Time) {
        self.keep(pass.tab, State::Paid(pass), now + KEEP);
        let index = index_of(pass.tab);
        if !self.with_passes.contains(&index) {
            self.with_passes.push(index);
        }
    }

    /// Takes back a request of a client, and tells whether a pass has had the refund.
    pub fn refund(&mut self, tab: TabId, cost: u32) -> bool {
        let place = self.slot(tab);
        match place
            .as_mut()
            .filter(|it| it.tab == tab)
            .map(|it| &mut it.state)
        {
            Some(State::Paid(pass)) if pass.used >= cost => {
                pass.used -= cost;
                pass.debt.add(-i64::from(cost), pass.since);
                return true;
            }
            Some(State::Refused(..)) => *place = None,
            _ => {}
        }
        false
    }

    /// Gives up the passes that have run out by `now`.
    pub fn take_expired(&mut self, now: Time) -> Vec<Pass> {
        let mut expired = Vec::new();
        self.with_passes.retain(|&index| {
            let place = &mut self.slots[index];
            let is_over = |slot: &mut Slot| slot.until + STREAK_GAP <= now;
            expired.extend(place.take_if(is_over).and_then(Slot::pass));
            place.and_then(Slot::pass).is_some()
        });
        expired
    }

    fn keep(&mut self, tab: TabId, state: State, until: Time) {
        if let Some(slot) = self.slot(tab) {
            (slot.state, slot.until) = (state, until);
        }
    }

    fn slot(&mut self, tab: TabId) -> &mut Option<Slot> {
        self.slots.resize(SLOTS as usize, None);
        &mut self.slots[index_of(tab)]
    }
}

impl Slot {
    fn pass(self) -> Option<Pass> {
        match self.state {
            State::Paid(pass) => Some(pass),
            State::Streak(_) | State::Refused(..) => None,
        }
    }
}

fn index_of(tab: TabId) -> usize {
    ((tab.hash() >> 32) % SLOTS) as usize
}

/// Other workers may fill the tab while a pass lasts, so this is the most by which one worker can take
/// a client over: what it earns in that time, or a thousandth of its burst.
fn most_ahead(Allowance { interval, burst }: Allowance) -> u32 {
    let earned = Nanos::from(KEEP).count(interval).min((burst / 64).into());
    (earned as u32).max(burst / 1_024)
}
