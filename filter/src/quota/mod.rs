//! Holds each client to its quotas.
//!
//! A proxy admits against a client's whole quota, less what it knows the client to have spent here or
//! elsewhere. It does so on its own say for a small part of the burst. It holds the request and asks its
//! endpoint past that, for a client that is over, and while it is too new to know every client. A request is charged before it goes to its
//! budget, and is refunded if it gets no further.

mod courier;
mod follower;
mod holds;
mod queue;
mod recent;
mod rows;
mod tab;
mod table;

use tidegate_protocol::quota::{Debt, Nanos, QuotaId, TabId};
use tidegate_protocol::wire::{Receipt, Tally};
use tidegate_protocol::{Span, Time};

pub use queue::Charged;

use crate::callout::{CallError, Callout};
use crate::plugin::Plugin;
use crate::request::{Decision, QuotaClaim, QuotaVerdict, Ruling, Verdict};
use crate::store::{self, Found, Keys, Memory, SharedData};
use courier::{Context, Courier};
use holds::Holds;
use queue::Held;
use recent::{Known, Pass, Recent};
use rows::RowSet;
use tab::{Backlog, Tab};
use table::Table;

/// A worker names the rows that it has changed no more often than this.
const NAMING_GAP: Span = Span::from_millis(50);

/// One worker's part in its proxy's quotas.
#[derive(Debug)]
pub struct Quotas {
    table: Table,
    recent: Recent,
    holds: Holds,
    /// Absent when the proxy is alone.
    courier: Option<Courier>,
    next_naming: Time,
    /// The key that is set once the proxy has fetched every tab, until this worker has seen it.
    caught_up: Option<String>,
    /// By quota, in order.
    pub tallies: Vec<(usize, Tally)>,
}

/// One request's way through its quotas.
#[derive(Debug)]
pub struct Charges {
    claims: Vec<QuotaClaim>,
    /// How many have been decided on.
    decided: usize,
    /// Those that are yet to be confirmed or refunded.
    paid: Vec<QuotaClaim>,
    pub ruling: Ruling,
}

/// What bears on a request's charges.
#[derive(Clone, Copy)]
pub struct Terms {
    /// The request, if it is held.
    pub id: u64,
    pub since: Time,
    pub until: Time,
    pub epoch: Span,
    pub now: Time,
}

