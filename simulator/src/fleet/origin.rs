//! An origin that can take only so much.

use rand::Rng;
use tidegate_protocol::{Class, PerClass, Span, Time};

use super::{Fleet, Response};

/// What a request takes when it does not queue.
const SERVICE: Span = Span::from_millis(30);
/// An origin that sheds load answers 503 to a request that would queue for longer.
const LONGEST_QUEUE: Span = Span::from_millis(200);

/// The one origin behind every budget.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Origin {
    /// The requests that it can serve in a minute, or the tokens if its responses state those.
    pub capacity: f64,
    /// What it does with the rest.
    pub excess: Excess,
    /// The part of its responses that are 503 whatever the load.
    pub errors: f64,
    /// The part that take from a quarter of a second to many seconds, whatever the load.
    pub tail: f64,
}

/// What an origin does with requests that it has no capacity for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Excess {
    /// They wait their turn, however long that takes.
    Queues,
    /// They get 503.
    Fails,
}

/// What an origin has answered well, within a second of a request's arrival at its proxy.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Goodput {
    /// The requests.
    pub requests: PerClass<u64>,
    /// What they took of its capacity.
    pub work: u64,
}

#[derive(Debug, Default)]
pub struct Server {
    origin: Option<Origin>,
    /// When it will have worked off its queue.
    free: Time,
    goodput: Goodput,
}

impl Origin {
    /// One that has no errors and no tail.
    pub fn new(capacity: f64, excess: Excess) -> Self {
        Self {
            capacity,
            excess,
            errors: 0.0,
            tail: 0.0,
        }
    }
}

impl Fleet {
    /// The origin behaves so from now on. With none, it answers everything at once.
    pub fn set_origin(&mut self, origin: Option<Origin>) {
        self.audit.note(self.now, format!("{origin:?}"));
        self.origin.origin = origin;
    }

    /// What the origin has answered well since the last call, counted when the requests reached it.
    pub fn take_goodput(&mut self) -> Goodput {
        std::mem::take(&mut self.origin.goodput)
    }

    /// What the origin makes of a request that would otherwise get that `response`, and has `waited`.
    pub(super) fn reach_origin(
        &mut self,
        response: Option<Response>,
        class: Class,
        waited: Span,
    ) -> Option<Response> {
        let Some(origin) = self.origin.origin else {
            return response;
        };
        let (server, mut response) = (
            &mut self.origin,
            response.unwrap_or(Response::with_status(200)),
        );
        let (queue, work) = (server.free - self.now, response.tokens.unwrap_or(1));
        let is_shed = origin.excess == Excess::Fails && queue > LONGEST_QUEUE;
        if is_shed || self.rng.random_bool(origin.errors) {
            return Some(Response {
                status: 503,
                duration: SERVICE,
                ..response
            });
        }
        let turn = Span::MINUTE.0 as f64 * f64::from(work) / origin.capacity;
        server.free = self.now + queue + Span(turn as u64);
        response.duration = response.duration + queue + SERVICE;
        if self.rng.random_bool(origin.tail) {
            response.duration =
                response.duration + Span((250e3 / self.rng.random_range(0.01..1.0)) as u64);
        }
        if response.status < 300 && waited + response.duration <= Span::SECOND {
            server.goodput.requests[class] += 1;
            server.goodput.work += u64::from(work);
        }
        Some(response)
    }
}
