//! A worker's way with requests whose clients matter: quotas first, and then the budget.

use std::collections::BTreeMap;

use tidegate_protocol::{ClientId, Time};

use super::Worker;
use crate::plugin::Plugin;
use crate::request::{
    Charge, ClientRequest, Crowds, Decision, Notes, Offer, Quotas, Reception, Request, Tally,
};
use crate::store::SharedData;

/// What a worker keeps of its clients.
#[derive(Debug)]
pub struct Clients {
    quotas: Quotas,
    crowds: Crowds,
    /// The requests that are held, by id, and those whose clients have gone.
    held: BTreeMap<u64, Unsettled>,
    cancelled: Vec<Unsettled>,
}

/// What hangs on a request's verdict from its budget.
#[derive(Debug)]
struct Unsettled {
    since: Time,
    charges: Vec<Charge>,
    counted: Option<(Request, ClientId)>,
}

impl Worker {
    /// Like [`offer`](Self::offer), for a config that tells clients apart.
    pub fn receive(
        &mut self,
        data: &mut impl SharedData,
        from: &ClientRequest,
        id: u64,
        now: Time,
    ) -> Reception {
        let unheard = self.plans.schedule().epoch_length() * 2;
        let quotas = &mut self.clients.quotas;
        let (mut reception, charges) = quotas.charge(data, &from.claims, unheard, now);
        if reception.refusal().is_some() {
            quotas.refund(data, &charges, now);
            return reception;
        }
        let counted = from.request.zip(from.client);
        if let Some((request, client)) = counted {
            let level = self.plugin.config().first_level(request.budget);
            let usage = (self.budgets).open(&self.plugin, level.unwrap_or(request.budget), now);
            let rank = self.clients.crowds.rank(request, client);
            usage.classes[request.class].heed(rank.unwrap_or_default());
        }
        if let Some(request) = from.request {
            reception.offer = self.offer(data, request, id, now);
        }
        let unsettled = Unsettled {
            since: now,
            charges,
            counted,
        };
        if reception.offer == Offer::Held {
            self.clients.held.insert(id, unsettled);
        } else {
            let verdict = reception.offer.verdict();
            let decision = verdict.map_or(Decision::Admitted, |verdict| verdict.decision);
            self.clients.settle(data, &unsettled, decision, now);
        }
        reception
    }

    /// Each quota's requests since the last call, by its index in the config. Ask after each tick,
    /// and after retiring.
    pub fn take_quota_tallies(&mut self) -> Vec<(usize, Tally)> {
        std::mem::take(&mut self.clients.quotas.tallies)
    }

    /// Settles the requests that have been released or cancelled, and lines up the first for the host.
    pub(super) fn settle_held(&mut self, data: &mut impl SharedData, now: Time) {
        let clients = &mut self.clients;
        for released in self.waiting.released.drain(..) {
            if let Some(unsettled) = clients.held.remove(&released.id) {
                clients.settle(data, &unsettled, released.verdict.decision, now);
            }
            self.released.push_back((released, now));
        }
        while let Some(unsettled) = clients.cancelled.pop() {
            clients.quotas.refund(data, &unsettled.charges, now);
        }
    }
}

impl Clients {
    pub fn new(plugin: &Plugin) -> Self {
        Self {
            quotas: Quotas::new(&plugin.keys, plugin.membership.is_some()),
            crowds: Crowds::default(),
            held: BTreeMap::new(),
            cancelled: Vec::new(),
        }
    }

    pub fn cancel(&mut self, id: u64) {
        self.cancelled.extend(self.held.remove(&id));
    }

    /// When [`tick`](Self::tick) next has work.
    pub fn due(&self) -> Time {
        self.crowds.due()
    }

    pub fn tick(&mut self, data: &mut impl SharedData, plugin: &Plugin, now: Time) {
        self.crowds.tick(data, plugin, now);
    }

    /// Ends an epoch's notes.
    pub fn take_notes(&mut self) -> Notes {
        let notes = self.quotas.notes.as_mut().map(std::mem::take);
        Notes {
            heavy: self.crowds.heavy(),
            ..notes.unwrap_or_default()
        }
    }

    fn settle(
        &mut self,
        data: &mut impl SharedData,
        unsettled: &Unsettled,
        decision: Decision,
        now: Time,
    ) {
        if decision == Decision::Refused {
            self.quotas.refund(data, &unsettled.charges, now);
        } else {
            self.quotas.confirm(&unsettled.charges, unsettled.since);
        }
        if let Some((request, client)) = unsettled.counted {
            (self.crowds).count(request, client, decision == Decision::Admitted, now);
        }
    }
}
