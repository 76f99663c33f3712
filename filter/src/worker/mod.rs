//! One root context's share of the work: its requests, and the callouts if it holds the lease.
//!
//! The host calls an `on_*` method for each event, and then [polls](Worker::poll) for what to do.

mod details;
mod effect;
mod follow;
mod settlement;
mod state;
mod stream;
mod timer;

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::rc::Rc;

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::tokens::whole_requests;
use tidegate_protocol::wire::Stage;
use tidegate_protocol::{Class, PerClass, Span, Time, limits};

use crate::advance::{AfterWait, Held, Released, Waiting};
use crate::callout::{CallError, Callout, Purpose, Ticket};
use crate::epoch::{Counted, Gossip, Plans};
use crate::plugin::Plugin;
use crate::quota::Quotas;
use crate::request::{
    Bill, BudgetClaim, Budgets, Context, HeavyHitters, Item, Named, Nested, Notes, Outcome, ROUND,
    Reading, Redirects, Supply,
};
use crate::store::SharedData;
use crate::usage::Estimator;
pub use effect::{Effect, Measurement};
use follow::Gradebook;
use state::Streams;

/// The shortest pause between two ticks, in which the thread serves requests.
const LEAST_PAUSE: Span = Span::from_millis(1);

/// The filter on one thread. Every `now` is a reading of the process's monotonic clock.
#[derive(Debug)]
pub struct Worker {
    plugin: Rc<Plugin>,
    streams: Streams,
    redirects: Redirects,
    budgets: Budgets,
    quotas: Quotas,
    /// For the endpoint, if there is one.
    notes: Notes,
    heavy_hitters: HeavyHitters,
    estimator: Estimator,
    gradebook: Gradebook,
    plans: Plans,
    /// Absent when the proxy enforces the budgets alone.
    gossip: Option<Gossip>,
    waiting: Waiting,
    /// The held requests that have their verdicts, and since when, until it is their turn to go.
    released: VecDeque<(Released, Time)>,
    /// Likewise, those that were held for a quota, by their ids.
    resumed: VecDeque<u64>,
    effects: VecDeque<Effect>,
}

impl Worker {
    /// It touches no shared data until its first request or tick. `id` is random.
    pub fn new(plugin: Rc<Plugin>, id: u64, now: Time) -> Self {
        let member = plugin.membership.as_ref();
        let mut worker = Self {
            streams: Streams::default(),
            redirects: Redirects::new(plugin.keys.note()),
            budgets: Budgets::new(plugin.config().levels().count()),
            quotas: Quotas::new(&plugin, id),
            notes: Notes::default(),
            heavy_hitters: HeavyHitters::default(),
            estimator: Estimator::default(),
            gradebook: Gradebook::default(),
            plans: Plans::new(&plugin),
            gossip: member.map(|member| Gossip::new(member, id, now)),
            waiting: Waiting::new(id),
            released: VecDeque::new(),
            resumed: VecDeque::new(),
            effects: VecDeque::new(),
            plugin,
        };
        worker.schedule_tick(now);
        worker
    }

    /// The config that it runs.
    pub fn plugin(&self) -> &Rc<Plugin> {
        &self.plugin
    }

    /// The keys of a request's filter state that the host must keep through an internal redirect.
    pub fn redirect_keys(&self) -> &[String] {
        &self.redirects.keys
    }

    /// The next thing for the host to do. Call it after each event, until there is none.
    #[inline]
    pub fn poll(&mut self) -> Option<Effect> {
        self.effects.pop_front()
    }

    /// Does a bounded piece of whatever is due.
    pub fn on_tick(&mut self, data: &mut impl SharedData, now: Time) {
        let notice = self.epoch() / 5;
        self.plans.refresh(data, &self.plugin, notice, now);
        if self.plugin.config().follows {
            self.follow_origins(data, now);
        }
        let mut step = ControlFlow::Continue(());
        if let Some(gossip) = &mut self.gossip {
            let health = gossip.bid(data, &self.plugin, self.plans.schedule(), now);
            (self.effects).extend(health.map(Measurement::Health).map(Effect::Record));
            let (budgets, waiting) = (&mut self.budgets, &mut self.waiting);
            let counts = || Counted {
                responses: std::mem::take(&mut self.gradebook.closed),
                ..take_counts(budgets, waiting, &mut self.notes, &self.heavy_hitters)
            };
            step = gossip.step(data, &self.plugin, &mut self.plans, counts, now);
        }
        let (mut callout, mut readings) = (None, Vec::new());
        match step {
            ControlFlow::Break(call) => callout = call,
            ControlFlow::Continue(()) => {
                readings = (self.budgets).tidy(data, &self.plugin, self.plans.schedule(), now);
                self.heavy_hitters.tick(data, &self.plugin, now);
            }
        }
        let (waiting, mut context) = self.waiting(data, now);
        let ask = waiting.tick(&mut context, callout.is_none());
        self.call(callout.or(ask));
        let has_lease = self.gossip.as_ref().is_some_and(Gossip::has_lease);
        let callout = (self.quotas).tick(data, &self.plugin, has_lease, self.epoch(), now);
        self.call(callout);
        self.release(data, limits::RELEASED, now);
        self.record(readings);
        self.schedule_tick(now);
    }

