//! One root context's share of the work: its requests, and the callouts if it holds the lease.

use std::ops::ControlFlow;
use std::rc::Rc;

use tidegate_allocator::Rate;
use tidegate_protocol::wire::Stage;
use tidegate_protocol::{Class, PerClass, Span, Time};

use crate::epoch::{CallError, Callout, Gossip, Health, Plans, Ticket};
use crate::plugin::Plugin;
use crate::request::{Budgets, ROUND, Reading, Supply, Verdict};
use crate::store::{self, SharedData};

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
    budgets: Budgets,
    plans: Plans,
    /// Absent when the proxy enforces the budgets alone.
    gossip: Option<Gossip>,
}

impl Worker {
    /// It touches no shared data until its first request or tick. `id` is random.
    pub fn new(plugin: Rc<Plugin>, id: u64, now: Time) -> Self {
        let member = plugin.membership.as_ref();
        let gossip = member.map(|member| Gossip::new(member, id, now));
        Self {
            budgets: Budgets::new(plugin.config().budgets.len()),
            plans: Plans::new(&plugin),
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
        let usage = self.budgets.open(&self.plugin, budget, now);
        let budget = &self.plugin.config().budgets[budget];
        let admission = &mut usage.classes[class];
        let is_within = admission.offer(cost, now).unwrap_or_else(|| {
            if let Some(gossip) = &mut self.gossip {
                gossip.defer_to_idle_threads();
            }
            self.plans.refresh(data, &self.plugin, Span::ZERO, now);
            let supply = Supply {
                schedule: self.plans.schedule(),
                budget,
                stake: usage.stake,
            };
            let draw = store::update(data, &usage.key, now, |found| {
                let mut bucket = supply.open(found, now);
                let draw = admission.draw(&mut bucket, class, cost, now);
                (bucket.close(), draw)
            });
            draw.is_some_and(|draw| admission.keep(draw))
        });
        admission.decide(is_within, cost, budget.enforced, now)
    }

    /// Does a bounded piece of whatever is due.
    pub fn tick(&mut self, data: &mut impl SharedData, now: Time) -> Tick {
        let notice = self.plans.schedule().epoch_length() / 5;
        self.plans.refresh(data, &self.plugin, notice, now);
        let mut tick = Tick::default();
        if let Some(gossip) = &mut self.gossip {
            tick.health = gossip.bid(data, &self.plugin, self.plans.schedule(), now);
            let counts = || self.budgets.take_counts();
            let step = gossip.step(data, &self.plugin, &mut self.plans, counts, now);
            if let ControlFlow::Break(callout) = step {
                return Tick { callout, ..tick };
            }
        }
        tick.readings = (self.budgets).tidy(data, &self.plugin, self.plans.schedule(), now);
        tick
    }

    /// How long until the next tick. Ask again after each tick and each callout's outcome.
    pub fn wake_in(&self, now: Time) -> Span {
        let gossip = self.gossip.as_ref();
        let due = gossip.map_or(Time::NEVER, |gossip| gossip.due(&self.plans));
        let due = due.min(self.budgets.due());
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
        let Some(gossip) = &mut self.gossip else {
            return Ok(());
        };
        gossip.conclude(data, &self.plugin, &mut self.plans, (ticket, reply), now)
    }

    /// Hands everything over to the workers that go on, and gives the last readings.
    pub fn retire(&mut self, data: &mut impl SharedData, now: Time) -> Vec<Reading> {
        if let Some(gossip) = &mut self.gossip {
            gossip.retire(data, &self.plugin, self.budgets.take_counts(), now);
        }
        self.budgets
            .close(data, &self.plugin, self.plans.schedule(), now)
    }

    /// The proxy's slice of the config's `budget`th budget, as this worker would enforce it.
    pub fn slice(
        &mut self,
        data: &mut impl SharedData,
        budget: usize,
        now: Time,
    ) -> PerClass<Rate> {
        self.plans.refresh(data, &self.plugin, Span::ZERO, now);
        self.supply(budget).slice(now)
    }

    /// The whole requests that each class of that slice can save up.
    pub fn burst(&self, budget: usize, now: Time) -> PerClass<u64> {
        self.supply(budget).burst(now)
    }

    /// How old the plan behind that slice is. `None` until the proxy has had one.
    pub fn stage(&self, now: Time) -> Option<Stage> {
        let term = self.plans.schedule().at(now);
        term.is_planned().then(|| term.stage(now))
    }

    fn supply(&self, budget: usize) -> Supply<'_> {
        let budget = &self.plugin.config().budgets[budget];
        Supply {
            schedule: self.plans.schedule(),
            budget,
            stake: self.plugin.stake(budget),
        }
    }
}
