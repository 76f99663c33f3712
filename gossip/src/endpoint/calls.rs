//! Answers a proxy's call, by passing each part of it to the part of the endpoint that it concerns.

use tidegate_protocol::status::State;
use tidegate_protocol::wire::{Answer, Orders, ProxyCall, ProxyRefusal, ProxyReply};
use tidegate_protocol::{Phase, Span};

use super::Endpoint;
use super::clock::Clock;
use super::proxies::plans::Plans;
use super::proxies::sealed::Sealed;

impl Endpoint {
    pub(super) fn answer(&mut self, call: ProxyCall, clock: Clock) -> ProxyReply {
        let answer = match self.take(call, clock) {
            Ok(orders) => Answer::Accepted(orders.into()),
            Err(answer) => answer,
        };
        if let Answer::Refused(refusal) = &answer {
            self.rejections.note_refused(refusal.clone(), clock);
        }
        ProxyReply {
            instance: self.lifecycle.instance(),
            now: clock.now.wall,
            epoch_length: clock.length,
            answer,
        }
    }

    fn take(&mut self, mut call: ProxyCall, clock: Clock) -> Result<Orders, Answer> {
        let (now, own) = (clock.now, self.lifecycle.instance());
        if !call.clock.is_some_and(|wall| clock.is_near(wall)) {
            return Err(Answer::Stale);
        }
        if call.region != self.peers.region {
            let region = self.settings.region.clone();
            return Err(Answer::Refused(ProxyRefusal::OtherRegion(region)));
        }
        self.proxies.roster.check_in(&call, now.steady)?;
        if call.is_last {
            self.proxies.roster.remove(call.proxy);
            return Ok(Orders::default());
        }
        if let Some(handover) = call.savings.as_ref().and_then(|it| it.handover.as_ref())
            && self.lifecycle.take_over(handover, clock)
        {
            // Call the peers now, since their savings cannot be asked for until they have reported them.
            self.peers.begin_round(Phase::Seal, clock);
        }
        self.lifecycle.consider(&call.sightings, now);
        let wants_page = self.proxies.take(&mut call, clock);
        if let Some(proposal) = call.proposal.take() {
            self.planner.loans.propose(call.config, proposal);
        }
        if let Some(report) = call.clients.take() {
            self.quotas.usage.count(call.proxy, &report, now.steady);
            self.heavy.file(call.proxy, report.heavy, now.steady);
        }
        let member = self.proxies.roster.member_mut(call.proxy);
        let plans = &mut member.ok_or(Answer::Stale)?.plans;
        let sealed = plans.latest().map(|plan| plan.epoch);
        match (call.planned).filter(|&p| Some(p) > sealed && p <= clock.epoch + 1) {
            Some(epoch) if self.lifecycle.has_inherited(epoch) => {
                plans.confirm(None, call.fallback);
            }
            // Another endpoint has been serving, and may have lent for as long as that plan's bridge.
            Some(epoch) => {
                *plans = Plans::unknown();
                self.lifecycle.wait_out(epoch, now);
            }
            None => {}
        }

        let state = self.lifecycle.state(now);
        let plan = plans.latest().filter(|plan| {
            state == State::Serving && plan.epoch >= clock.epoch && Some(plan.epoch) != call.planned
        });
        let mut orders = Orders {
            has_stepped_down: state == State::SteppedDown,
            plan: plan.map(Sealed::to_plan),
            view: self.planner.loans.assign(call.proxy, call.config, clock),
            wants_page,
            proxies: self.proxies.roster.len() + self.proxies.unserved as u32,
            call_in: call_in(state, clock),
            ..Orders::default()
        };
        if self.lifecycle.is_serving(now) {
            let (savings, proxies) = (&mut self.savings, &self.proxies);
            orders.collect = savings.take_deposits(&mut call, own, proxies, clock);
            orders.handover = savings.hand_over(call.proxy, &self.lifecycle, proxies, clock);
        }
        Ok(orders)
    }
}

fn call_in(state: State, clock: Clock) -> Span {
    match state {
        // The next call may be balanced to the endpoint that does serve.
        State::SteppedDown => clock.length / 10,
        _ => Phase::Plan.after(clock.now.wall, clock.length) - clock.now.wall,
    }
}
