//! Holds the requests that a proxy has no room for, while it asks its endpoint for an advance.

mod asks;
mod nested;
mod queue;

use std::collections::BTreeMap;

use tidegate_allocator::Share;
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{Advance, Ask, Receipt, Waits};
use tidegate_protocol::{BudgetId, Class, PerClass, Span, Time, limits};

use crate::callout::{CallError, Callout};
use crate::request::{BudgetClaim, Context, Named, Outcome, Payment, Wait};
use crate::store::SharedData;
use asks::Asker;
use queue::Queue;
pub use queue::{AfterWait, Held};

/// How often held requests are tried against the bucket's own refill.
const RECHECK: Span = Span::from_millis(10);

/// A request that was held, or passed in shadow, and now has its verdict.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Released {
    /// Its [id](crate::Http::id).
    pub id: u64,
    /// What it asked of its budget.
    pub claim: BudgetClaim,
    /// What becomes of it.
    pub outcome: Outcome,
    /// How long it was held. `None` in shadow: it has gone on already, and the verdict is a forecast.
    pub wait: Option<Span>,
}

/// In the order in which they are served, with a level's index.
type Key = (Class, Wait, usize);

/// One worker's held requests.
#[derive(Debug)]
pub struct Waiting {
    queues: BTreeMap<Key, Queue>,
    held: PerClass<usize>,
    asker: Asker,
    next_check: Time,
    /// Whether it has been given work that the host's timer does not know of.
    pub has_new_work: bool,
    pub released: Vec<Released>,
    /// For the endpoint.
    pub waits: BTreeMap<BudgetId, Waits>,
}

impl Waiting {
    pub fn new(id: u64) -> Self {
        Self {
            queues: BTreeMap::new(),
            held: PerClass::default(),
            asker: Asker::new(id),
            next_check: Time::default(),
            has_new_work: false,
            released: Vec::new(),
            waits: BTreeMap::new(),
        }
    }

    /// Holds a request, unless too many are held or the fleet is known to have no room for it.
    pub fn hold(&mut self, key @ (class, ..): Key, held: Held) -> bool {
        let queue = self.queues.entry(key).or_default();
        if self.held[class] >= limits::HELD || !queue.has_hope(held.cost, held.since) {
            return false;
        }
        self.has_new_work |= queue.first().is_none_or(|first| held.until < first.until);
        self.held[class] += 1;
        queue.push(held);
        true
    }

    /// Whether a level's bucket has room for a request, which is then paid for.
    pub fn draw(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        level: usize,
        class: Class,
        cost: u32,
    ) -> bool {
        let draw = context.draw(level, class, cost);
        if draw.is_low {
            self.ask_early((class, Wait::Ordinary, level), context.now);
        }
        draw.is_within()
    }

    /// Corrects what a request has paid at a level from what it `reserved` to its `cost`.
    pub fn settle(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        (level, class): (usize, Class),
        reserved: u32,
        cost: u32,
    ) {
        if cost < reserved {
            context.refund(level, class, reserved - cost);
        } else if cost > reserved {
            let is_behind = context.change(level, |bucket| {
                bucket.charge(class, cost - reserved);
                bucket.arrears(class) > 0
            });
            if is_behind == Some(true) {
                let queue = self.queues.entry((class, Wait::Light, level)).or_default();
                self.has_new_work |= !queue.has_work();
                queue.is_low = true;
            }
        }
    }

    /// Has the next tick ask for an advance, before any request has to wait for it.
    fn ask_early(&mut self, key: Key, now: Time) {
        let queue = self.queues.entry(key).or_default();
        if queue.has_hope(1, now) {
            self.has_new_work |= !queue.has_work();
            queue.is_low = true;
        }
    }

    pub fn cancel(&mut self, class: Class, level: usize, id: u64) {
        let remove = |wait| self.queues.get_mut(&(class, wait, level))?.remove(id);
        let removed = [Wait::Light, Wait::Ordinary].into_iter().find_map(remove);
        self.held[class] -= usize::from(removed.is_some());
    }

    /// When [`tick`](Self::tick) next has work.
    pub fn due(&self) -> Time {
        let due =
            |queue: &Queue| (queue.first()).map_or(Time::NEVER, |f| f.until.min(self.next_check));
        let working = self.queues.values().filter(|queue| queue.has_work());
        (working.map(due).min()).map_or(Time::NEVER, |due| due.min(self.asker.due()))
    }

    /// Releases what it can, and asks for the rest if it `may_call`.
    pub fn tick(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        may_call: bool,
    ) -> Option<Callout> {
        let now = context.now;
        self.has_new_work = false;
        self.queues.retain(|_, queue| {
            queue.is_low |= std::mem::take(&mut queue.is_in_arrears);
            queue.matters(now)
        });
        if now < self.due() {
            return None;
        }
        self.next_check = now + RECHECK;
        let is_asking = may_call && now >= self.asker.due();
        let mut asks: Vec<Ask> = Vec::new();
        for key in self.working() {
            let mut ask = self.serve(context, key, None);
            if is_asking && asks.len() < limits::ADVANCES {
                // The bucket has room for only one wish.
                if let Some(ask) = &mut ask
                    && (asks.iter()).any(|it| (it.budget, it.class) == (ask.budget, ask.class))
                {
                    ask.wish = Amount(0);
                }
                let queue = self.queues.entry(key).or_default();
                queue.is_low = false;
                queue.is_in_arrears =
                    queue.first().is_none() && ask.is_some_and(|it| it.need > Amount(0));
                asks.extend(ask);
            }
        }
        let asks = Some(asks).filter(|asks| !asks.is_empty())?;
        self.asker.ask(context.plugin, context.schedule, asks, now)
    }

