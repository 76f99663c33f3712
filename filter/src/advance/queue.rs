//! The requests of one class that a worker holds for one budget, and that wait in the same way.

use std::collections::VecDeque;

use tidegate_protocol::tokens::{Amount, REQUEST, Tokens};
use tidegate_protocol::wire::Ask;
use tidegate_protocol::{BudgetId, Class, Time};

use crate::request::{Nested, Open, Rank, Wait};

#[derive(Clone, Copy, Debug)]
pub struct Held {
    pub id: u64,
    pub cost: u32,
    pub since: Time,
    pub until: Time,
    pub rank: Option<Rank>,
    pub then: AfterWait,
}

/// What to do with a held request once its wait is over.
#[derive(Clone, Copy, Debug)]
pub enum AfterWait {
    /// Decide on it, since it has only this budget.
    Decide,
    /// Go on to the budgets above.
    PayNext(Nested),
    /// Only count it in this budget's metrics. The budget is in shadow, so the request has gone on.
    Count,
}

#[derive(Debug, Default)]
pub struct Queue {
    /// In the order in which their waits end.
    held: VecDeque<Held>,
    /// Their costs, added up.
    cost: u64,
    /// Whether to ask for an advance even if nothing is held.
    pub is_low: bool,
    /// Whether its last ask was for a debt. That is repeated until it is paid, but hurries no tick.
    pub is_in_arrears: bool,
    /// How much the fleet could still find, and until when that is taken to be so.
    outlook: (Amount, Time),
}

impl Queue {
    pub fn held(&self) -> &VecDeque<Held> {
        &self.held
    }

    pub fn first(&self) -> Option<&Held> {
        self.held.front()
    }

    pub fn has_work(&self) -> bool {
        self.is_low || !self.held.is_empty()
    }

    /// Whether it is still worth keeping.
    pub fn matters(&self, now: Time) -> bool {
        self.has_work() || now < self.outlook.1
    }

    pub fn expect(&mut self, outlook: Amount, until: Time) {
        self.outlook = (outlook, until);
    }

    /// Whether the fleet may yet find what is held, and `more`.
    pub fn has_hope(&self, more: u32, now: Time) -> bool {
        let (outlook, until) = self.outlook;
        let wanted = Tokens::from(self.cost + u64::from(more)) * REQUEST;
        now >= until || wanted <= outlook.tokens()
    }

    /// What its `bucket` lacks for them. With none held, the light queue asks for any arrears.
    pub fn ask(&self, bucket: &Open<'_>, budget: BudgetId, class: Class, wait: Wait) -> Ask {
        let is_light = wait == Wait::Light;
        let mut ask = Ask {
            budget,
            class,
            is_light,
            need: Amount::at_least(if is_light { bucket.arrears(class) } else { 0 }),
            least: Amount(0),
            step: Amount(1),
            may_owe: false,
            wish: Amount(0),
        };
        if let Some((first, last)) = self.held.front().zip(self.held.back()) {
            let lack = |total, cost| Amount::at_least(bucket.shortfall(class, total, cost));
            ask.need = lack(self.cost, last.cost);
            ask.least = lack(first.cost.into(), first.cost).min(ask.need);
            // Where costs differ, only the first request and the whole queue have a known price.
            let is_even = self.held.iter().all(|held| held.cost == first.cost);
            let each = Amount::at_least(Tokens::from(first.cost) * REQUEST);
            ask.step = if is_even { each } else { ask.need };
            ask.may_owe = bucket.may_owe(class, first.cost);
        }
        ask
    }

    pub fn push(&mut self, held: Held) {
        self.cost += u64::from(held.cost);
        let place = self.held.partition_point(|other| other.until <= held.until);
        self.held.insert(place, held);
    }

    pub fn pop(&mut self) -> Option<Held> {
        self.remove_at(0)
    }

    /// One whose wait is over by `soon`, or else the last if it waits in vain.
    pub fn pop_hopeless(&mut self, may_wait: bool, now: Time, soon: Time) -> Option<Held> {
        if !may_wait || self.first()?.until <= soon {
            self.pop()
        } else if self.has_hope(0, now) {
            None
        } else {
            self.remove_at(self.held.len() - 1)
        }
    }

    pub fn remove(&mut self, id: u64) -> Option<Held> {
        let is_it = |held: &Held| held.id == id && !matches!(held.then, AfterWait::Count);
        self.remove_at(self.held.iter().position(is_it)?)
    }

    fn remove_at(&mut self, index: usize) -> Option<Held> {
        let held = self.held.remove(index)?;
        self.cost -= u64::from(held.cost);
        Some(held)
    }
}
