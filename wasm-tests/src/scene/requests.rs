//! One busy domain on a proxy of two workers, with gossip running.

use super::{config, domain};
use crate::{Fleet, Flow, Meter, Request, Stage};

const PER_SECOND: u64 = 5_000;
const SECONDS: u64 = 2;

/// The kinds of request that cost differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Traffic {
    /// At half its budget.
    Admitted,
    /// At 500 times its budget.
    Refused,
    /// For a domain that has no budget.
    Unmatched,
}

/// The mean cost of a request.
#[derive(Clone, Copy, Debug)]
pub struct RequestCost {
    /// The part of the requests that reached the origin.
    pub admitted: f64,
    /// Hostcalls in its own callbacks.
    pub hostcalls: f64,
    /// Shared-data calls, with those of all ticks and callouts meanwhile.
    pub shared_calls: f64,
    /// Fuel in its own callbacks.
    pub fuel: f64,
    /// Allocations in its own callbacks.
    pub allocations: f64,
}

impl Traffic {
    /// Every kind.
    pub const ALL: [Self; 3] = [Self::Admitted, Self::Refused, Self::Unmatched];

    /// Sends 5,000 requests a second, under a config of so many budgets, and meters them once the
    /// proxy has settled.
    pub fn measure(self, budgets: usize) -> RequestCost {
        let (rpm, budget) = match self {
            Self::Admitted => (PER_SECOND * 60 * 2, budgets / 2),
            Self::Refused => (PER_SECOND * 60 / 500, budgets / 2),
            Self::Unmatched => (PER_SECOND * 60, budgets),
        };
        let mut fleet = Fleet::new(&[2], config(budgets, rpm));
        let at = |per_second| [Flow::new(per_second, Request::to(domain(budget)))];
        let flows = at(PER_SECOND);
        fleet.advance(Fleet::SETTLING);
        // Long enough for a flood to settle, so that none of its requests is held.
        fleet.offer(20, &at(PER_SECOND / 50));
        fleet.offer(1, &flows);

        fleet.proxy(0).take_meters();
        let served = fleet.offer(SECONDS, &flows).remove(0);
        let meters = fleet.proxy(0).take_meters();
        let Meter {
            hostcalls,
            shared_calls,
            fuel,
            allocations,
            ..
        } = meters.requests;
        let each = |total: u64| total as f64 / served.offered as f64;
        RequestCost {
            admitted: each(served.admitted() as u64),
            hostcalls: each(hostcalls),
            shared_calls: each(shared_calls + meters.background().shared_calls),
            fuel: each(fuel),
            allocations: each(allocations),
        }
    }
}
