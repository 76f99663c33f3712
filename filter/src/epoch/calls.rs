//! The lease holder's calls: counts and proposals to the endpoint, plans and views back.

use tidegate_protocol::wire::{
    Answer, Counts, Orders, ProxyCall, ProxyId, ProxyReply, Stage, Witness,
};
use tidegate_protocol::{Span, Time};

use super::callout::{CallError, Callout, Ticket};
use super::plans::Plans;
use super::proposal::Proposer;
use crate::plugin::{Membership, Plugin};
use crate::schedule::{Cadence, Schedule};
use crate::store::SharedData;

/// After so many calls in a row without an answer, it calls less often.
const EAGER_CALLS: u32 = 8;

/// What the proxy's slices rest on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    /// A plan for this epoch or the last.
    Planned = 0,
    /// Its last plan's part of the plain stake.
    Fallback = 1,
    /// A guess, because it has never had a plan.
    Provisional = 2,
}

/// How the proxy's gossip is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Health {
    /// How long since the endpoint last took a call.
    pub age: Span,
    /// What the slices rest on.
    pub standing: Standing,
}

#[derive(Debug)]
pub struct Caller {
    proxy: ProxyId,
    cadence: Option<Cadence>,
    witness: Witness,
    /// What the next call is to bring.
    counts: Option<Counts>,
    page: Option<u32>,
    proposer: Option<Proposer>,
    next_call: Time,
    unanswered: u32,
    round_trip: Span,
    heard: Time,
    is_failing: bool,
}

impl Caller {
    pub fn new(proxy: ProxyId, schedule: &Schedule, now: Time) -> Self {
        let latest = schedule.latest();
        Self {
            proxy,
            cadence: schedule.cadence,
            witness: Witness::default(),
            counts: None,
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
            is_failing: false,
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
        let term = schedule.at(now);
        Health {
            age: now - self.heard,
            standing: match term.stage(now) {
                _ if !term.is_planned() => Standing::Provisional,
                Stage::Fallback => Standing::Fallback,
                Stage::Planned | Stage::Bridge => Standing::Planned,
            },
        }
    }

    /// Replaces any counts that have not got through: only the latest matter.
    pub fn bring(&mut self, counts: Counts, now: Time) {
        (self.counts, self.next_call) = (Some(counts), now);
    }

    /// Does a tick's work on the proposal, or else makes the call that is due.
    pub fn poll(&mut self, plugin: &Plugin, schedule: &Schedule, now: Time) -> Option<Callout> {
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

        let Some(keyring) = &member.keyring else {
            self.fail(&CallError::NoKey);
            return None;
        };
        let call = self.call(plugin, member, schedule, now);
        let (body, receipt) = keyring.sign(&call);
        let ticket = Ticket {
            receipt,
            sent: now,
            counts: call.counts.map(|counts| counts.until),
            proposal: call.proposal.map(|proposal| proposal.epoch),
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
        (ticket, reply): (Ticket, Result<&[u8], CallError>),
        now: Time,
    ) -> Result<(), CallError> {
        let was_overtaken = ticket.sent < self.heard;
        let outcome = self.read(plugin, &ticket, reply, now);
        if let Err(error) = &outcome
            && !was_overtaken
        {
            self.fail(error);
        }
        let Some((mut orders, cadence, stamp)) = outcome? else {
            return Ok(());
        };
        if std::mem::take(&mut self.is_failing) {
            log::info!("tidegate: gossip is back");
        }
        self.obey(&mut orders, &ticket, plugin, now);
        if self.counts.is_none() && self.page.is_none() && self.proposer.is_none() {
            // Proxies come a moment after the plans are sealed, and not all in the same one.
            let stagger = cadence.length.percent(1) + cadence.length * (self.proxy.0 % 32) / 1_000;
            self.next_call = cadence.to_local(stamp + orders.call_in.min(cadence.length)) + stagger;
        }

        let proxies = orders
            .proxies
            .max(plugin.membership.as_ref().map_or(1, |m| m.expected_proxies));
        let schedule = plans.schedule();
        if orders.plan.is_some()
            || schedule.cadence != Some(cadence)
            || !schedule.latest().is_planned()
        {
            plans.amend(data, plugin, now, |schedule| {
                let is_retimed = schedule.cadence.replace(cadence) != Some(cadence);
                is_retimed
                    | match orders.plan.clone() {
                        Some(plan) => schedule.adopt(plan, cadence, now),
                        None => schedule.share_among(proxies, now),
                    }
            });
        }
        Ok(())
    }

    fn fail(&mut self, error: &CallError) {
        if !std::mem::replace(&mut self.is_failing, true) {
            log::warn!(
                "tidegate: no gossip, so this proxy keeps to its part of the stake: {error}"
            );
        }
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

    /// Verifies a reply and sets the clock by it. Orders come with the endpoint's time of giving them.
    fn read(
        &mut self,
        plugin: &Plugin,
        ticket: &Ticket,
        reply: Result<&[u8], CallError>,
        now: Time,
    ) -> Result<Option<(Orders, Cadence, Time)>, CallError> {
        let keyring = plugin.membership.as_ref().and_then(|m| m.keyring.as_ref());
        let reply: ProxyReply = keyring
            .ok_or(CallError::NoKey)?
            .verify_reply::<ProxyCall>(reply?, ticket.receipt.clone())?;
        // A reply this slow says too little of when the epochs begin.
        if now - ticket.sent > reply.epoch_length / 2 {
            return Err(CallError::NoAnswer);
        }
        self.round_trip = now - ticket.sent;
        self.witness.saw(reply.instance, now);
        let former = self.cadence;
        let cadence = Cadence::measure(former, ticket.sent, reply.now, now, reply.epoch_length);
        self.cadence = Some(cadence);
        match reply.answer {
            Answer::Accepted(orders) => Ok(Some((orders, cadence, reply.now))),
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
    fn obey(&mut self, orders: &mut Orders, ticket: &Ticket, plugin: &Plugin, now: Time) {
        (self.unanswered, self.heard) = (0, now);
        self.counts
            .take_if(|counts| Some(counts.until) == ticket.counts);
        self.proposer
            .take_if(|proposer| Some(proposer.epoch()) == ticket.proposal);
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
            self.proposer = Proposer::new(view, plugin);
        }
    }
}