    /// Takes what came of a [`Callout`]. An error has been logged already, if it needs to be.
    pub fn on_reply(
        &mut self,
        data: &mut impl SharedData,
        ticket: Ticket,
        reply: Result<&[u8], CallError>,
        now: Time,
    ) {
        let call = (ticket.receipt, ticket.sent);
        let result = match (ticket.purpose, &mut self.gossip) {
            (Purpose::Epoch(carried), Some(gossip)) => {
                let (plugin, plans) = (&self.plugin, &mut self.plans);
                gossip.conclude(data, plugin, plans, (call, carried), reply, now)
            }
            (Purpose::Epoch(_), None) => Ok(()),
            (Purpose::Advances(asks), _) => {
                let (waiting, mut context) = self.waiting(data, now);
                waiting.conclude(&mut context, &asks, call, reply)
            }
            (Purpose::Tabs(serial), _) => {
                let terms = (&*self.plugin, self.epoch());
                (self.quotas).conclude(data, terms, (call, serial), reply, now)
            }
        };
        (self.effects).extend(
            result
                .err()
                .map(Measurement::FailedCall)
                .map(Effect::Record),
        );
        // A call that cannot be sent fails in the callback of its tick, which has had its batch.
        let is_release =
            |effect: &&Effect| matches!(effect, Effect::Release(_) | Effect::Resume(_));
        let queued = self.effects.iter().filter(is_release).count();
        self.release(data, limits::RELEASED.saturating_sub(queued), now);
        self.schedule_tick(now);
    }

