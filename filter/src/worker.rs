//! One root context's share of the work: its requests, and the callouts if it holds the lease.

use std::rc::Rc;

use tidegate_allocator::Rate;
use tidegate_protocol::wire::{Count, Stage};
use tidegate_protocol::{BudgetId, Class, PerClass, Phase, Span, Time};

use crate::bucket::Supply;
use crate::courier::{CallError, Callout, Courier, Health, Ticket};
use crate::inbox;
use crate::lane::Verdict;
use crate::lease::Candidate;
use crate::ledger::{Ledger, ROUND, Reading};
use crate::plugin::Plugin;
use crate::store::{self, SharedData};
use crate::timetable::Timetable;

/// The shortest pause between two ticks, in which the thread serves requests.
const BREATH: Span = Span::from_millis(1);

/// What the host is to do after a tick.
#[derive(Debug, Default)]
pub struct Tick {
    /// Add these to the metrics.
    pub readings: Vec<Reading>,
    /// Send this, and hand the outcome to [`Worker::conclude`].
    pub callout: Option<Callout>,
    /// From the one worker that holds the lease.
    pub health: Option<Health>,
}

/// The filter on one thread. Every `now` is a reading of the process's monotonic clock.
#[derive(Debug)]
pub struct Worker {
    plugin: Rc<Plugin>,
    ledger: Ledger,
    timetable: Timetable,
    /// Absent when the proxy enforces the budgets alone.
    gossip: Option<Gossip>,
}

#[derive(Debug)]
struct Gossip {
    candidate: Candidate,
    courier: Option<Courier>,
    /// When this worker last took its counts, and when it did before that.
    flushed: Time,
    flushed_before: Time,
    /// Counts that lost the race for the inbox.
    unflushed: Vec<(BudgetId, PerClass<Count>)>,
    /// When to collect the inbox, should it hold the lease then.
    collect_at: Option<Time>,
}

impl Worker {
    /// It touches no shared data until its first request or tick. `id` is random.
    pub fn new(plugin: Rc<Plugin>, id: u64, now: Time) -> Self {
        let gossip = plugin.membership.as_ref().map(|member| Gossip {
            candidate: Candidate::new(id, now, member.digest),
            courier: None,
            flushed: now,
            flushed_before: now,
            unflushed: Vec::new(),
            collect_at: None,
        });
        Self {
            ledger: Ledger::new(plugin.config().budgets.len()),
            timetable: Timetable::new(&plugin),
            gossip,
            plugin,
        }
    }

    /// Decides on a request for the config's `budget`th budget.
    pub fn admit(
        &mut self,
        data: &mut impl SharedData,
        budget: usize,
        class: Class,
        cost: u32,
        now: Time,
    ) -> Verdict {
        let account = self.ledger.enter(&self.plugin, budget, now);
        let budget = &self.plugin.config().budgets[budget];
        let lane = &mut account.lanes[class];
        let is_within = lane.offer(cost, now).unwrap_or_else(|| {
            if let Some(gossip) = &mut self.gossip {
                gossip.candidate.serves_requests = true;
            }
            self.timetable.refresh(data, &self.plugin, Span::ZERO, now);
            let supply = Supply {
                schedule: self.timetable.schedule(),
                budget,
                stake: account.stake,
            };
            let draw = store::update(data, &account.key, |found| {
                let mut bucket = supply.open(found, now);
                let draw = lane.draw(&mut bucket, class, cost, now);
                (bucket.close(), draw)
            });
            draw.is_some_and(|draw| lane.keep(draw))
        });
        lane.decide(is_within, cost, budget.enforced, now)
    }

    /// Does a bounded piece of whatever is due.
    pub fn tick(&mut self, data: &mut impl SharedData, now: Time) -> Tick {
        let notice = self.timetable.schedule().epoch_length() / 5;
        self.timetable.refresh(data, &self.plugin, notice, now);
        let mut tick = Tick::default();
        let has_worked = self.gossip(data, &mut tick, now);
        if !has_worked {
            tick.readings = self
                .ledger
                .tidy(data, &self.plugin, self.timetable.schedule(), now);
        }
        tick
    }

    /// How long until the next tick. Ask again after each tick and each callout's outcome.
    pub fn wake_in(&self, now: Time) -> Span {
        let mut due = self.ledger.due();
        if let Some(gossip) = &self.gossip {
            due = due.min(self.timetable.schedule().flush_after(gossip.flushed));
            if let Some(courier) = &gossip.courier {
                due = due
                    .min(courier.due())
                    .min(gossip.collect_at.unwrap_or(Time::NEVER));
            }
            if !gossip.unflushed.is_empty() || self.timetable.is_settling() {
                due = now;
            }
        }
        (due - now).clamp(BREATH, ROUND)
    }

