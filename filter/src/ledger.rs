//! One worker's accounts: one for each budget that it has had a request for.

use std::collections::VecDeque;

use tidegate_allocator::Rate;
use tidegate_protocol::wire::Count;
use tidegate_protocol::{BudgetId, Class, PerClass, Span, Time};

use crate::bucket::Supply;
use crate::lane::{Lane, Tally};
use crate::plugin::Plugin;
use crate::schedule::Schedule;
use crate::store::{self, SharedData};

/// How often the accounts in use are tidied and read out.
pub const ROUND: Span = Span::from_millis(100);
/// A round is cut into ticks of this much work, so that requests are served in between.
const TICK_WORK: usize = 192;
/// The work of an account's first reading, for which the host defines its metrics. Others take 1.
const FIRST_READING_WORK: usize = 8;
/// An account's limit is still read out once a second for this long after its last request.
const WATCHED: Span = Span::from_secs(130);

/// One budget's figures for metrics.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reading {
    /// The budget's index in the config.
    pub budget: usize,
    /// This worker's requests since its last reading.
    pub tallies: PerClass<Tally>,
    /// The proxy's slice, if that has changed.
    pub limit: Option<PerClass<Rate>>,
}

#[derive(Debug)]
pub struct Account {
    pub lanes: PerClass<Lane>,
    pub key: String,
    pub stake: Rate,
    used: Time,
    /// The last limit that was read out, and when to work it out again.
    limit: Option<PerClass<Rate>>,
    next_limit: Time,
    /// Which of the ledger's lists it is on.
    is_queued: bool,

    is_watched: bool,
}

#[derive(Debug, Default)]
pub struct Ledger {
    accounts: Vec<Option<Box<Account>>>,
    /// The accounts to read out; the first `backlog` belong to the round under way.
    queue: VecDeque<usize>,
    backlog: usize,
    /// The accounts in recent use. Each flush leaves them in id order, so the next has little to sort.
    watched: Vec<(BudgetId, usize)>,
    next_round: Time,
    next_watch: Time,
}

impl Ledger {
    pub fn new(budgets: usize) -> Self {
        Self {
            accounts: std::iter::repeat_with(|| None).take(budgets).collect(),
            ..Self::default()
        }
    }

    /// The account that a request is to be entered in.
    pub fn enter(&mut self, plugin: &Plugin, index: usize, now: Time) -> &mut Account {
        let account = self.accounts[index].get_or_insert_with(|| {
            let budget = &plugin.config().budgets[index];
            Box::new(Account {
                lanes: PerClass::default(),
                key: plugin.keys.bucket(budget.id),
                stake: plugin.stake(budget),
                used: now,
                limit: None,
                next_limit: now,
                is_queued: false,

                is_watched: false,
            })
        });
        account.used = now;
        if !std::mem::replace(&mut account.is_queued, true) {
            self.queue.push_back(index);
        }

        if !std::mem::replace(&mut account.is_watched, true) {
            self.watched
                .push((plugin.config().budgets[index].id, index));
        }
        account
    }

    /// When [`tidy`](Self::tidy) next has work.
    pub fn due(&self) -> Time {
        if self.backlog > 0 {
            Time::default()
        } else {
            self.next_round
        }
    }

    /// Does one tick's part of a round: gives back what lanes hold unused, and reads them out.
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
            let Some(account) = &mut self.accounts[index] else {
                continue;
            };
            work += account.limit.map_or(FIRST_READING_WORK, |_| 1);
            let supply = Supply {
                schedule,
                budget: &plugin.config().budgets[index],
                stake: account.stake,
            };
            account.give_back(data, supply, now);
            readings.extend(account.read(index, supply, now));
            account.is_queued = Class::ALL.iter().any(|&c| account.lanes[c].holds_any());
            self.queue.extend(account.is_queued.then_some(index));
        }
        readings
    }

    /// Reads out every account that has anything left to tell, at once.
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
        // The limits are the successor's to tell.
        readings.iter_mut().for_each(|reading| reading.limit = None);
        readings
    }

    /// The counts since the last call, in id order.
    pub fn take_counts(&mut self) -> Vec<(BudgetId, PerClass<Count>)> {
        self.watched.sort();
        let take = |&(id, index): &(BudgetId, usize)| {
            let lanes = &mut self.accounts[index].as_mut()?.lanes;
            let counts = PerClass::from_fn(|class| std::mem::take(&mut lanes[class].count));
            (counts != PerClass::default()).then_some((id, counts))
        };
        self.watched.iter().filter_map(take).collect()
    }

    fn begin_round(&mut self, now: Time) {
        if now >= self.next_watch {
            self.next_watch = now + Span::SECOND;
            self.watched.retain(|&(_, index)| {
                let Some(account) = &mut self.accounts[index] else {
                    return false;
                };
                if !std::mem::replace(&mut account.is_queued, true) {
                    self.queue.push_back(index);
                }
                account.is_watched = now - account.used < WATCHED;
                account.is_watched
            });
        }
        (self.backlog, self.next_round) = (self.queue.len(), now + ROUND);
    }
}

impl Account {
    fn give_back(&mut self, data: &mut impl SharedData, supply: Supply<'_>, now: Time) {
        let unused = PerClass::from_fn(|class| self.lanes[class].surrender(now));
        if unused.total() > 0 {
            store::update(data, &self.key, |found| {
                let mut bucket = supply.open(found, now);
                for class in Class::ALL {
                    bucket.restore(class, unused[class]);
                }
                (bucket.close(), ())
            });
        }
    }

    fn read(&mut self, budget: usize, supply: Supply<'_>, now: Time) -> Option<Reading> {
        let mut limit = self.limit;
        if now >= self.next_limit {
            limit = Some(supply.schedule.slice(supply.budget, self.stake, now));
            self.next_limit = now + Span::SECOND - ROUND;
        }
        let reading = Reading {
            budget,
            tallies: PerClass::from_fn(|class| std::mem::take(&mut self.lanes[class].tally)),
            limit: limit.filter(|_| std::mem::replace(&mut self.limit, limit) != limit),
        };
        (reading.limit.is_some() || reading.tallies != PerClass::default()).then_some(reading)
    }
}
