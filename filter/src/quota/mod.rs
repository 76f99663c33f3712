//! Holds each client to its quotas.
//!
//! A proxy admits against a client's whole quota, less what it knows the client to have spent here or
//! elsewhere. It does so on its own say for a small part of the burst. It holds the request and asks its
//! endpoint past that, for a client that is over, and while it is too new to know every client. A
//! request is charged before it goes to its budget, and is refunded if it gets no further. Where
//! these files count requests, each counts at its cost, which may be in tokens.
//!
//! `admission` decides on a request from the `table` of tabs in shared data, `holds` keeps those that
//! must wait, and `courier` makes the calls. `follower` is the lease holder's part in them.

mod admission;
mod charges;
mod courier;
mod follower;
mod holds;
mod queue;
mod recent;
mod rows;
mod tab;
mod table;

use tidegate_protocol::quota::{QuotaId, TabId};
use tidegate_protocol::wire::{Receipt, Tally};
use tidegate_protocol::{Span, Time};

pub use charges::{Charges, Terms};
pub use queue::Charged;

use crate::callout::{CallError, Callout};
use crate::plugin::Plugin;
use crate::request::{Decision, QuotaClaim};
use crate::store::{self, Found, Keys, Memory, SharedData};
use admission::{Admission, Offer};
use courier::{Context, Courier};
use holds::Holds;
use queue::Held;
use rows::RowSet;
use tab::Tab;
use table::Table;

/// A worker names the rows that it has changed no more often than this.
const NAMING_GAP: Span = Span::from_millis(50);

/// One worker's part in its proxy's quotas.
#[derive(Debug)]
pub struct Quotas {
    admission: Admission,
    holds: Holds,
    /// Absent when the proxy is alone.
    courier: Option<Courier>,
    next_naming: Time,
    /// By quota, in order.
    pub tallies: Vec<(usize, Tally)>,
}

impl Quotas {
    pub fn new(plugin: &Plugin, id: u64) -> Self {
        let can_call = plugin.membership.is_some() && plugin.keyring().is_ok();
        Self {
            admission: Admission::new(&plugin.keys),
            holds: Holds::default(),
            courier: (can_call && !plugin.config().quotas().is_empty()).then(|| Courier::new(id)),
            next_naming: Time::default(),
            tallies: Vec::new(),
        }
    }

    /// Charges a request to each quota that has room for it, and tells whether that is done. If it is
    /// not, the request is held until it is among those [decided](Self::take_decided).
    pub fn charge(
        &mut self,
        data: &mut impl SharedData,
        charges: &mut Charges,
        terms: Terms,
    ) -> bool {
        let Terms {
            id,
            since,
            until,
            epoch,
            now,
        } = terms;
        let is_heard = (self.courier.as_ref()).is_some_and(|it| now < it.silent_from(epoch));
        let may_wait = is_heard && now < until && self.holds.has_room();
        while let Some(claim) = charges.undecided() {
            let offer = Offer {
                claim,
                queue: self.holds.queue(claim.tab),
                may_ask: may_wait && !claim.is_shadow && !charges.ruling.refuses(),
                terms,
            };
            let Some(charged) = self.admission.charge(data, &offer) else {
                self.holds.hold(
                    &claim,
                    Held {
                        id,
                        cost: claim.cost,
                        since,
                        until,
                    },
                );
                return false;
            };
            self.note(charges, charged, now);
        }
        true
    }

    /// Held requests by their ids, each with what to [note](Self::note) before it goes on.
    pub fn take_decided(&mut self) -> Vec<(u64, Charged)> {
        std::mem::take(&mut self.holds.decided)
    }

    /// Notes what came of a request's next claim.
    pub fn note(&mut self, charges: &mut Charges, charged: Charged, now: Time) {
        let Some(claim) = charges.undecided() else {
            return;
        };
        match charges.decide(claim, charged, now) {
            Decision::Admitted => {}
            Decision::Refused => self.tally(claim.quota).refused += 1,
            Decision::WouldRefuse => self.tally(claim.quota).would_refuse += 1,
        }
    }

    /// For a request that has gone on to the origin.
    pub fn confirm(&mut self, charges: &mut Charges) {
        charges.confirmed = std::mem::take(&mut charges.paid);
        for claim in &charges.confirmed {
            self.tally(claim.quota).admitted += 1;
        }
    }

    /// Corrects a confirmed `claim` to the `cost` that its response has shown.
    pub fn settle(&mut self, data: &mut impl SharedData, claim: QuotaClaim, cost: u32, now: Time) {
        if cost < claim.cost {
            self.admission
                .refund(data, claim.tab, claim.cost - cost, now);
        } else if cost > claim.cost {
            let (more, allowance, now) = (cost - claim.cost, claim.limit.allowance, now.into());
            (self.admission.table)
                .change(data, claim.tab, now, |tab| tab.owe(more, allowance, now));
        }
    }

