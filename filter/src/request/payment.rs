//! One worker's trips to its proxy's buckets.

use tidegate_allocator::Rate;
use tidegate_protocol::wire::Stage;
use tidegate_protocol::{Class, Span, Time};

use super::admission::{Admission, Draw};
use super::bucket::{Backpressure, Open};
use super::{Budgets, Supply};
use crate::plugin::Plugin;
use crate::schedule::Schedule;
use crate::store::{self, SharedData};

/// The parts of a worker that a verdict needs.
pub struct Context<'a, D> {
    pub data: &'a mut D,
    pub plugin: &'a Plugin,
    pub schedule: &'a Schedule,
    pub budgets: &'a mut Budgets,
    pub max_wait: Span,
    pub now: Time,
}

impl<'a, D: SharedData> Context<'a, D> {
    pub fn admission(&mut self, level: usize, class: Class) -> &mut Admission {
        &mut self.budgets.open(self.plugin, level, self.now).classes[class]
    }

    /// Pays for a request at one level, from the bucket. The worker keeps the outcome.
    pub fn draw(&mut self, level: usize, class: Class, cost: u32) -> Draw {
        let (now, backpressure) = (self.now, self.backpressure_on(level, class));
        let usage = self.budgets.open(self.plugin, level, now);
        let supply = usage.supply(self.schedule, self.plugin.config().level(level));
        let admission = &mut usage.classes[class];
        let draw = (supply.budget.rate > Rate::ZERO).then(|| {
            let draw = |bucket: &mut Open<'_>| admission.draw(bucket, class, cost, now);
            update(self.data, &usage.key, (supply, backpressure), now, draw)
        });
        let draw = draw.flatten().unwrap_or_else(|| Draw::barred(now));
        admission.keep(draw);
        draw
    }

    /// Gives back what a request paid at a level, before one above refused it.
    pub fn refund(&mut self, level: usize, class: Class, cost: u32) {
        let now = self.now;
        if !self.admission(level, class).take_back(cost, now) {
            self.change(level, |bucket| bucket.refund(class, cost));
        }
    }

    /// Changes a level's bucket.
    pub fn change<R>(&mut self, level: usize, change: impl Fn(&mut Open<'a>) -> R) -> Option<R> {
        let usage = self.budgets.open(self.plugin, level, self.now);
        let supply = usage.supply(self.schedule, self.plugin.config().level(level));
        update(self.data, &usage.key, (supply, None), self.now, change)
    }

    /// What the shortage of the budgets above imposes on a level. An endpoint knows better than one
    /// proxy who is heavy, so under a plan that is nothing.
    fn backpressure_on(&mut self, level: usize, class: Class) -> Option<Backpressure> {
        let parent = self.plugin.config().level(level).tree_parent()?;
        if self.schedule.at(self.now).stage(self.now) != Stage::Fallback {
            return None;
        }
        let above = self.backpressure_on(parent, class);
        let mut bucket = self.change(parent, |bucket| bucket.clone())?;
        if let Some(above) = above {
            bucket.apply_backpressure(above);
        }
        bucket.backpressure(class, parent)
    }
}

fn update<'a, R>(
    data: &mut impl SharedData,
    key: &str,
    (supply, backpressure): (Supply<'a>, Option<Backpressure>),
    now: Time,
    change: impl Fn(&mut Open<'a>) -> R,
) -> Option<R> {
    store::update(data, key, now, |found| {
        let mut bucket = Open::new(found, supply, now);
        if let Some(backpressure) = backpressure {
            bucket.apply_backpressure(backpressure);
        }
        let result = change(&mut bucket);
        (bucket.close(), result)
    })
}
