//! Grades the origin's answer to each request whose budget follows it.

use std::cmp::Reverse;

use tidegate_protocol::config::{Config, Follow};
use tidegate_protocol::origin::{Grades, Responses};
use tidegate_protocol::{BudgetId, ClientHasher, Time};

use super::state::Stream;
use super::timer::{Timer, Upload};
use super::{Effect, Worker};
use crate::request::{Answerer, Http};
use crate::rows;
use crate::schedule::Schedule;
use crate::store::SharedData;

/// The uploads that are looked into at one time. Any others are graded when they are answered.
const INSPECTED: usize = 128;

/// One worker's grades.
#[derive(Debug, Default)]
pub struct Gradebook {
    /// In id order: those of this epoch, and those that the endpoint is yet to be told.
    open: Vec<(BudgetId, Responses)>,
    pub closed: Vec<(BudgetId, Responses)>,
    /// When the open ones close, and when the proxy's other workers will have closed theirs.
    next_close: Time,
    next_verdict: Option<Time>,
}

impl Gradebook {
    pub fn due(&self) -> Time {
        self.next_verdict.unwrap_or(self.next_close)
    }

    /// Takes this epoch's, with their clients named as the endpoint knows them.
    pub fn take_open(&mut self, hasher: &ClientHasher) -> Vec<(BudgetId, Responses)> {
        let mut rows = std::mem::take(&mut self.open);
        for (budget, responses) in &mut rows {
            for (client, _) in responses.suspects.iter_mut().flatten() {
                *client = hasher.tab(*budget, *client).client;
            }
        }
        rows
    }

    fn of(&mut self, budget: BudgetId) -> &mut Responses {
        rows::entry(&mut self.open, budget, Responses::default)
    }
}

impl Worker {
    /// Starts a request's wait for its origin afresh, if all of its body has now come.
    pub fn on_inspect(&mut self, http: &impl Http) {
        let details = self
            .streams
            .get_mut(&http.id())
            .and_then(|it| it.details.as_mut());
        if let Some(timer) = details.and_then(|it| it.timer.as_mut())
            && let Upload::Open(Some(length)) = timer.upload
            && http.bytes_sent() >= length
        {
            (timer.since, timer.upload) = (Some(http.now()), Upload::Seen);
        }
    }

    /// Grades the response that has come for a `stream`, which has had that `timer`.
    pub(super) fn grade(&mut self, http: &impl Http, stream: &Stream, timer: Timer, status: u16) {
        let (answerer, now) = (http.answerer(), http.now());
        if answerer == Answerer::Other {
            return;
        }
        for (bit, budget, follow, cost) in followed(self.plugin.config(), stream) {
            let has_failed = answerer == Answerer::InItsPlace || follow.statuses.has(status);
            let responses = self.gradebook.of(budget);
            responses.served += if has_failed { 0 } else { cost.into() };
            if timer.late & bit == 0 {
                let is_slow =
                    !has_failed && timer.taken(http, follow.latency, now) > follow.latency;
                let grades = Grades {
                    good: (!has_failed && !is_slow).into(),
                    slow: is_slow.into(),
                    failed: has_failed.into(),
                    backlog: 0,
                };
                responses.add(timer.client, grades);
            }
        }
    }

    /// Closes an epoch's grades when that is due. With no plan, it then has the proxy judge by them.
    #[inline(never)]
    pub(super) fn follow_origins(&mut self, data: &mut impl SharedData, now: Time) {
        if now < self.gradebook.due() {
            return;
        }
        let (plugin, is_alone) = (self.plugin.clone(), self.plans.schedule().is_alone(now));
        if self.gradebook.next_verdict.take().is_some() {
            let judge = |it: &mut Schedule| it.is_alone(now) && it.judge(&plugin, now);
            return self.plans.amend(data, &plugin, now, judge);
        }
        self.grade_overdue(now);
        let closed = self.gradebook.take_open(plugin.hasher());
        if is_alone && !closed.is_empty() {
            self.plans.amend(data, &plugin, now, |schedule| {
                schedule.add_responses(&closed);
                true
            });
        }
        let schedule = self.plans.schedule();
        self.gradebook.next_close = schedule.next_flush(now);
        self.gradebook.next_verdict = is_alone.then(|| now + schedule.epoch_length() / 10);
        self.gradebook.closed = closed;
    }

    /// A request that is overdue is slow at once, and is part of the backlog until it is answered.
    fn grade_overdue(&mut self, now: Time) {
        let waiting = self.streams.iter().filter_map(|(&id, stream)| {
            let timer = stream.details.as_ref()?.timer.as_deref()?;
            Some((id, now - timer.since?))
        });
        // The newest go first, so that uploads that have stalled keep no others from being inspected.
        let mut waiting = Vec::from_iter(waiting);
        waiting.sort_unstable_by_key(|&(id, _)| Reverse(id));
        let mut inspected = 0..INSPECTED;
        for (id, waited) in waiting {
            let Some(stream) = self.streams.get_mut(&id) else {
                continue;
            };
            let Some(mut timer) = stream.take_timer() else {
                continue;
            };
            let levels = followed(self.plugin.config(), stream);
            for (bit, budget, _, backlog) in levels.filter(|it| waited > it.2.latency) {
                if let Upload::Open(length) = timer.upload {
                    let has_turn = length.is_some() && inspected.next().is_some();
                    self.effects.extend(has_turn.then_some(Effect::Inspect(id)));
                    break;
                }
                let slow = (timer.late & bit == 0).into();
                let grades = Grades {
                    slow,
                    backlog,
                    ..Grades::default()
                };
                self.gradebook.of(budget).add(timer.client, grades);
                timer.late |= bit;
            }
            if let Some(details) = &mut stream.details {
                details.timer = Some(timer);
            }
        }
    }
}

/// Each level of a request that follows its origin: its bit, its id, its rule and what it was paid.
fn followed<'a>(
    config: &'a Config,
    stream: &'a Stream,
) -> impl Iterator<Item = (u8, BudgetId, &'a Follow, u32)> {
    let stops = stream
        .claim
        .into_iter()
        .flat_map(|it| config.stops(it.budget));
    stops.zip(0..).filter_map(|(stop, place)| {
        let (budget, bill) = (config.level(stop.level), &stream.details.as_ref()?.bill);
        Some((
            1 << place,
            budget.id,
            budget.follow.as_deref()?,
            bill[stop.tree].cost,
        ))
    })
}
