//! The lease holder's calls: counts and proposals to the endpoint, plans and views back.

use tidegate_protocol::wire::{
    Answer, Briefing, ClientsCall, Counts, Debts, Extended, Instance, Orders, ProxyCall, ProxyId,
    Receipt, SavingsOrders, SavingsReport, Stage, Waits, Witness,
};
use tidegate_protocol::{Span, Time};

use super::clients::Teller;
use super::counts::{Collected, Rows};
use super::deposits::Depositor;
use super::health::Health;
use super::plans::Plans;
use super::proposal::Proposer;
use crate::callout::{CallError, Callout, Carried, Purpose, Ticket};
use crate::plugin::{Membership, Plugin};
use crate::schedule::{Cadence, Schedule};
use crate::store::SharedData;

/// After so many calls in a row without an answer, it calls less often.
const EAGER_CALLS: u32 = 8;

#[derive(Debug)]
pub struct Caller {
    proxy: ProxyId,
    cadence: Option<Cadence>,
    witness: Witness,
    /// What the next call is to bring.
    counts: Option<Counts>,
    waits: Rows<Waits>,
    page: Option<u32>,
    proposer: Option<Proposer>,
    /// Absent if the worker holds no requests, and so takes no part in savings.
    depositor: Option<Depositor>,
    /// Absent if the config tells no clients apart.
    pub teller: Option<Teller>,
    next_call: Time,
    unanswered: u32,
    round_trip: Span,
    heard: Time,
    /// Why the latest call came to nothing, if it did.
    failure: Option<CallError>,
}

/// What an endpoint that took a call had to say, and its time of saying so.
struct Accepted {
    orders: Orders,
    savings: Option<SavingsOrders>,
    briefing: Briefing,
    debts: Option<Debts>,
    endpoint: Instance,
    cadence: Cadence,
    stamp: Time,
}

impl Caller {
    pub fn new(
        plugin: &Plugin,
        proxy: ProxyId,
        schedule: &Schedule,
        saves: bool,
        now: Time,
    ) -> Self {
        let latest = schedule.latest();
        Self {
            proxy,
            cadence: schedule.cadence,
            witness: Witness::default(),
            counts: None,
            waits: Rows::new(),
            depositor: saves.then(Depositor::default),
            teller: (plugin.config().tells_clients_apart()).then(|| Teller::new(plugin)),
            page: None,
            proposer: None,
            next_call: now,
            unanswered: 0,
            round_trip: Span::ZERO,
            heard: if latest.is_planned() {
                now.min(latest.start)
            } else {
                now
            },
            failure: None,
        }
    }

    /// When [`poll`](Self::poll) next has work.
    pub fn due(&self) -> Time {
        match &self.proposer {
            Some(proposer) if proposer.finished().is_none() => Time::default(),
            _ => self.next_call,
        }
    }

    pub fn health(&self, schedule: &Schedule, now: Time) -> Health {
        Health::of(schedule, self.heard, self.failure.as_ref(), now)
    }

    /// Replaces any counts that have not got through: only the latest matter.
    pub fn bring(&mut self, Collected { counts, waits, .. }: Collected, now: Time) {
        if let (None, Some(depositor)) = (&waits, &mut self.depositor) {
            depositor.note_older_module(now);
        }
        self.waits = waits.unwrap_or_default();
        (self.counts, self.next_call) = (Some(counts), now);
    }

    /// Does a tick's work on the proposal, or else makes the call that is due.
    pub fn poll(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        schedule: &Schedule,
        now: Time,
    ) -> Option<Callout> {
        let member = plugin.membership.as_ref()?;
        if let Some(proposer) = self.proposer.as_mut().filter(|p| p.finished().is_none()) {
            proposer.work(plugin, member);
            self.next_call = now;
            return None;
        }
        if now < self.next_call {
            return None;
        }
        // A lost call is made again long before it times out, or it would cost the epoch.
        let length = schedule.epoch_length();
        self.unanswered = self.unanswered.saturating_add(1);
        let patience = if self.unanswered > EAGER_CALLS {
            length / 2
        } else {
            length / 12
        };
        self.next_call = now + patience.max(self.round_trip * 2);

        let keyring = plugin.keyring().map_err(|error| self.fail(error.into()));
        let keyring = keyring.ok()?;
        let call = self.call(plugin, member, schedule, now);
        let (clients, notes) = self.teller.as_ref().map(Teller::report).unzip();
        let carried = Carried {
            notes: notes.flatten(),
            counts: call.counts.as_ref().map(|counts| counts.until),
            proposal: call.proposal.as_ref().map(|proposal| proposal.epoch),
        };
        let message = Extended {
            message: Extended {
                message: call,
                extension: self.savings_report(data, plugin, schedule, now),
            },
            extension: Some(plugin.profile(member, self.page)),
        };
        let extension = clients;
        let (body, receipt) = keyring.sign(&Extended { message, extension });
        let ticket = Ticket {
            receipt,
            sent: now,
            purpose: Purpose::Epoch(carried),
        };
        Some(Callout {
            body,
            timeout: length / 2,
            ticket,
        })
    }

