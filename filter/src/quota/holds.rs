//! The requests that a worker holds while it asks its endpoint whether their clients have room.

use tidegate_protocol::quota::{Account, TabId};
use tidegate_protocol::{Span, Time, limits};

use super::queue::{Charged, Held, Queue};
use super::tab::{EndpointTag, Tab, Unsent};
use super::table::Table;
use crate::request::QuotaClaim;
use crate::store::SharedData;

/// About how long it takes to resume as many requests as one callback may.
const BATCH_TIME: Span = Span::from_millis(5);

#[derive(Debug, Default)]
pub struct Holds {
    /// In the order of their tabs.
    queues: Vec<Queue>,
    held: usize,
    /// The requests that are no longer held, by their ids.
    pub decided: Vec<(u64, Charged)>,
}

impl Holds {
    pub fn is_empty(&self) -> bool {
        self.held == 0
    }

    pub fn has_room(&self) -> bool {
        self.held < limits::HELD
    }

    pub fn queue(&self, tab: TabId) -> Option<&Queue> {
        self.queues.get(self.find(tab).ok()?)
    }

    pub fn hold(&mut self, claim: &QuotaClaim, held: Held) {
        let place = self.find(claim.tab).unwrap_or_else(|place| {
            (self.queues).insert(place, Queue::new(claim.tab, claim.limit));
            place
        });
        let queue = &mut self.queues[place];
        queue.limit = claim.limit;
        queue.push(held);
        self.held += 1;
    }

    pub fn cancel(&mut self, tab: TabId, id: u64) {
        if let Ok(place) = self.find(tab) {
            self.queues[place].remove(id);
            self.tidy();
        }
    }

    /// When the first is to be [released](Self::release).
    pub fn due(&self) -> Time {
        let firsts = self.queues.iter().filter_map(|queue| queue.held().front());
        firsts.map(|held| held.until).min().unwrap_or(Time::NEVER) - self.lead()
    }

    /// What to ask an `endpoint`. All of it is [answered](Self::answer) or [given up](Self::give_up)
    /// before the next ask.
    pub fn ask(
        &mut self,
        table: &mut Table,
        data: &mut impl SharedData,
        endpoint: EndpointTag,
        now: Time,
    ) -> Vec<Unsent> {
        let ask = |queue| {
            change(queue, table, data, now, |queue, tab| {
                queue.ask(tab, endpoint)
            })?
        };
        let asks = self.queues.iter_mut().filter_map(ask);
        asks.take(limits::ADVANCES).collect()
    }

    /// Takes what an endpoint has `granted` of one tab, and `told` of it.
    pub fn answer(
        &mut self,
        (table, data): (&mut Table, &mut impl SharedData),
        (tab, granted): (TabId, u32),
        told: (&Account, EndpointTag),
        now: Time,
    ) {
        if let Ok(place) = self.find(tab) {
            let answer = |queue: &mut Queue, tab: &mut Tab| queue.answer(tab, granted, told, now);
            change(&mut self.queues[place], table, data, now, answer);
            self.tidy();
        }
    }

    /// Decides by what the proxy knows on those that can wait no later than `until`.
    pub fn release(
        &mut self,
        table: &mut Table,
        data: &mut impl SharedData,
        until: Time,
        now: Time,
    ) {
        let until = until + self.lead();
        for queue in &mut self.queues {
            if queue.held().front().is_some_and(|held| held.until <= until) {
                change(queue, table, data, now, |queue, tab| {
                    queue.release(tab, until, now);
                });
            }
        }
        self.tidy();
    }

    /// Decides on every request, since what was asked for will never be answered.
    pub fn give_up(&mut self, table: &mut Table, data: &mut impl SharedData, now: Time) {
        self.release(table, data, Time::NEVER, now);
        self.queues.iter_mut().for_each(Queue::forget_ask);
        self.tidy();
    }

    /// Requests are resumed in batches, so a long queue must start early to keep to `max_wait`.
    fn lead(&self) -> Span {
        BATCH_TIME * (self.held / limits::RELEASED) as u64
    }

    fn find(&self, tab: TabId) -> Result<usize, usize> {
        self.queues.binary_search_by_key(&tab, |queue| queue.tab)
    }

    fn tidy(&mut self) {
        (self.queues.iter_mut()).for_each(|queue| self.decided.append(&mut queue.decided));
        self.queues.retain(Queue::matters);
        self.held = self.queues.iter().map(|queue| queue.held().len()).sum();
    }
}

/// Changes a queue and its tab together. A lost race for the tab leaves the queue as it was.
fn change<R>(
    queue: &mut Queue,
    table: &mut Table,
    data: &mut impl SharedData,
    now: Time,
    change: impl Fn(&mut Queue, &mut Tab) -> R,
) -> Option<R> {
    let (result, changed) = table.change(data, queue.tab, now.into(), |tab| {
        let mut changed = queue.clone();
        (change(&mut changed, tab), changed)
    })?;
    *queue = changed;
    Some(result)
}
