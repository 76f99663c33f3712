//! Decides on one request under one quota, if the proxy may do so without asking.

use tidegate_protocol::quota::{Debt, Nanos, TabId};
use tidegate_protocol::{Span, Time};

use super::charges::Terms;
use super::queue::{Charged, Queue};
use super::recent::{Known, Pass, Recent};
use super::tab::{Backlog, Tab};
use super::table::Table;
use crate::request::QuotaClaim;
use crate::store::{Keys, SharedData};

#[derive(Debug)]
pub struct Admission {
    pub table: Table,
    recent: Recent,
    /// The key that is set once the proxy has fetched every tab, until this worker has seen it.
    caught_up: Option<String>,
}

/// A request's claim, and how its worker stands.
pub struct Offer<'a> {
    pub claim: QuotaClaim,
    /// The client's earlier requests, if any are held.
    pub queue: Option<&'a Queue>,
    /// Whether the request could be held, and would get an answer.
    pub may_ask: bool,
    pub terms: Terms,
}

enum Step {
    /// With the debt that it leaves, and how many more requests were paid for ahead.
    Paid(Debt, u32),
    Refused(Span),
    Ask,
}

impl Admission {
    pub fn new(keys: &Keys) -> Self {
        Self {
            table: Table::new(keys),
            recent: Recent::default(),
            caught_up: Some(keys.caught_up.clone()),
        }
    }

    /// `None` if the request is to be held.
    pub fn charge(&mut self, data: &mut impl SharedData, offer: &Offer<'_>) -> Option<Charged> {
        if offer.claim.limit.blocks() {
            return Some(Err(Span(u64::MAX)));
        }
        match self.recent.offer(&offer.claim, offer.terms.now) {
            Known::Paid(debt) => Some(Ok(debt)),
            Known::Refused(wait) => Some(Err(wait)),
            Known::Nothing(expected, pass) => {
                if let Some(pass) = pass {
                    self.take_back(data, pass, offer.terms.epoch, offer.terms.now);
                }
                self.charge_tab(data, offer, expected)
            }
        }
    }

    pub fn refund(&mut self, data: &mut impl SharedData, tab: TabId, cost: u32, now: Time) {
        if !self.recent.refund(tab, cost) {
            (self.table).change(data, tab, now.into(), |tab| tab.refund(cost, now.into()));
        }
    }

    /// Gives back what it has paid ahead for no later than `until`, and has not used.
    pub fn end_passes(&mut self, data: &mut impl SharedData, until: Time, epoch: Span, now: Time) {
        for pass in self.recent.take_expired(until) {
            self.take_back(data, pass, epoch, now);
        }
    }

    /// It also pays ahead for the requests that are `expected`, if it can.
    #[inline(never)]
    fn charge_tab(
        &mut self,
        data: &mut impl SharedData,
        offer: &Offer<'_>,
        expected: u32,
    ) -> Option<Charged> {
        let (claim, now) = (offer.claim, offer.terms.now);
        (self.caught_up).take_if(|key| offer.may_ask && data.get(key).is_some());
        let must_ask = offer.queue.is_some() || self.caught_up.is_some();
        let step = (self.table).change(data, claim.tab, now.into(), |tab| {
            offer.take_step(tab, must_ask, expected)
        });
        match step.unwrap_or(Step::Paid(Debt::default(), 0)) {
            Step::Paid(debt, 0) => Some(Ok(debt)),
            Step::Paid(debt, lent) => {
                let pass = Pass {
                    tab: claim.tab,
                    allowance: claim.limit.allowance,
                    since: now.into(),
                    lent,
                    used: 0,
                    debt,
                };
                self.recent.keep_pass(pass, now);
                Some(Ok(debt))
            }
            Step::Refused(wait) => {
                self.recent.keep_refusal(&claim, wait, now);
                Some(Err(wait))
            }
            Step::Ask => None,
        }
    }

    #[inline(never)]
    fn take_back(&mut self, data: &mut impl SharedData, pass: Pass, epoch: Span, now: Time) {
        self.table.change(data, pass.tab, now.into(), |tab| {
            tab.take_back(pass.lent, pass.used, pass.since);
            let unused = i64::from(pass.lent - pass.used);
            tab.use_own_say(-unused, pass.allowance, epoch, now.into());
        });
    }
}

impl Offer<'_> {
    fn take_step(&self, tab: &mut Tab, must_ask: bool, expected: u32) -> Step {
        let (QuotaClaim { limit, cost, .. }, terms) = (self.claim, self.terms);
        let (since, epoch, now) = (terms.since, terms.epoch, terms.now);
        let held = self
            .queue
            .map(|it| it.backlog(tab, now))
            .unwrap_or_default();
        let (since, now) = (Nanos::from(since), Nanos::from(now));
        let backlog = Backlog {
            requests: held.requests + u64::from(cost),
            age: held.age.max(now - since),
        };
        if let Err(wait) = tab.check(limit, backlog, now) {
            return Step::Refused(wait.into());
        }
        let own_say = match (self.may_ask, must_ask) {
            (false, _) => u64::MAX,
            (true, false) => tab.own_say(limit.allowance, epoch, now),
            (true, true) => 0,
        };
        if own_say < cost.into() {
            return Step::Ask;
        }
        tab.spend(cost.into(), limit.allowance, since, now);
        tab.leave_unsent(cost.into(), since);
        let debt = tab.debt();
        let is_lent = expected > 0 && own_say / 2 > expected.into() && tab.lend(expected, now);
        let lent = if is_lent { expected } else { 0 };
        tab.use_own_say(
            i64::from(lent) + i64::from(cost),
            limit.allowance,
            epoch,
            now,
        );
        Step::Paid(debt, lent)
    }
}
