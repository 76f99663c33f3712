//! What a worker does once an epoch: the lease, counts, calls, plans and proposals. No request
//! comes through here.

mod calls;
mod counts;
mod deposits;
mod health;
mod lease;
mod plans;
mod proposal;

use std::ops::ControlFlow;

use tidegate_protocol::Time;
use tidegate_protocol::wire::Receipt;

pub use counts::Counted;
pub use health::{Health, Standing};
pub use plans::Plans;

use crate::callout::{CallError, Callout, Carried};
use crate::plugin::{Membership, Plugin};
use crate::schedule::Schedule;
use crate::store::SharedData;
use calls::Caller;
use counts::Flusher;
use lease::Candidate;

/// One worker's part in its proxy's gossip.
#[derive(Debug)]
pub struct Gossip {
    candidate: Candidate,
    flusher: Flusher,
    /// Present while it holds the lease.
    caller: Option<Caller>,
}

impl Gossip {
    pub fn new(member: &Membership, id: u64, now: Time) -> Self {
        Self {
            candidate: Candidate::new(id, member.edition, now),
            flusher: Flusher::new(member.edition, now),
            caller: None,
        }
    }

    /// Leaves the lease to a thread that serves no requests, if one is running.
    pub fn defer_to_idle_threads(&mut self) {
        self.candidate.serves_requests = true;
    }

    /// Whether it speaks for the proxy.
    pub fn has_lease(&self) -> bool {
        self.caller.is_some()
    }

    /// Takes or renews the lease if it can. Its holder reports the proxy's health.
    pub fn bid(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        schedule: &Schedule,
        now: Time,
    ) -> Option<Health> {
        let Some(proxy) = self.candidate.bid(data, &plugin.keys.lease, now) else {
            self.caller = None;
            return None;
        };
        let caller = (self.caller).get_or_insert_with(|| Caller::new(plugin, proxy, schedule, now));
        Some(caller.health(schedule, now))
    }

    /// Does the most urgent piece of the epoch's work, and breaks if there was any: that uses up
    /// the tick, and may leave a call to make. `counts` takes the worker's counts.
    pub fn step(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        plans: &mut Plans,
        counts: impl FnOnce() -> Counted,
        now: Time,
    ) -> ControlFlow<Option<Callout>> {
        let (flusher, schedule) = (&mut self.flusher, plans.schedule());
        if now >= flusher.next_flush(schedule) {
            flusher.end_epoch(counts(), schedule, now);
        }
        if flusher.has_unflushed() {
            flusher.flush(data, &plugin.keys, now);
            return ControlFlow::Break(None);
        }
        let collects = flusher.is_collection_due(now);
        let Some(caller) = &mut self.caller else {
            plans.stop_settling();
            return ControlFlow::Continue(());
        };
        if collects && let Some(collected) = flusher.collect(data, plugin, now) {
            if let Some(successor) =
                (self.candidate).successor(&collected.editions, collected.counts.from)
            {
                self.candidate
                    .pass_on(data, &plugin.keys.lease, successor, now);
            }
            caller.bring(collected, now);
            if plugin.config().tells_clients_apart() {
                caller.bring_notes(counts::collect_notes(data, &plugin.keys, now), now);
            }
        }
        if caller.due() <= now {
            ControlFlow::Break(caller.poll(data, plugin, schedule, now))
        } else if plans.is_settling() {
            plans.settle(data, plugin, now);
            ControlFlow::Break(None)
        } else {
            ControlFlow::Continue(())
        }
    }

    /// When [`step`](Self::step) next has work.
    pub fn due(&self, plans: &Plans) -> Time {
        if self.flusher.has_unflushed() || plans.is_settling() {
            return Time::default();
        }
        let call = |caller: &Caller| caller.due().min(self.flusher.next_collection());
        let call = self.caller.as_ref().map_or(Time::NEVER, call);
        call.min(self.flusher.next_flush(plans.schedule()))
    }

    /// Takes the outcome of a call, unless the lease has been lost since.
    pub fn conclude(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        plans: &mut Plans,
        call: ((Receipt, Time), Carried),
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<(), CallError> {
        match &mut self.caller {
            Some(caller) => caller.conclude(data, plugin, plans, call, reply, now),
            None => Ok(()),
        }
    }

    /// The proxy's last call, if this worker speaks for it.
    pub fn last_call(
        &mut self,
        plugin: &Plugin,
        schedule: &Schedule,
        now: Time,
    ) -> Option<Callout> {
        self.caller.take()?.last_call(plugin, schedule, now)
    }

    /// Gives up the lease, and leaves the worker's last `counts` to its successor.
    pub fn retire(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        counts: Counted,
        now: Time,
    ) {
        self.candidate.resign(data, &plugin.keys.lease, now);
        self.caller = None;
        self.flusher.add(counts);
        self.flusher.flush(data, &plugin.keys, now);
    }
}
