//! The lease holder's calls: counts and proposals to the endpoint, plans and views back.

use tidegate_protocol::wire::{
    Answer, ClientsReport, Counts, Orders, ProxyCall, ProxyId, ProxyReply, Receipt, SavingsReport,
    SeenEndpoints, Stage, Waits,
};
use tidegate_protocol::{Span, Time};

use super::counts::{Collected, Rows};
use super::deposits::Depositor;
use super::health::Health;
use super::plans::Plans;
use super::proposal::Proposer;
use crate::callout::{CallError, Callout, Carried, Purpose, Ticket};
use crate::plugin::{Membership, Plugin};
use crate::request::Notes;
use crate::schedule::{ClockSync, Schedule};
use crate::store::SharedData;

/// After so many calls in a row without an answer, it calls less often.
const EAGER_CALLS: u32 = 8;

#[derive(Debug)]
pub struct Caller {
    proxy: ProxyId,
    sync: Option<ClockSync>,
    seen_endpoints: SeenEndpoints,
    /// What the next call is to bring.
    counts: Option<Counts>,
    waits: Rows<Waits>,
    clients: Option<ClientsReport>,
    page: Option<u32>,
    proposer: Option<Proposer>,
    /// Absent if the config allows no wait, so that the proxy takes no part in savings.
    depositor: Option<Depositor>,
    next_call: Time,
    unanswered: u32,
    round_trip: Span,
    heard: Time,
    /// Why the latest call came to nothing, if it did.
    failure: Option<CallError>,
}

impl Caller {
    pub fn new(plugin: &Plugin, proxy: ProxyId, schedule: &Schedule, now: Time) -> Self {
        let latest = schedule.latest();
        Self {
            proxy,
            sync: schedule.sync,
            seen_endpoints: SeenEndpoints::default(),
            counts: None,
            waits: Rows::new(),
            depositor: (plugin.config().max_wait() > Span::ZERO).then(Depositor::default),
            clients: None,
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
        self.waits = waits;
        (self.counts, self.next_call) = (Some(counts), now);
    }

    /// Likewise.
    pub fn bring_notes(&mut self, Notes { quotas, heavy }: Notes, collected: Time) {
        self.clients = Some(ClientsReport {
            collected,
            heavy,
            quotas,
        });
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
        let patience = match self.unanswered {
            _ if self.is_carrying() && now < self.heard + length => length / 25,
            ..=EAGER_CALLS => length / 12,
            _ => length / 2,
        };
        self.next_call = now + patience.max(self.round_trip * 2);

        let report = |depositor: &mut Depositor| SavingsReport {
            waits: Vec::from_iter(self.counts.iter().flat_map(|_| self.waits.clone())),
            ..depositor.report(data, plugin, schedule, now)
        };
        let call = ProxyCall {
            savings: self.depositor.as_mut().map(report),
            clients: self.clients.clone(),
            ..self.call(plugin, member, schedule, now)
        };
        self.send(plugin, &call, length)
    }

    /// The call that tells the endpoint that the proxy is stopping. Nothing waits for its answer.
    pub fn last_call(mut self, plugin: &Plugin, schedule: &Schedule, now: Time) -> Option<Callout> {
        let call = ProxyCall {
            is_last: true,
            ..self.call(plugin, plugin.membership.as_ref()?, schedule, now)
        };
        self.send(plugin, &call, schedule.epoch_length())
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
        let was_overtaken = call.1 < self.heard;
        let outcome = self.read(plugin, call, reply, now);
        if let Err(error) = &outcome
            && !was_overtaken
        {
            self.fail(error.clone());
        }
        let (reply, sync, is_first) = outcome?;
        let (endpoint, stamp) = (reply.instance, reply.now);
        let Answer::Accepted(mut orders) = reply.answer else {
            if is_first {
                self.next_call = now;
            }
            return Ok(());
        };
        if self.failure.take().is_some() {
            log::info!("tidegate: gossip is back");
        }
        self.apply(&mut orders, carried, plugin, now);
        if let Some(depositor) = &mut self.depositor {
            depositor.apply((endpoint, sync), &mut orders, carried.has_handover);
        }
        if self.counts.is_none() && self.page.is_none() && self.proposer.is_none() {
            // Proxies come a moment after the plans are sealed, and not all in the same one.
            let stagger = sync.length.percent(1) + sync.length * (self.proxy.0 % 32) / 1_000;
            self.next_call = sync.to_local(stamp + orders.call_in.min(sync.length)) + stagger;
        }
        if self.is_carrying() {
            self.next_call = self.next_call.min(now + sync.length / 25);
        }

        let proxies = orders
            .proxies
            .max(plugin.membership.as_ref().map_or(1, |m| m.expected_proxies));
        let schedule = plans.schedule();
        let saving = orders.collect.as_ref().map(|_| self.proxy);
        if orders.plan.is_some() || schedule.sync != Some(sync) || !schedule.latest().is_planned() {
            plans.amend(data, plugin, now, |schedule| {
                let is_retimed = schedule.sync.replace(sync) != Some(sync);
                is_retimed
                    | match orders.plan.clone() {
                        Some(plan) => schedule.adopt(plan, saving, sync, now),
                        None => schedule.share_among(proxies, now),
                    }
            });
        }
        Ok(())
    }

    fn is_carrying(&self) -> bool {
        self.depositor.as_ref().is_some_and(Depositor::is_carrying)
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
            clock: self.sync.map(|sync| sync.to_endpoint(now)),
            config: member.digest,
            profile: plugin.profile(member),
            planned: (!has_lapsed).then_some(latest.plan.epoch),
            fallback: latest.plan.shares.fallback,
            sightings: self.seen_endpoints.sightings(now),
            counts: self.counts.clone(),
            page: self.page.map(|skipped| plugin.page(member, skipped)),
            proposal: self.proposer.as_ref().and_then(Proposer::finished).cloned(),
            ..ProxyCall::default()
        }
    }