    /// Takes the outcome of a call that made `asks`.
    pub fn conclude(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        asks: &[Ask],
        call: (Receipt, Time),
        reply: Result<&[u8], CallError>,
    ) -> Result<(), CallError> {
        let (plugin, schedule, now) = (context.plugin, context.schedule, context.now);
        let advances = self.asker.conclude(plugin, schedule, call, reply, now)?;
        for (ask, advance) in asks.iter().zip(advances) {
            let Some(budget) = plugin.index(ask.budget) else {
                continue;
            };
            let key = (ask.class, Wait::of(ask.is_light), budget);
            let queue = self.queues.entry(key).or_default();
            queue.expect(advance.outlook, now + schedule.epoch_length() / 4);
            let amount = advance.amount.min(ask.total());
            self.serve(context, key, Some(Advance { amount, ..advance }));
        }
        Ok(())
    }

    /// Gives every held request its verdict now.
    pub fn close(&mut self, context: &mut Context<'_, impl SharedData>) {
        context.max_wait = Span::ZERO;
        for key in self.working() {
            self.serve(context, key, None);
        }
    }

    fn working(&self) -> Vec<Key> {
        let working = self.queues.iter().filter(|(_, queue)| queue.has_work());
        working.map(|(&key, _)| key).collect()
    }

    /// Admits the held requests that the bucket and an `advance` can pay for, and refuses those that
    /// wait in vain. It returns what is still to be asked for.
    fn serve(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        key @ (class, wait, index): Key,
        advance: Option<Advance>,
    ) -> Option<Ask> {
        let (plugin, schedule, now) = (context.plugin, context.schedule, context.now);
        let (queue, budget) = (self.queues.get_mut(&key)?, plugin.config().level(index));
        let (taken, bucket) = context.change(index, |bucket| {
            bucket.set_rank(queue.first().and_then(|held| held.rank));
            (
                bucket.take_each(class, queue.held().iter().map(|held| held.cost), advance),
                bucket.clone(),
            )
        })?;
        let admission = &mut context.budgets.open(plugin, index, now).classes[class];
        if advance.is_some() {
            admission.forget_refusal();
        }

        let is_saving = schedule.saves(budget, now);
        let may_wait = is_saving && context.max_wait > Span::ZERO;
        let mut ended: Vec<_> = (0..taken)
            .filter_map(|_| Some((queue.pop()?, true)))
            .collect();
        // Requests are released in batches, so a long queue must start early to keep to `max_wait`.
        let soon = now + RECHECK / 2 * (self.held.total() / limits::RELEASED) as u64;
        ended.extend(std::iter::from_fn(|| {
            Some((queue.pop_hopeless(may_wait, now, soon)?, false))
        }));
        let wish = Amount::at_most(bucket.wish(class, admission.expected()));
        let ask = Ask {
            wish,
            ..queue.ask(&bucket, budget.id, class, wait)
        };
        self.held[class] -= ended.len();
        for (held, is_within) in ended {
            let payment = Payment {
                is_within,
                remaining: bucket.remaining(class),
                reset: if is_within {
                    bucket.time_to_fill(class)
                } else {
                    bucket.time_to_pay(class, held.cost)
                },
                throttled_by: None,
            };
            self.end_wait(context, key, held, payment);
        }
        // Only an answer tells that the savings are no longer spent.
        let has_cause = ask.total() > Amount(0) || bucket.is_spent(class);
        (is_saving && has_cause).then_some(ask)
    }

    fn end_wait(
        &mut self,
        context: &mut Context<'_, impl SharedData>,
        (class, _, index): Key,
        held: Held,
        payment: Payment,
    ) {
        let (plugin, now, Held { id, cost, .. }) = (context.plugin, context.now, held);
        let budget = plugin.config().level(index);
        let wait = (budget.enforced > Share::NONE).then(|| now - held.since);
        if let Some(wait) = wait {
            *self.waits.entry(budget.id).or_default() += Waits {
                requests: 1,
                total: wait,
                longest: wait,
            };
        }
        let admission = context.admission(index, class);
        let (claim, outcome, wait) = match held.then {
            AfterWait::Count => {
                admission.tally(payment.is_within, budget.enforced);
                return;
            }
            AfterWait::Decide => {
                let verdict = admission.decide(payment, cost, budget.enforced);
                let (budget, cost) = (index, Some(cost));
                let outcome = Outcome::Decided(verdict, Named::only(budget, payment.is_within));
                (
                    BudgetClaim {
                        budget,
                        class,
                        cost,
                    },
                    outcome,
                    wait,
                )
            }
            AfterWait::PayNext(mut nested) => {
                let refusal = nested.settle(context, index, payment);
                let outcome = refusal.unwrap_or_else(|| self.pay_levels(context, id, nested));
                (nested.claim, outcome, Some(now - nested.since))
            }
        };
        if outcome != Outcome::Held {
            self.released.push(Released {
                id,
                claim,
                outcome,
                wait,
            });
        }
    }
}