    /// Acts on the outcome of a call. A run of failures is logged once, and so is its end.
    pub fn conclude(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        plans: &mut Plans,
        (call, carried): ((Receipt, Time), Carried),
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<(), CallError> {
        let (sent, was_overtaken) = (call.1, call.1 < self.heard);
        let outcome = self.read(plugin, call, reply, now);
        if let Err(error) = &outcome
            && !was_overtaken
        {
            self.fail(error.clone());
        }
        let Some(Accepted {
            mut orders,
            savings,
            briefing,
            debts,
            endpoint,
            cadence,
            stamp,
        }) = outcome?
        else {
            return Ok(());
        };
        if self.failure.take().is_some() {
            log::info!("tidegate: gossip is back");
        }
        self.obey(&mut orders, &briefing, carried, plugin, now);
        if let Some(teller) = self.teller.as_mut().filter(|_| !briefing.has_stepped_down) {
            teller.hear(endpoint, (sent, carried.notes), debts);
        }
        if self.counts.is_none() && self.page.is_none() && self.proposer.is_none() {
            // Proxies come a moment after the plans are sealed, and not all in the same one.
            let stagger = cadence.length.percent(1) + cadence.length * (self.proxy.0 % 32) / 1_000;
            self.next_call = cadence.to_local(stamp + orders.call_in.min(cadence.length)) + stagger;
        }

        let proxies = orders
            .proxies
            .max(plugin.membership.as_ref().map_or(1, |m| m.expected_proxies));
        let schedule = plans.schedule();
        let saving = savings
            .as_ref()
            .map(|orders| (self.proxy, &*orders.flooded));
        if orders.plan.is_some()
            || schedule.cadence != Some(cadence)
            || !schedule.latest().is_planned()
        {
            plans.amend(data, plugin, now, |schedule| {
                let is_retimed = schedule.cadence.replace(cadence) != Some(cadence);
                is_retimed
                    | match orders.plan.clone() {
                        Some(plan) => {
                            schedule.set_curbs(&briefing.curbs);
                            schedule.adopt(plan, saving, cadence, now)
                        }
                        None => schedule.share_among(proxies, now),
                    }
            });
        }
        if let (Some(depositor), Some(orders)) = (&mut self.depositor, savings) {
            depositor.obey(data, plugin, plans.schedule(), orders, now);
        }
        Ok(())
    }

    fn fail(&mut self, error: CallError) {
        if self.failure.is_none() {
            log::warn!(
                "tidegate: no gossip, so this proxy keeps to its part of the stake: {error}"
            );
        }
        self.failure = Some(error);
    }

    fn call(
        &self,
        plugin: &Plugin,
        member: &Membership,
        schedule: &Schedule,
        now: Time,
    ) -> ProxyCall {
        let latest = schedule.latest();
        let has_lapsed = latest.stage(now) == Stage::Fallback;
        ProxyCall {
            proxy: self.proxy,
            name: member.proxy.clone(),
            region: member.region,
            sent: now,
            clock: self.cadence.map(|cadence| cadence.to_endpoint(now)),
            config: member.digest,
            planned: (!has_lapsed).then_some(latest.plan.epoch),
            fallback: has_lapsed.then(|| latest.plan.fallback()),
            sightings: self.witness.sightings(now),
            counts: self.counts.clone(),
            page: self.page.map(|skipped| plugin.page(skipped)),
            proposal: self.proposer.as_ref().and_then(Proposer::finished).cloned(),
        }
    }

    fn is_willing(&self, now: Time) -> bool {
        self.depositor.as_ref().is_some_and(|d| d.is_willing(now))
    }

    fn savings_report(
        &mut self,
        data: &mut impl SharedData,
        plugin: &Plugin,
        schedule: &Schedule,
        now: Time,
    ) -> Option<SavingsReport> {
        let depositor = self.depositor.as_mut().filter(|d| d.is_willing(now))?;
        Some(SavingsReport {
            waits: self
                .counts
                .iter()
                .flat_map(|_| self.waits.clone())
                .collect(),
            ..depositor.report(data, plugin, schedule, now)
        })
    }

    /// Verifies a reply and sets the clock by it.
    fn read(
        &mut self,
        plugin: &Plugin,
        (receipt, sent): (Receipt, Time),
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<Option<Accepted>, CallError> {
        let keyring = plugin.keyring()?;
        let whole = keyring.verify_reply::<ClientsCall>(reply?, receipt)?;
        let (whole, debts) = (whole.message, whole.extension);
        let (reply, savings) = (whole.message.message, whole.message.extension);
        // A reply this slow says too little of when the epochs begin.
        if now - sent > reply.epoch_length / 2 {
            return Err(CallError::NoAnswer);
        }
        self.round_trip = now - sent;
        self.witness.saw(reply.instance, now);
        let former = self.cadence;
        let cadence = Cadence::measure(former, sent, reply.now, now, reply.epoch_length);
        self.cadence = Some(cadence);
        match reply.answer {
            Answer::Accepted(orders) => Ok(Some(Accepted {
                orders,
                savings: savings.filter(|_| self.is_willing(now)),
                briefing: whole.extension.unwrap_or_default(),
                debts,
                endpoint: reply.instance,
                cadence,
                stamp: reply.now,
            })),
            Answer::Refused(refusal) => Err(refusal.into()),
            Answer::Stale => {
                if former.is_none() {
                    self.next_call = now;
                }
                Ok(None)
            }
        }
    }

    /// Crosses off what the call delivered, and notes what the endpoint asks for next.
    fn obey(
        &mut self,
        orders: &mut Orders,
        briefing: &Briefing,
        carried: Carried,
        plugin: &Plugin,
        now: Time,
    ) {
        (self.unanswered, self.heard) = (0, now);
        if !briefing.has_stepped_down {
            self.counts
                .take_if(|counts| Some(counts.until) == carried.counts);
            self.proposer
                .take_if(|proposer| Some(proposer.epoch()) == carried.proposal);
        }
        self.page = orders.wants_page;
        if self.page.is_some() {
            self.next_call = now;
        }
        let at_hand = self.proposer.as_ref().map(Proposer::epoch);
        if let Some(view) = orders
            .view
            .take()
            .filter(|view| Some(view.epoch) != at_hand)
        {
            self.proposer = Proposer::new(view, &briefing.failed, plugin);
        }
    }
}