    /// Signs a `call`, in epochs of that `length`.
    fn send(&mut self, plugin: &Plugin, call: &ProxyCall, length: Span) -> Option<Callout> {
        let keyring = plugin.keyring().map_err(|error| self.fail(error.into()));
        let (body, receipt) = keyring.ok()?.sign(call);
        let carried = Carried {
            clients: call.clients.as_ref().map(|clients| clients.collected),
            counts: call.counts.as_ref().map(|counts| counts.until),
            proposal: call.proposal.as_ref().map(|proposal| proposal.epoch),
            has_handover: (call.savings.as_ref()).is_some_and(|it| {
                it.is_saving && it.handover.as_ref().is_some_and(|it| it.to.is_some())
            }),
        };
        let ticket = Ticket {
            receipt,
            sent: call.sent,
            purpose: Purpose::Epoch(carried),
        };
        Some(Callout {
            body,
            timeout: length / 2,
            ticket,
        })
    }

    /// Verifies a reply and sets the clock by it. It tells whether that is for the first time.
    fn read(
        &mut self,
        plugin: &Plugin,
        (receipt, sent): (Receipt, Time),
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<(ProxyReply, ClockSync, bool), CallError> {
        let keyring = plugin.keyring()?;
        let reply = keyring.verify_reply::<ProxyCall>(reply?, receipt)?;
        // A reply this slow says too little of when the epochs begin.
        if now - sent > reply.epoch_length / 2 {
            return Err(CallError::NoAnswer);
        }
        self.round_trip = now - sent;
        self.seen_endpoints.saw(reply.instance, now);
        let former = self.sync;
        let sync = ClockSync::measure(former, sent, reply.now, now, reply.epoch_length);
        self.sync = Some(sync);
        match reply.answer {
            Answer::Refused(refusal) => Err(refusal.into()),
            _ => Ok((reply, sync, former.is_none())),
        }
    }

    /// Crosses off what the call delivered, and notes what the endpoint asks for next. What went to an
    /// endpoint that has stepped down is sent again, since the one that serves still lacks it.
    fn apply(&mut self, orders: &mut Orders, carried: Carried, plugin: &Plugin, now: Time) {
        (self.unanswered, self.heard) = (0, now);
        if !orders.has_stepped_down {
            self.page = None;
            self.counts
                .take_if(|counts| Some(counts.until) == carried.counts);
            (self.clients).take_if(|clients| Some(clients.collected) == carried.clients);
            self.proposer
                .take_if(|proposer| Some(proposer.epoch()) == carried.proposal);
        }
        if orders.wants_page.is_some() {
            (self.page, self.next_call) = (orders.wants_page, now);
        }
        let at_hand = self.proposer.as_ref().map(Proposer::epoch);
        if let Some(view) = orders
            .view
            .take()
            .filter(|view| Some(view.epoch) != at_hand)
        {
            self.proposer = Proposer::new(view, plugin);
        }
    }
}
