//! The budgets that one worker has had requests for, and their figures for metrics.

use std::collections::VecDeque;

use tidegate_allocator::Rate;
use tidegate_protocol::config::Budget;
use tidegate_protocol::wire::{Count, Tally};
use tidegate_protocol::{BudgetId, Class, PerClass, Span, Time};

use super::admission::Admission;
use super::bucket::Open;
use super::supply::Supply;
use crate::plugin::Plugin;
use crate::schedule::Schedule;
use crate::store::{self, SharedData};

/// How often the budgets in use are tidied and read out.
pub const ROUND: Span = Span::from_millis(100);
/// A round is cut into ticks of this much work, so that requests are served in between.
const TICK_WORK: usize = 192;
/// The work of a budget's first reading, for which the host defines its metrics. Others take 1.
const FIRST_READING_WORK: usize = 8;
/// A budget's limit is still read out once a second for this long after its last request.
const WATCHED: Span = Span::from_secs(130);
/// A limit's gauge is set again this often, because an older module zeroes it when it stops.
const REPORT_AGAIN: Span = Span::from_secs(10);

/// One budget's figures for metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    /// The budget's index in the config.
    pub budget: usize,
    /// This worker's requests since its last reading.
    pub tallies: PerClass<Tally>,
    /// The proxy's slice, if that has changed or has not been told for a while.
    pub limit: Option<PerClass<Rate>>,
}

/// One worker's state for one budget.
#[derive(Debug)]
pub struct Usage {
    pub classes: PerClass<Admission>,
    pub key: String,
    pub stake: Rate,
    used: Time,
    /// The last limit that was read out and when, and when to work it out again.
    limit: Option<(PerClass<Rate>, Time)>,
    next_limit: Time,
    /// Which lists of [`Budgets`] it is on.
    is_queued: bool,
    is_watched: bool,
}

#[derive(Debug, Default)]
pub struct Budgets {
    usages: Vec<Option<Box<Usage>>>,
    /// The budgets to read out; the first `backlog` belong to the round under way.
    queue: VecDeque<usize>,
    backlog: usize,
    /// The budgets in recent use. Each flush leaves them in id order, so the next has little to sort.
    watched: Vec<(BudgetId, usize)>,
    next_round: Time,
    next_watch: Time,
    /// The requests that have been read out since this was last taken.
    pub requests: u64,
}

impl Budgets {
    pub fn new(budgets: usize) -> Self {
        Self {
            usages: std::iter::repeat_with(|| None).take(budgets).collect(),
            ..Self::default()
        }
    }

    /// Notes that a budget has a request.
    pub fn open(&mut self, plugin: &Plugin, index: usize, now: Time) -> &mut Usage {
        let usage = self.usages[index].get_or_insert_with(|| Usage::new(plugin, index, now));
        usage.used = now;
        if !usage.is_queued {
            usage.is_queued = true;
            self.queue.push_back(index);
        }
        if !usage.is_watched {
            usage.is_watched = true;
            self.watched.push((plugin.config().level(index).id, index));
        }
        usage
    }

    /// When [`tidy`](Self::tidy) next has work.
    pub fn due(&self) -> Time {
        if self.backlog > 0 {
            Time::default()
        } else {
            self.next_round
        }
    }

    /// Does one tick's part of a round: gives back what was drawn ahead in vain, and takes readings.
    pub fn tidy(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        schedule: &Schedule,
        now: Time,
    ) -> Vec<Reading> {
        if self.backlog == 0 && now >= self.next_round {
            self.begin_round(now);
        }
        let (mut readings, mut work) = (Vec::new(), 0);
        while self.backlog > 0 && work < TICK_WORK {
            self.backlog -= 1;
            let Some(index) = self.queue.pop_front() else {
                break;
            };
            let Some(usage) = &mut self.usages[index] else {
                continue;
            };
            work += usage.limit.map_or(FIRST_READING_WORK, |_| 1);
            let supply = usage.supply(schedule, plugin.config().level(index));
            usage.give_back(data, supply, now);
            // The level for a shared budget's own requests has no metrics. The budget's include them.
            let reading = usage.read(index, supply, now);
            if let Some((reading, budget)) = reading.zip(plugin.config().budgets.get(index)) {
                // An admitted request is tallied at every level.
                let once = |it: Tally| {
                    it.refused + it.would_refuse + it.admitted * u64::from(budget.parent.is_none())
                };
                self.requests += reading.tallies.map(once).total();
                readings.push(reading);
            }
            usage.is_queued = Class::ALL
                .iter()
                .any(|&c| usage.classes[c].has_drawn_ahead());
            self.queue.extend(usage.is_queued.then_some(index));
        }
        readings
    }