    /// Takes the outcome of a [`Callout`]. An error has been logged already, if it needs to be.
    pub fn conclude(
        &mut self,
        data: &mut impl SharedData,
        ticket: Ticket,
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<(), CallError> {
        match self
            .gossip
            .as_mut()
            .and_then(|gossip| gossip.courier.as_mut())
        {
            Some(courier) => courier.conclude(
                data,
                &self.plugin,
                &mut self.timetable,
                (ticket, reply),
                now,
            ),
            None => Ok(()),
        }
    }

    /// Hands everything over to the workers that go on, and gives the last readings.
    pub fn retire(&mut self, data: &mut impl SharedData, now: Time) -> Vec<Reading> {
        if let Some(gossip) = &mut self.gossip {
            gossip.candidate.resign(data, &self.plugin.keys.lease, now);
            gossip.courier = None;
            inbox::merge(&mut gossip.unflushed, &self.ledger.take_counts());
            gossip.flush(data, &self.plugin);
        }
        self.ledger
            .close(data, &self.plugin, self.timetable.schedule(), now)
    }

    /// The proxy's slice of the config's `budget`th budget, as this worker would enforce it.
    pub fn slice(
        &mut self,
        data: &mut impl SharedData,
        budget: usize,
        now: Time,
    ) -> PerClass<Rate> {
        self.timetable.refresh(data, &self.plugin, Span::ZERO, now);
        let budget = &self.plugin.config().budgets[budget];
        self.timetable
            .schedule()
            .slice(budget, self.plugin.stake(budget), now)
    }

    /// The whole requests that each class of that slice can save up.
    pub fn burst(&self, budget: usize, now: Time) -> PerClass<u64> {
        let budget = &self.plugin.config().budgets[budget];
        let supply = Supply {
            schedule: self.timetable.schedule(),
            budget,
            stake: self.plugin.stake(budget),
        };
        supply.burst(now)
    }

    /// How old the plan behind that slice is. `None` until the proxy has had one.
    pub fn stage(&self, now: Time) -> Option<Stage> {
        let term = self.timetable.schedule().at(now);
        term.is_planned().then(|| term.stage(now))
    }

    /// Does the most urgent piece of the epoch's work, and says whether there was any.
    fn gossip(&mut self, data: &mut impl SharedData, tick: &mut Tick, now: Time) -> bool {
        let (plugin, schedule) = (&*self.plugin, self.timetable.schedule());
        let Some(gossip) = &mut self.gossip else {
            return false;
        };
        gossip.courier = gossip
            .candidate
            .bid(data, &plugin.keys.lease, now)
            .map(|proxy| {
                (gossip.courier.take()).unwrap_or_else(|| Courier::new(proxy, schedule, now))
            });
        tick.health = gossip.courier.as_ref().map(|c| c.health(schedule, now));

        if now >= schedule.flush_after(gossip.flushed) {
            let grace = Phase::Count as u64 - Phase::Flush as u64;
            gossip.collect_at = Some(now + schedule.epoch_length().percent(grace));
            gossip.flushed_before = std::mem::replace(&mut gossip.flushed, now);
            inbox::merge(&mut gossip.unflushed, &self.ledger.take_counts());
        }
        if !gossip.unflushed.is_empty() {
            gossip.flush(data, plugin);
            return true;
        }
        let collects = gossip.collect_at.take_if(|at| *at <= now).is_some();
        let Some(courier) = &mut gossip.courier else {
            self.timetable.stop_settling();
            return false;
        };
        if collects && let Some(counts) = inbox::collect(data, &plugin.keys.inbox, gossip.flushed) {
            courier.bring(counts, now);
        }
        if courier.due() <= now {
            tick.callout = courier.poll(plugin, schedule, now);
            return true;
        }
        let is_settling = self.timetable.is_settling();
        self.timetable.settle(data, plugin, now);
        is_settling
    }
}

impl Gossip {
    fn flush(&mut self, data: &mut impl SharedData, plugin: &Plugin) {
        let (rows, from) = (&self.unflushed, self.flushed_before);
        if !rows.is_empty() && inbox::add(data, &plugin.keys.inbox, rows, from) {
            self.unflushed = Vec::new();
        }
    }
}