    /// Gives every held request its verdict, and hands its counts to the workers that go on. If its
    /// config `is_last` in the process, it tells the endpoint, so that the proxy's share is free at once.
    pub fn on_stop(&mut self, data: &mut impl SharedData, is_last: bool, now: Time) {
        let gossip = self.gossip.as_mut().filter(|_| is_last);
        let callout = gossip.and_then(|it| it.last_call(&self.plugin, self.plans.schedule(), now));
        self.call(callout);
        let (waiting, mut context) = self.waiting(data, now);
        waiting.close(&mut context);
        (self.quotas).close(data, &self.plugin.keys, self.epoch(), now);
        // Envoy stops a root only after its last request, so no callback ends too many.
        self.release(data, usize::MAX, now);
        if let Some(gossip) = &mut self.gossip {
            let (budgets, waiting) = (&mut self.budgets, &mut self.waiting);
            let counts = Counted {
                responses: self.gradebook.take_open(self.plugin.hasher()),
                ..take_counts(budgets, waiting, &mut self.notes, &self.heavy_hitters)
            };
            gossip.retire(data, &self.plugin, counts, now);
        }
        let readings = (self.budgets).close(data, &self.plugin, self.plans.schedule(), now);
        self.record(readings);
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

    /// Whether that slice's part of the burst is in the region's savings.
    pub fn saves(&self, budget: usize, now: Time) -> bool {
        (self.plans.schedule()).saves(self.plugin.config().level(budget), now)
    }

    /// How old the plan behind that slice is. `None` until the proxy has had one.
    pub fn stage(&self, now: Time) -> Option<Stage> {
        let term = self.plans.schedule().at(now);
        term.is_planned().then(|| term.stage(now))
    }

    /// Decides on a request, or holds it under `id` if its proxy has no room and the fleet may have.
    /// It came at `since`. Without a `bill`, it pays every level its claim's cost.
    #[inline(always)]
    fn claim(
        &mut self,
        data: &mut impl SharedData,
        (claim, bill): (BudgetClaim, Option<&Bill>),
        (id, since): (u64, Time),
        now: Time,
    ) -> Outcome {
        let (index, class, Some(cost)) = (claim.budget, claim.class, claim.cost) else {
            return Outcome::Uncounted;
        };
        let budget = &self.plugin.config().budgets[index];
        let (burst, enforced) = (budget.burst, budget.enforced);
        if budget.parent.is_some() || budget.is_shared {
            return self.claim_nested(data, (claim, bill), cost, (id, since), now);
        }
        let mut admission = &mut self.budgets.open(&self.plugin, index, now).classes[class];
        let is_within = if let Some(known) = admission.offer(cost, now) {
            known
        } else {
            let is_within = self.draw(data, index, class, cost, now);
            admission = &mut self.budgets.open(&self.plugin, index, now).classes[class];
            is_within
        };
        let held = || Held {
            id,
            cost,
            since,
            until: since + self.plugin.config().max_wait(),
            rank: admission.rank,
            then: AfterWait::Decide,
        };
        let wait = admission.wait(cost, burst).filter(|_| !is_within);
        if !wait.is_some_and(|wait| self.waiting.hold((class, wait, index), held())) {
            let verdict = admission.decide(admission.payment(is_within, now), cost, enforced);
            Outcome::Decided(verdict, Named::only(index, is_within))
        } else if enforced == Share::NONE {
            Outcome::WouldHold
        } else {
            Outcome::Held
        }
    }

    /// It is kept out of line, like the next, since either would slow down every other request.
    #[inline(never)]
    fn claim_nested(
        &mut self,
        data: &mut impl SharedData,
        (claim, bill): (BudgetClaim, Option<&Bill>),
        cost: u32,
        (id, since): (u64, Time),
        now: Time,
    ) -> Outcome {
        let (waiting, mut context) = self.serving(data, now);
        let bill = bill.copied().unwrap_or([Item::of(cost); _]);
        let nested = Nested::new(claim, bill, since, context.max_wait);
        waiting.pay_levels(&mut context, id, nested)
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

    /// Releases the `most` next held requests that have their verdicts, the high class's first.
    fn release(&mut self, data: &mut impl SharedData, most: usize, now: Time) {
        for released in std::mem::take(&mut self.waiting.released) {
            self.note_released(data, released, now);
            self.released.push_back((released, now));
        }
        self.charge_decided(data, now);
        let resumed = (most.saturating_sub(self.released.len())).min(self.resumed.len());
        (self.effects).extend(self.resumed.drain(..resumed).map(Effect::Resume));
        for (mut released, decided) in self.released.drain(..most.min(self.released.len())) {
            let Some(wait) = &mut released.wait else {
                (self.effects).push_back(Effect::Record(Measurement::Forecast(released)));
                continue;
            };
            *wait = *wait + (now - decided);
            let waited = Effect::Record(Measurement::Wait(released.claim, *wait));
            self.effects.extend([waited, Effect::Release(released)]);
        }
    }

    fn call(&mut self, callout: Option<Callout>) {
        (self.effects).extend(callout.map(Box::new).map(Effect::Call));
    }

    fn record(&mut self, readings: Vec<Reading>) {
        let budgets = (!readings.is_empty()).then_some(Measurement::Budgets(readings));
        let (quotas, hasher) = (self.plugin.config().quotas(), self.plugin.hasher());
        for (index, tally) in self.quotas.tallies.drain(..) {
            self.notes.count(quotas[index].id, tally);
            (self.effects).push_back(Effect::Record(Measurement::Quota(index, tally)));
        }
        for lost in self.quotas.take_forgotten().chunk_by(|a, b| a == b) {
            let index = quotas.iter().position(|it| hasher.quota(it.id) == lost[0]);
            let forgotten = index.map(|index| Measurement::Forgotten(index, lost.len() as u64));
            self.effects.extend(forgotten.map(Effect::Record));
        }
        self.effects.extend(budgets.map(Effect::Record));
    }

    fn epoch(&self) -> Span {
        self.plans.schedule().epoch_length()
    }

    #[inline(never)]
    fn schedule_tick(&mut self, now: Time) {
        let gossip = self.gossip.as_ref();
        let due = [
            gossip.map_or(Time::NEVER, |gossip| gossip.due(&self.plans)),
            self.released.front().map_or(Time::NEVER, |_| now),
            self.resumed.front().map_or(Time::NEVER, |_| now),
            self.waiting.due(),
            self.quotas.due(self.epoch()),
            self.heavy_hitters.due(),
            self.budgets.due(),
            if self.plugin.config().follows {
                self.gradebook.due()
            } else {
                Time::NEVER
            },
        ];
        let pause = due
            .into_iter()
            .fold(ROUND, |pause, due| pause.min(due - now));
        (self.effects).push_back(Effect::TickBy(now + pause.max(LEAST_PAUSE)));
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

/// Ends an epoch's counting.
fn take_counts(
    budgets: &mut Budgets,
    waiting: &mut Waiting,
    notes: &mut Notes,
    heavy_hitters: &HeavyHitters,
) -> Counted {
    Counted {
        requests: budgets.take_counts(),
        waits: std::mem::take(&mut waiting.waits).into_iter().collect(),
        responses: Vec::new(),
        arrivals: std::mem::take(&mut budgets.requests),
        notes: Notes {
            heavy: heavy_hitters.heavy(),
            ..std::mem::take(notes)
        },
    }
}
