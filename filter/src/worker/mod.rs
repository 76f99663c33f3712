//! One root context's share of the work: its requests, and the callouts if it holds the lease.

mod clients;

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::rc::Rc;

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::tokens::whole_requests;
use tidegate_protocol::wire::Stage;
use tidegate_protocol::{Class, PerClass, Span, Time, limits};

use crate::advance::{Climb, Errand, Held, Released, Waiting};
use crate::callout::{CallError, Callout, Purpose, Ticket};
use crate::epoch::{Counted, Gossip, Health, Plans};
use crate::plugin::Plugin;
use crate::request::{Budgets, Context, Offer, ROUND, Reading, Request, Supply};
use crate::store::SharedData;
use clients::Clients;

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
    waiting: Waiting,
    /// The held requests that have their verdicts, and since when, until the host takes them.
    released: VecDeque<(Released, Time)>,
    clients: Clients,
}

impl Worker {
    /// It touches no shared data until its first request or tick. `id` is random.
    pub fn new(plugin: Rc<Plugin>, id: u64, now: Time) -> Self {
        let member = plugin.membership.as_ref();
        let gossip = member.map(|member| Gossip::new(member, id, now));
        Self {
            budgets: Budgets::new(plugin.config().levels().count()),
            plans: Plans::new(&plugin),
            waiting: Waiting::new(id),
            released: VecDeque::new(),
            clients: Clients::new(&plugin),
            gossip,
            plugin,
        }
    }

    /// Decides on a request, or holds it under `id` if its proxy has no room and the fleet may have.
    /// Afterwards, see [`needs_tick_sooner`](Self::needs_tick_sooner).
    #[inline(always)]
    pub fn offer(
        &mut self,
        data: &mut impl SharedData,
        request: Request,
        id: u64,
        now: Time,
    ) -> Offer {
        let Request {
            budget: index,
            class,
            cost: Some(cost),
        } = request
        else {
            return Offer::Exempt;
        };
        if self.plugin.config().first_level(index).is_some() {
            return self.climb(data, request, id, now);
        }
        let admission = &mut self.budgets.open(&self.plugin, index, now).classes[class];
        let is_within = match admission.offer(cost, now) {
            Some(true) => return Offer::Decided(admission.decide(true, cost, Share::ALL, now)),
            Some(false) => false,
            None => self.draw(data, index, class, cost, now),
        };
        let budget = &self.plugin.config().budgets[index];
        let admission = &mut self.budgets.open(&self.plugin, index, now).classes[class];
        let held = || Held {
            id,
            cost,
            since: now,
            until: now + self.plugin.config().max_wait(),
            rank: admission.rank,
            errand: Errand::Verdict,
        };
        let may_wait = !is_within && u64::from(cost) <= budget.burst;
        let wait = admission.wait().filter(|_| may_wait);
        if !wait.is_some_and(|wait| self.waiting.hold((class, wait, index), held())) {
            Offer::Decided(admission.decide(is_within, cost, budget.enforced, now))
        } else if budget.enforced == Share::NONE {
            Offer::WouldHold
        } else {
            Offer::Held
        }
    }

    /// Whether a request has given it work, so that [`wake_in`](Self::wake_in) must be asked again.
    pub fn needs_tick_sooner(&mut self) -> bool {
        std::mem::take(&mut self.waiting.has_new_work)
    }

    /// Forgets a held request whose client has gone.
    #[inline(never)]
    pub fn cancel(&mut self, request: Request, id: u64) {
        let config = self.plugin.config();
        let first = config.first_level(request.budget);
        for level in config.chain(first.unwrap_or(request.budget)) {
            self.waiting.cancel(request.class, level, id);
        }
        self.released.retain(|(released, _)| released.id != id);
        self.clients.cancel(id);
    }

    /// The next held requests that have their verdicts, the high class's first. Ask once after each
    /// tick, each callout's outcome, and retiring. Those past [`limits::RELEASED`] are left for the
    /// next tick, which is then due at once.
    pub fn take_released(&mut self, now: Time) -> Vec<Released> {
        let batch = self.released.len().min(limits::RELEASED);
        let until_now = |(mut released, decided): (Released, Time)| {
            released.wait = released.wait.map(|wait| wait + (now - decided));
            released
        };
        self.released.drain(..batch).map(until_now).collect()
    }

    /// Does a bounded piece of whatever is due.
    pub fn tick(&mut self, data: &mut impl SharedData, now: Time) -> Tick {
        let notice = self.plans.schedule().epoch_length() / 5;
        self.plans.refresh(data, &self.plugin, notice, now);
        let mut tick = Tick::default();
        let mut step = ControlFlow::Continue(());
        if let Some(gossip) = &mut self.gossip {
            tick.health = gossip.bid(data, &self.plugin, self.plans.schedule(), now);
            let counts = || take_counts(&mut self.budgets, &mut self.waiting, &mut self.clients);
            step = gossip.step(data, &self.plugin, &mut self.plans, counts, now);
        }
        match step {
            ControlFlow::Break(callout) => tick.callout = callout,
            ControlFlow::Continue(()) => {
                tick.readings = (self.budgets).tidy(data, &self.plugin, self.plans.schedule(), now);
                self.clients.tick(data, &self.plugin, now);
            }
        }
        let (waiting, mut context) = self.waiting(data, now);
        let ask = waiting.tick(&mut context, tick.callout.is_none());
        tick.callout = tick.callout.or(ask);
        self.settle_held(data, now);
        tick
    }