impl Charges {
    pub fn new(claims: Vec<QuotaClaim>) -> Self {
        Self {
            claims,
            decided: 0,
            paid: Vec::new(),
            ruling: Ruling::default(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.claims.is_empty()
    }

    /// The claim that the request is held for, if it is.
    fn undecided(&self) -> Option<QuotaClaim> {
        self.claims.get(self.decided).copied()
    }
}

impl Quotas {
    pub fn new(plugin: &Plugin, id: u64) -> Self {
        let can_call = plugin.membership.is_some() && plugin.keyring().is_ok();
        Self {
            table: Table::new(&plugin.keys),
            recent: Recent::default(),
            holds: Holds::default(),
            courier: (can_call && !plugin.config().quotas().is_empty()).then(|| Courier::new(id)),
            next_naming: Time::default(),
            caught_up: Some(plugin.keys.caught_up.clone()),
            tallies: Vec::new(),
        }
    }

    /// Charges a request to each quota that has room for it, and tells whether that is done. If it is
    /// not, the request is held until it is among those [decided](Self::take_decided).
    pub fn charge(
        &mut self,
        data: &mut impl SharedData,
        charges: &mut Charges,
        terms: Terms,
    ) -> bool {
        while let Some(claim) = charges.undecided() {
            let may_wait = terms.now < terms.until && !claim.is_shadow && !charges.ruling.refuses();
            let Some(charged) = self.try_charge(data, &claim, may_wait, terms) else {
                let Terms {
                    id, since, until, ..
                } = terms;
                self.holds.hold(&claim, Held { id, since, until });
                return false;
            };
            self.note(charges, charged, terms.now);
        }
        true
    }

    /// Held requests by their ids, each with what to [note](Self::note) before it goes on.
    pub fn take_decided(&mut self) -> Vec<(u64, Charged)> {
        std::mem::take(&mut self.holds.decided)
    }

    /// Notes what came of a request's next claim.
    pub fn note(&mut self, charges: &mut Charges, charged: Charged, now: Time) {
        let Some(claim) = charges.undecided() else {
            return;
        };
        charges.decided += 1;
        let verdict = match charged {
            Ok(debt) => {
                charges.paid.push(claim);
                let (burst, spent) = (claim.limit.allowance.burst, debt.requests(now.into()));
                Verdict {
                    decision: Decision::Admitted,
                    remaining: u64::from(burst).saturating_sub(spent),
                    reset: debt.owed(now.into()).into(),
                }
            }
            Err(wait) => self.refuse(&claim, wait),
        };
        let tightest = if claim.is_shadow {
            &mut charges.ruling.shadow
        } else {
            &mut charges.ruling.quota
        };
        let verdict = QuotaVerdict {
            quota: claim.quota,
            limit: claim.limit,
            verdict,
        };
        *tightest = Some(verdict.or_tighter(*tightest));
    }

    /// For a request that has gone on to the origin.
    pub fn confirm(&mut self, charges: &mut Charges) {
        for claim in charges.paid.drain(..) {
            self.tally(claim.quota).admitted += 1;
        }
    }

    /// For one that will not, whose id is `id`.
    pub fn refund(
        &mut self,
        data: &mut impl SharedData,
        charges: &mut Charges,
        id: u64,
        now: Time,
    ) {
        if let Some(claim) = charges.undecided() {
            self.holds.cancel(claim.tab, id);
        }
        for claim in charges.paid.drain(..) {
            if !self.recent.refund(claim.tab) {
                (self.table).change(data, claim.tab, now.into(), |tab| tab.refund(now.into()));
            }
        }
    }

    /// Does a bounded piece of whatever is due. `has_lease` is whether the worker speaks for its proxy.
    pub fn tick(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        has_lease: bool,
        epoch: Span,
        now: Time,
    ) -> Option<Callout> {
        for pass in self.recent.take_expired(now) {
            self.take_back(data, pass, epoch, now);
        }
        let courier = self.courier.as_mut()?;
        let is_silent = courier.silent_from(epoch) <= now;
        let until = if is_silent { Time::NEVER } else { now };
        self.holds.release(&mut self.table, data, until, now);
        courier.follower.has_lease = has_lease;
        if now >= self.next_naming {
            self.next_naming = now + NAMING_GAP;
            name_unsent(&mut self.table, data, &plugin.keys, now);
        }
        (courier.follower).work(&mut self.table, data, &plugin.keys, now);
        let (courier, mut context) = self.calling(data, plugin, epoch, now)?;
        courier.call(&mut context)
    }

    /// When [`tick`](Self::tick) next has work that cannot wait for a round.
    pub fn due(&self, epoch: Span) -> Time {
        match &self.courier {
            None => Time::NEVER,
            Some(courier) if courier.follower.has_work() => Time::default(),
            Some(courier) if self.holds.is_empty() => courier.due(&self.holds),
            Some(courier) => {
                let release = self.holds.due().min(courier.silent_from(epoch));
                release.min(courier.due(&self.holds))
            }
        }
    }

    /// Takes the outcome of a call that had the batch of that `serial`.
    pub fn conclude(
        &mut self,
        data: &mut impl SharedData,
        (plugin, epoch): (&Plugin, Span),
        (call, serial): ((Receipt, Time), Option<u64>),
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<(), CallError> {
        match self.calling(data, plugin, epoch, now) {
            Some((courier, mut context)) => courier.conclude(&mut context, call, serial, reply),
            None => Ok(()),
        }
    }

    /// Decides on every held request, and leaves what it has spent to the workers that go on.
    pub fn close(&mut self, data: &mut impl SharedData, keys: &Keys, epoch: Span, now: Time) {
        for pass in self.recent.take_expired(Time::NEVER) {
            self.take_back(data, pass, epoch, now);
        }
        self.holds.give_up(&mut self.table, data, now);
        if let Some(courier) = self.courier.take() {
            courier.follower.put_back(&mut self.table, data, now);
            name_unsent(&mut self.table, data, keys, now);
        }
    }

    /// The quota of each tab that it has dropped for want of room, since it was last asked.
    pub fn take_forgotten(&mut self) -> Vec<QuotaId> {
        std::mem::take(&mut self.table.forgotten)
    }

    /// `None` if the request is to be held.
    fn try_charge(
        &mut self,
        data: &mut impl SharedData,
        claim: &QuotaClaim,
        may_wait: bool,
        terms: Terms,
    ) -> Option<Charged> {
        if claim.limit.blocks() {
            return Some(Err(Span(u64::MAX)));
        }
        match self.recent.offer(claim, terms.now) {
            Known::Paid(debt) => Some(Ok(debt)),
            Known::Refused(wait) => Some(Err(wait)),
            Known::Nothing(expected, pass) => {
                if let Some(pass) = pass {
                    self.take_back(data, pass, terms.epoch, terms.now);
                }
                self.charge_tab(data, claim, expected, may_wait, terms)
            }
        }
    }

    /// The same, from the table. It also pays ahead for the requests that are `expected`, if it can.
    #[inline(never)]
    fn charge_tab(
        &mut self,
        data: &mut impl SharedData,
        claim: &QuotaClaim,
        expected: u32,
        may_wait: bool,
        terms: Terms,
    ) -> Option<Charged> {
        let (allowance, lag) = (claim.limit.allowance, lag(terms.epoch));
        let (since, now) = (Nanos::from(terms.since), Nanos::from(terms.now));
        let may_ask = may_wait && self.courier.is_some() && self.holds.has_room();
        let is_heard =
            (self.courier.as_ref()).is_some_and(|it| terms.now < it.silent_from(terms.epoch));
        let queue = self.holds.queue(claim.tab);
        (self.caught_up).take_if(|key| may_ask && data.get(key).is_some());
        let must_ask = queue.is_some() || self.caught_up.is_some();
        let mut is_missed = false;
        let outcome = self.table.change(data, claim.tab, now, |tab| {
            let held = queue
                .map(|it| it.backlog(tab, terms.now))
                .unwrap_or_default();
            let backlog = Backlog {
                requests: held.requests + 1,
                age: held.age.max(now - since),
            };
            tab.check(claim.limit, backlog, now)?;
            let own_say = if may_ask {
                tab.own_say(allowance, lag, now)
            } else {
                u64::MAX
            };
            is_missed = may_ask && (own_say == 0 || must_ask);
            if is_missed && is_heard {
                return Ok(None);
            }
            tab.spend(1, allowance, since, now);
            tab.leave_unsent(1, since);
            let debt = tab.debt();
            let is_lent = expected > 0 && own_say / 2 > expected.into() && tab.lend(expected, now);
            let lent = if is_lent { expected } else { 0 };
            tab.use_own_say(i64::from(lent) + 1, allowance, lag, now);
            Ok::<_, Nanos>(Some((debt, lent)))
        });
        if let Some(courier) = self.courier.as_mut().filter(|_| !is_heard) {
            courier.is_missed |= is_missed;
        }
        match outcome
            .unwrap_or(Ok(Some((Debt::default(), 0))))
            .transpose()?
        {
            Ok((debt, lent)) => {
                if lent > 0 {
                    let pass = Pass {
                        tab: claim.tab,
                        allowance,
                        since: now,
                        lent,
                        used: 0,
                        debt,
                    };
                    self.recent.keep_pass(pass, terms.now);
                }
                Some(Ok(debt))
            }
            Err(wait) => {
                self.recent.keep_refusal(claim.tab, wait.into(), terms.now);
                Some(Err(wait.into()))
            }
        }
    }

    #[inline(never)]
    fn take_back(&mut self, data: &mut impl SharedData, pass: Pass, epoch: Span, now: Time) {
        self.table.change(data, pass.tab, now.into(), |tab| {
            tab.take_back(pass.lent, pass.used, pass.since);
            let unused = i64::from(pass.lent - pass.used);
            tab.use_own_say(-unused, pass.allowance, lag(epoch), now.into());
        });
    }

    fn calling<'a, D>(
        &'a mut self,
        data: &'a mut D,
        plugin: &'a Plugin,
        epoch: Span,
        now: Time,
    ) -> Option<(&'a mut Courier, Context<'a, D>)> {
        let context = Context {
            data,
            table: &mut self.table,
            holds: &mut self.holds,
            plugin,
            epoch,
            now,
        };
        Some((self.courier.as_mut()?, context))
    }

    fn refuse(&mut self, claim: &QuotaClaim, wait: Span) -> Verdict {
        let tally = self.tally(claim.quota);
        let (decision, count) = if claim.is_shadow {
            (Decision::WouldRefuse, &mut tally.would_refuse)
        } else {
            (Decision::Refused, &mut tally.refused)
        };
        *count += 1;
        Verdict {
            decision,
            remaining: 0,
            reset: wait,
        }
    }

    fn tally(&mut self, quota: usize) -> &mut Tally {
        let found = (self.tallies).binary_search_by_key(&quota, |&(other, _)| other);
        let place = found.unwrap_or_else(|place| {
            self.tallies.insert(place, (quota, Tally::default()));
            place
        });
        &mut self.tallies[place].1
    }
}

/// What a proxy takes a client to have spent of a quota, in requests.
pub fn spent(data: &mut Memory, plugin: &Plugin, tab: TabId, now: Time) -> u64 {
    let read = |tab: &mut Tab| tab.debt().requests(now.into());
    let spent = Table::new(&plugin.keys).change(data, tab, now.into(), read);
    spent.unwrap_or_default()
}

/// The longest that news of other proxies' spending takes in a healthy fleet.
fn lag(epoch: Span) -> Span {
    epoch * 2
}

/// Tells the lease holder in which rows this worker has left something for the endpoint.
fn name_unsent(table: &mut Table, data: &mut impl SharedData, keys: &Keys, now: Time) {
    let rows = std::mem::take(&mut table.unsent);
    if !rows.is_empty() {
        store::update(data, &keys.unsent, now, |found: Found<RowSet>| {
            let mut named = found.value().unwrap_or_default();
            named.extend(&rows);
            (Some(named), ())
        });
    }
}
