//! What is to happen, in order of time and then of scheduling.

use std::cmp::{Ordering, Reverse};
use std::collections::BinaryHeap;

use tidegate_protocol::Time;

use super::ids::{CrowdId, RootId, ServerId, StreamId, WorkerId};
use super::network::{CallId, Delivery};

pub enum Event {
    Arrival(Arrival),
    Visit(StreamId, Visit),
    Crowd(CrowdId),
    /// A timer fires, unless it has been set again since the turn that is given here.
    Tick(WorkerId, u64),
    Wake(ServerId, u64),
    /// The origin answers the request with that number.
    Response(WorkerId, u64),
    Delivery(Box<Delivery>),
    Timeout(CallId),
    Drained(RootId),
    Audit,
}

#[derive(Clone, Copy)]
pub enum Arrival {
    /// The next of a stream, unless the stream has been changed since that turn.
    First(StreamId, u64),
    /// A refused request, with the tries that it has left after this one.
    Again(StreamId, u8),
}

#[derive(Clone, Copy)]
pub enum Visit {
    /// The next session of a stream, unless the stream has been changed since that turn.
    Session(u64),
    /// A session's next page, of so many that are left.
    Page {
        client: u64,
        left: u32,
    },
    Request {
        client: u64,
    },
}

#[derive(Default)]
pub struct Agenda {
    entries: BinaryHeap<Reverse<Entry>>,
    added: u64,
}

struct Entry {
    order: (Time, u64),
    event: Event,
}

impl Agenda {
    pub fn add(&mut self, time: Time, event: Event) {
        self.added += 1;
        let order = (time, self.added);
        self.entries.push(Reverse(Entry { order, event }));
    }

    pub fn next_before(&mut self, end: Time) -> Option<(Time, Event)> {
        self.entries.peek().filter(|next| next.0.order.0 < end)?;
        let Reverse(Entry { order, event }) = self.entries.pop()?;
        Some((order.0, event))
    }
}

impl Ord for Entry {
    fn cmp(&self, other: &Self) -> Ordering {
        self.order.cmp(&other.order)
    }
}

impl PartialOrd for Entry {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Entry {
    fn eq(&self, other: &Self) -> bool {
        self.order == other.order
    }
}

impl Eq for Entry {}
