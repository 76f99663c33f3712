//! Answers a proxy's call.

use tidegate_protocol::status::State;
use tidegate_protocol::wire::{Answer, Orders, ProxyCall, ProxyRefusal, ProxyReply};
use tidegate_protocol::{Phase, Span};

use super::plans::Plans;
use super::roster::Rebuff;
use super::sealed::Sealed;
use crate::endpoint::Endpoint;
use crate::endpoint::clock::Clock;
use crate::endpoint::problems::TurnedAway;

impl Endpoint {
    pub(in crate::endpoint) fn answer(&mut self, mut call: ProxyCall, clock: Clock) -> ProxyReply {
        let answer = match self.take(&mut call, clock) {
            Ok(orders) => Answer::Accepted(Box::new(Orders {
                collect: self.answer_saver(&mut call, clock),
                handover: self.hand_over(call.proxy, clock),
                debts: self.answer_clients(&mut call, clock),
                ..orders
            })),
            Err(Rebuff::Replay) => Answer::Stale,
            Err(Rebuff::Refused(refusal)) => {
                self.turned_away = Some((TurnedAway::Refused(refusal.clone()), clock.now.steady));
                Answer::Refused(refusal)
            }
        };
        ProxyReply {
            instance: self.lifecycle.instance(),
            now: clock.now.wall,
            epoch_length: clock.length,
            answer,
        }
    }

    fn take(&mut self, call: &mut ProxyCall, clock: Clock) -> Result<Orders, Rebuff> {
        let now = clock.now;
        if !call.clock.is_some_and(|wall| clock.is_near(wall)) {
            return Err(Rebuff::Replay);
        }
        if call.region != self.region {
            let own = self.settings.region.clone();
            return Err(Rebuff::Refused(ProxyRefusal::OtherRegion(own)));
        }
        self.roster.check_in(call, now.steady)?;
        if call.is_last {
            self.roster.remove(call.proxy);
            return Ok(Orders::default());
        }
        self.take_over(call, clock);
        self.lifecycle.consider(&call.sightings, now);
        if let Some(page) = call.page.take()
            && (self.catalogs).receive(call.config, page, self.region, now.steady)
        {
            self.catalogs.review(&mut self.roster, clock);
        }
        let proxies = self.roster.len();
        let member = self.roster.member_mut(call.proxy).ok_or(Rebuff::Replay)?;
        let wants_page = self.catalogs.ask(member, clock);
        member.catalog = self.catalogs.seat(member);
        if let (Some(counts), Some(_)) = (&call.counts, self.catalogs.leader()) {
            member.count(counts, &self.catalogs, &mut self.demands, clock);
        }
        if let Some(proposal) = call.proposal.take() {
            self.loans.propose(call.config, proposal);
        }
        let sealed = member.plans.latest().map(|plan| plan.epoch);
        match (call.planned).filter(|&p| Some(p) > sealed && p <= clock.epoch + 1) {
            Some(epoch) if self.lifecycle.has_inherited(epoch) => {
                member.plans.confirm(None, call.fallback);
            }
            // Another endpoint has been serving, and may have lent for as long as that plan's bridge.
            Some(epoch) => {
                member.plans = Plans::unknown();
                self.lifecycle.wait_out(epoch, now);
            }
            None => {}
        }

        let state = self.lifecycle.state(now);
        let plan = member.plans.latest().filter(|plan| {
            state == State::Serving && plan.epoch >= clock.epoch && Some(plan.epoch) != call.planned
        });
        Ok(Orders {
            has_stepped_down: state == State::SteppedDown,
            plan: plan.map(Sealed::to_plan),
            view: self.loans.assign(call.proxy, call.config, clock),
            wants_page,
            proxies,
            call_in: call_in(state, clock),
            ..Orders::default()
        })
    }
}

fn call_in(state: State, clock: Clock) -> Span {
    match state {
        // The next call may be balanced to the endpoint that does serve.
        State::SteppedDown => clock.length / 10,
        _ => Phase::Plan.after(clock.now.wall, clock.length) - clock.now.wall,
    }
}
