//! A worker's copy of the proxy's [`Schedule`], and the upkeep of the shared one.

use tidegate_protocol::{BudgetId, Span, Time};

use crate::plugin::Plugin;
use crate::request::{Bucket, Supply};
use crate::schedule::Schedule;
use crate::store::{self, Cached, Found, SharedData};

/// A worker that is waiting for a plan looks for it at most this often.
const RECHECK: Span = Span::from_millis(40);
/// The buckets to refill in one tick.
const TICK_BUCKETS: usize = 64;

#[derive(Debug)]
pub struct Plans {
    schedule: Cached<Schedule>,
    next_check: Time,
    /// Until when every bucket that had a slice has been refilled, and those that are still to be.
    settled: Time,
    settling: Option<(Time, Vec<BudgetId>)>,
}

impl Plans {
    pub fn new(plugin: &Plugin) -> Self {
        Self {
            schedule: Cached::new(provisional(plugin)),
            next_check: Time::default(),
            settled: Time::default(),
            settling: None,
        }
    }

    pub fn schedule(&self) -> &Schedule {
        self.schedule.get()
    }

    /// Looks for a newer schedule, if the plan at hand runs out within `notice`.
    pub fn refresh(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        notice: Span,
        now: Time,
    ) {
        let is_planned = now + notice < self.schedule().latest().end();
        if plugin.membership.is_none() || is_planned || now < self.next_check {
            return;
        }
        self.next_check = now + RECHECK;
        self.schedule.refresh(data, &plugin.keys.schedule, now);
    }

    /// Applies `change`, which says whether it made any, to the schedule of the whole proxy.
    pub fn amend(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        now: Time,
        mut change: impl FnMut(&mut Schedule) -> bool,
    ) {
        let (key, fresh) = (&plugin.keys.schedule, || provisional(plugin));
        self.schedule.update(data, key, now, fresh, |schedule| {
            let is_changed = change(schedule);
            schedule.forget_until(self.settled);
            is_changed
        });
        if self.settling.is_none() {
            self.settling = self.overdue(now);
        }
    }

    pub fn is_settling(&self) -> bool {
        self.settling.is_some()
    }

    /// Leaves the upkeep to the lease's new holder.
    pub fn stop_settling(&mut self) {
        self.settling = None;
    }

    /// Refills the buckets of the terms that are over, so that the next amendment can drop those.
    pub fn settle(&mut self, data: &mut impl SharedData, plugin: &Plugin, now: Time) {
        let Some((until, budgets)) = &mut self.settling else {
            return;
        };
        let batch = budgets.drain(budgets.len().saturating_sub(TICK_BUCKETS)..);
        for budget in batch.filter_map(|id| plugin.budget(id)) {
            store::update(
                data,
                &plugin.keys.bucket(budget.id),
                now,
                |found: Found<Bucket>| {
                    let behind = found.value().filter(|bucket| bucket.updated() < *until);
                    let supply = || Supply::new(self.schedule.get(), plugin, budget);
                    (behind.map(|bucket| bucket.refilled(supply(), now)), ())
                },
            );
        }
        if budgets.is_empty() {
            (self.settled, self.settling) = (*until, None);
        }
    }

    /// When the last of the finished terms ended, and the budgets that had slices in them.
    fn overdue(&self, now: Time) -> Option<(Time, Vec<BudgetId>)> {
        let over = || {
            self.schedule()
                .superseded()
                .filter(|&(_, next)| next <= now)
        };
        let slices = over().flat_map(|(term, _)| &term.plan.slices);
        Some((over().last()?.1, slices.map(|slice| slice.budget).collect()))
    }
}

fn provisional(plugin: &Plugin) -> Schedule {
    Schedule::provisional(plugin.membership.as_ref().map_or(1, |m| m.expected_proxies))
}