    /// Reads out every budget that has anything left to tell, at once.
    pub fn close(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        schedule: &Schedule,
        now: Time,
    ) -> Vec<Reading> {
        self.backlog = self.queue.len();
        let mut readings = Vec::new();
        while self.backlog > 0 {
            readings.extend(self.tidy(data, plugin, schedule, now));
        }
        // The root that replaces this one sets the gauges of the limits.
        readings.iter_mut().for_each(|reading| reading.limit = None);
        readings
    }

    /// The counts since the last call, in id order.
    pub fn take_counts(&mut self) -> Vec<(BudgetId, PerClass<Count>)> {
        self.watched.sort_unstable();
        let take = |&(id, index): &(BudgetId, usize)| {
            let classes = &mut self.usages[index].as_mut()?.classes;
            let counts = PerClass::from_fn(|class| classes[class].take_count());
            (counts != PerClass::default()).then_some((id, counts))
        };
        self.watched.iter().filter_map(take).collect()
    }

    fn begin_round(&mut self, now: Time) {
        if now >= self.next_watch {
            self.next_watch = now + Span::SECOND;
            self.watched.retain(|&(_, index)| {
                let Some(usage) = &mut self.usages[index] else {
                    return false;
                };
                if !std::mem::replace(&mut usage.is_queued, true) {
                    self.queue.push_back(index);
                }
                usage.is_watched = now - usage.used < WATCHED;
                usage.is_watched
            });
        }
        (self.backlog, self.next_round) = (self.queue.len(), now + ROUND);
    }
}

impl Usage {
    #[cold]
    fn new(plugin: &Plugin, index: usize, now: Time) -> Box<Self> {
        let budget = plugin.config().level(index);
        Box::new(Self {
            classes: PerClass::default(),
            key: plugin.keys.bucket(budget.id),
            stake: plugin.stake(budget),
            used: now,
            limit: None,
            next_limit: now,
            is_queued: false,
            is_watched: false,
        })
    }

    pub fn supply<'a>(&self, schedule: &'a Schedule, budget: &'a Budget) -> Supply<'a> {
        Supply::of_stake(schedule, budget, self.stake)
    }

    fn give_back(&mut self, data: &mut impl SharedData, supply: Supply<'_>, now: Time) {
        let unused = PerClass::from_fn(|class| self.classes[class].take_unused(now));
        if unused.total() > 0 {
            store::update(data, &self.key, now, |found| {
                let mut bucket = Open::new(found, supply, now);
                for class in Class::ALL {
                    bucket.restore(class, unused[class]);
                }
                (bucket.close(), ())
            });
        }
    }

    fn read(&mut self, budget: usize, supply: Supply<'_>, now: Time) -> Option<Reading> {
        let mut limit = None;
        if now >= self.next_limit {
            let slice = supply.slice(now);
            if (self.limit).is_none_or(|(told, at)| told != slice || self.used >= at + REPORT_AGAIN)
            {
                (self.limit, limit) = (Some((slice, now)), Some(slice));
            }
            self.next_limit = now + Span::SECOND - ROUND;
        }
        let reading = Reading {
            budget,
            tallies: PerClass::from_fn(|class| std::mem::take(&mut self.classes[class].tally)),
            limit,
        };
        (reading.limit.is_some() || reading.tallies != PerClass::default()).then_some(reading)
    }
}
