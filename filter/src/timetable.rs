//! A worker's copy of the proxy's [`Schedule`], and the upkeep of the shared one.

use tidegate_protocol::{BudgetId, Span, Time};

use crate::bucket::{Bucket, Supply};
use crate::plugin::Plugin;
use crate::schedule::Schedule;
use crate::store::{self, Found, SharedData, Version};

/// A worker that is waiting for a plan looks for it at most this often.
const RECHECK: Span = Span::from_millis(40);
/// The buckets to refill in one tick.
const TICK_BUCKETS: usize = 64;

#[derive(Debug)]
pub struct Timetable {
    schedule: Schedule,
    version: Option<Version>,
    next_check: Time,
    /// Until when every bucket that had a slice has been refilled, and those that are still to be.
    settled: Time,
    settling: Option<(Time, Vec<BudgetId>)>,
}

impl Timetable {
    pub fn new(plugin: &Plugin) -> Self {
        Self {
            schedule: provisional(plugin),
            version: None,
            next_check: Time::default(),
            settled: Time::default(),
            settling: None,
        }
    }

    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// Looks for a newer schedule, if the plan at hand runs out within `notice`.
    pub fn refresh(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        notice: Span,
        now: Time,
    ) {
        let is_planned = now + notice < self.schedule.latest().end();
        if plugin.membership.is_none() || is_planned || now < self.next_check {
            return;
        }
        self.next_check = now + RECHECK;
        let held = data.get(&plugin.keys.schedule);
        if let Some((bytes, version)) = held.filter(|held| Some(held.1) != self.version)
            && let Found::Value(schedule) = store::decode::<Schedule>(&bytes)
            && schedule.is_plausible(now)
        {
            (self.schedule, self.version) = (schedule, Some(version));
        }
    }

    /// Applies `change`, which says whether it made any, to the schedule of the whole proxy.
    pub fn amend(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        now: Time,
        mut change: impl FnMut(&mut Schedule) -> bool,
    ) {
        let amended = store::update(data, &plugin.keys.schedule, |found: Found<Schedule>| {
            let held = found.value().filter(|held| held.is_plausible(now));
            let mut schedule = held.unwrap_or_else(|| provisional(plugin));
            let is_changed = change(&mut schedule);
            schedule.forget_until(self.settled);
            (is_changed.then(|| schedule.clone()), schedule)
        });
        if let Some(schedule) = amended {
            (self.schedule, self.version) = (schedule, None);
        }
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
                |found: Found<Bucket>| {
                    let behind = found.value().filter(|bucket| bucket.updated() < *until);
                    let supply = || Supply {
                        schedule: &self.schedule,
                        budget,
                        stake: plugin.stake(budget),
                    };
                    (behind.map(|bucket| supply().refill(bucket, now)), ())
                },
            );
        }
        if budgets.is_empty() {
            (self.settled, self.settling) = (*until, None);
        }
    }

    /// When the last of the finished terms ended, and the budgets that had slices in them.
    fn overdue(&self, now: Time) -> Option<(Time, Vec<BudgetId>)> {
        let over = || self.schedule.superseded().filter(|&(_, next)| next <= now);
        let slices = over().flat_map(|(term, _)| &term.plan.slices);
        Some((over().last()?.1, slices.map(|slice| slice.budget).collect()))
    }
}

fn provisional(plugin: &Plugin) -> Schedule {
    Schedule::provisional(plugin.membership.as_ref().map_or(1, |m| m.expected_proxies))
}