    /// How long until the next tick. Ask again after each tick and each callout's outcome.
    pub fn wake_in(&self, now: Time) -> Span {
        if !self.released.is_empty() {
            return BREATH;
        }
        let gossip = self.gossip.as_ref();
        let due = gossip.map_or(Time::NEVER, |gossip| gossip.due(&self.plans));
        let due = due.min(self.waiting.due()).min(self.clients.due());
        (due.min(self.budgets.due()) - now).clamp(BREATH, ROUND)
    }

    /// Takes the outcome of a [`Callout`]. An error has been logged already, if it needs to be.
    pub fn conclude(
        &mut self,
        data: &mut impl SharedData,
        ticket: Ticket,
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<(), CallError> {
        let call = (ticket.receipt, ticket.sent);
        match (ticket.purpose, &mut self.gossip) {
            (Purpose::Epoch(carried), Some(gossip)) => gossip.conclude(
                data,
                &self.plugin,
                &mut self.plans,
                (call, carried),
                reply,
                now,
            ),
            (Purpose::Epoch(_), None) => Ok(()),
            (Purpose::Advances(asks), _) => {
                let (waiting, mut context) = self.waiting(data, now);
                let outcome = waiting.conclude(&mut context, &asks, call, reply);
                self.settle_held(data, now);
                outcome
            }
        }
    }

    /// Tells the endpoint that the proxy is stopping, so that its share is free at once. Send this
    /// before retiring, if no other config goes on in the process.
    pub fn last_call(&mut self, now: Time) -> Option<Callout> {
        (self.gossip.as_mut()?).last_call(&self.plugin, self.plans.schedule(), now)
    }

    /// Releases what it holds, hands everything over to the workers that go on, and gives the last
    /// readings.
    pub fn retire(&mut self, data: &mut impl SharedData, now: Time) -> Vec<Reading> {
        let (waiting, mut context) = self.waiting(data, now);
        waiting.close(&mut context);
        self.settle_held(data, now);
        if let Some(gossip) = &mut self.gossip {
            let counts = take_counts(&mut self.budgets, &mut self.waiting, &mut self.clients);
            gossip.retire(data, &self.plugin, counts, now);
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

    /// The whole requests that each class of that slice can save up, with what it leaves to the savings.
    pub fn burst(&self, budget: usize, now: Time) -> PerClass<u64> {
        self.supply(budget)
            .unsaved_capacity(now)
            .map(whole_requests)
    }

    /// How old the plan behind that slice is. `None` until the proxy has had one.
    pub fn stage(&self, now: Time) -> Option<Stage> {
        let term = self.plans.schedule().at(now);
        term.is_planned().then(|| term.stage(now))
    }

    /// Takes a request through its nested budgets. It is kept out of line, like the next, since
    /// either would slow down every other request.
    #[inline(never)]
    fn climb(&mut self, data: &mut impl SharedData, request: Request, id: u64, now: Time) -> Offer {
        let (waiting, mut context) = self.serving(data, now);
        let climb = Climb::new(&mut context, request);
        waiting
            .climb(&mut context, id, climb)
            .unwrap_or(Offer::Held)
    }

    /// Whether the proxy's bucket has room for a request, which is then paid for.
    #[inline(never)]
    fn draw(
        &mut self,
        data: &mut impl SharedData,
        index: usize,
        class: Class,
        cost: u32,
        now: Time,
    ) -> bool {
        let (waiting, mut context) = self.serving(data, now);
        waiting.draw(&mut context, index, class, cost)
    }

    fn supply(&self, budget: usize) -> Supply<'_> {
        let budget = &self.plugin.config().budgets[budget];
        Supply::new(self.plans.schedule(), &self.plugin, budget)
    }

    /// [`waiting`](Self::waiting), for a request that may go to shared data.
    fn serving<'a, D: SharedData>(
        &'a mut self,
        data: &'a mut D,
        now: Time,
    ) -> (&'a mut Waiting, Context<'a, D>) {
        if let Some(gossip) = &mut self.gossip {
            gossip.defer_to_idle_threads();
        }
        self.plans.refresh(data, &self.plugin, Span::ZERO, now);
        self.waiting(data, now)
    }

    fn waiting<'a, D>(
        &'a mut self,
        data: &'a mut D,
        now: Time,
    ) -> (&'a mut Waiting, Context<'a, D>) {
        let context = Context {
            data,
            plugin: &self.plugin,
            schedule: self.plans.schedule(),
            budgets: &mut self.budgets,
            max_wait: self.plugin.config().max_wait(),
            now,
        };
        (&mut self.waiting, context)
    }
}

fn take_counts(budgets: &mut Budgets, waiting: &mut Waiting, clients: &mut Clients) -> Counted {
    Counted {
        notes: clients.take_notes(),
        requests: budgets.take_counts(),
        waits: std::mem::take(&mut waiting.waits).into_iter().collect(),
    }
}