    /// For a request that will not go on to the origin, whose id is `id`.
    pub fn refund(
        &mut self,
        data: &mut impl SharedData,
        charges: &mut Charges,
        id: u64,
        now: Time,
    ) {
        if let Some(claim) = charges.undecided() {
            self.holds.cancel(claim.tab, id);
        }
        for claim in charges.paid.drain(..) {
            self.admission.refund(data, claim.tab, claim.cost, now);
        }
    }

    /// Does a bounded piece of whatever is due. `has_lease` is whether the worker speaks for its proxy.
    pub fn tick(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        has_lease: bool,
        epoch: Span,
        now: Time,
    ) -> Option<Callout> {
        self.admission.end_passes(data, now, epoch, now);
        let courier = self.courier.as_mut()?;
        let is_silent = courier.silent_from(epoch) <= now;
        let until = if is_silent { Time::NEVER } else { now };
        self.holds
            .release(&mut self.admission.table, data, until, now);
        courier.follower.has_lease = has_lease;
        if now >= self.next_naming {
            self.next_naming = now + NAMING_GAP;
            name_unsent(&mut self.admission.table, data, &plugin.keys, now);
        }
        (courier.follower).work(&mut self.admission.table, data, &plugin.keys, now);
        let (courier, mut context) = self.calling(data, plugin, epoch, now)?;
        courier.call(&mut context)
    }

    /// When [`tick`](Self::tick) next has work that cannot wait for a round.
    pub fn due(&self, epoch: Span) -> Time {
        match &self.courier {
            None => Time::NEVER,
            Some(courier) if courier.follower.has_work() => Time::default(),
            Some(courier) if self.holds.is_empty() => courier.due(&self.holds),
            Some(courier) => {
                let release = self.holds.due().min(courier.silent_from(epoch));
                release.min(courier.due(&self.holds))
            }
        }
    }

    /// Takes the outcome of a call that had the batch of that `serial`.
    pub fn conclude(
        &mut self,
        data: &mut impl SharedData,
        (plugin, epoch): (&Plugin, Span),
        (call, serial): ((Receipt, Time), Option<u64>),
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<(), CallError> {
        match self.calling(data, plugin, epoch, now) {
            Some((courier, mut context)) => courier.conclude(&mut context, call, serial, reply),
            None => Ok(()),
        }
    }

    /// Decides on every held request, and leaves what it has spent to the workers that go on.
    pub fn close(&mut self, data: &mut impl SharedData, keys: &Keys, epoch: Span, now: Time) {
        self.admission.end_passes(data, Time::NEVER, epoch, now);
        self.holds.give_up(&mut self.admission.table, data, now);
        if let Some(courier) = self.courier.take() {
            courier
                .follower
                .put_back(&mut self.admission.table, data, now);
            name_unsent(&mut self.admission.table, data, keys, now);
        }
    }

    /// The quota of each tab that it has dropped for want of room, since it was last asked.
    pub fn take_forgotten(&mut self) -> Vec<QuotaId> {
        std::mem::take(&mut self.admission.table.forgotten)
    }

    fn calling<'a, D>(
        &'a mut self,
        data: &'a mut D,
        plugin: &'a Plugin,
        epoch: Span,
        now: Time,
    ) -> Option<(&'a mut Courier, Context<'a, D>)> {
        let context = Context {
            data,
            table: &mut self.admission.table,
            holds: &mut self.holds,
            plugin,
            epoch,
            now,
        };
        Some((self.courier.as_mut()?, context))
    }

    fn tally(&mut self, quota: usize) -> &mut Tally {
        crate::rows::entry(&mut self.tallies, quota, Tally::default)
    }
}

/// What a proxy takes a client to have spent of a quota, in that quota's unit.
pub fn spent(data: &mut Memory, plugin: &Plugin, tab: TabId, now: Time) -> u64 {
    let read = |tab: &mut Tab| tab.debt().requests(now.into());
    let spent = Table::new(&plugin.keys).change(data, tab, now.into(), read);
    spent.unwrap_or_default()
}

/// Tells the lease holder in which rows this worker has left something for the endpoint.
fn name_unsent(table: &mut Table, data: &mut impl SharedData, keys: &Keys, now: Time) {
    let rows = std::mem::take(&mut table.unsent);
    if !rows.is_empty() {
        store::update(data, &keys.unsent, now, |found: Found<RowSet>| {
            let mut named = found.value().unwrap_or_default();
            named.extend(&rows);
            (Some(named), ())
        });
    }
}
