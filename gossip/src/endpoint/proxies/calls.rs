//! Answers a proxy's call.

use tidegate_protocol::status::State;
use tidegate_protocol::wire::{
    Answer, Extended, Orders, ProxyCall, ProxyRefusal, SavingCall, SavingsOrders,
};
use tidegate_protocol::{Phase, Span};

use super::roster::Rebuff;
use crate::endpoint::Endpoint;
use crate::endpoint::clock::Clock;
use crate::endpoint::problems::TurnedAway;

impl Endpoint {
    pub(in crate::endpoint) fn answer(
        &mut self,
        call: SavingCall,
        clock: Clock,
    ) -> (Answer, Option<SavingsOrders>) {
        let Extended {
            message: mut call,
            extension: report,
        } = call;
        if !call.clock.is_some_and(|wall| clock.is_near(wall)) {
            return (Answer::Stale, None);
        }
        match self.take(&mut call, report.as_ref().map(|r| &*r.bursts), clock) {
            Ok(orders) => {
                let savings = self.answer_saver(&call, report, &orders, clock);
                (Answer::Accepted(orders), savings)
            }
            Err(Rebuff::Replay) => (Answer::Stale, None),
            Err(Rebuff::Refused(refusal)) => {
                self.turned_away = Some((TurnedAway::Refused(refusal.clone()), clock.now.steady));
                (Answer::Refused(refusal), None)
            }
        }
    }

    fn take(
        &mut self,
        call: &mut ProxyCall,
        bursts: Option<&[u64]>,
        clock: Clock,
    ) -> Result<Orders, Rebuff> {
        if call.region != self.region {
            let own = self.settings.region.clone();
            return Err(Rebuff::Refused(ProxyRefusal::OtherRegion(own)));
        }
        let now = clock.now;
        let member = self.roster.check_in(call, now.steady)?;
        self.lifecycle.consider(&call.sightings, now);
        if self.catalogs.leading().is_none() {
            self.catalogs.follow(call.config);
        }
        if let Some(page) = call.page.take() {
            self.catalogs
                .receive(call.config, page, bursts.unwrap_or_default(), self.region);
        }
        let catalog = self.catalogs.current();
        if let (Some(counts), Some(catalog)) = (&call.counts, catalog) {
            member.count(counts, catalog, &mut self.demands, clock);
        }
        if let Some(proposal) = call.proposal.take() {
            self.loans.propose(proposal);
        }

        let state = self.lifecycle.state(now);
        let plan = member.plans.latest().filter(|plan| {
            state == State::Serving && plan.epoch >= clock.epoch && Some(plan.epoch) != call.planned
        });
        // Only a proxy with the catalog's stakes can work out loans that are within them.
        let can_allocate = catalog.is_some_and(|catalog| catalog.config == call.config);
        Ok(Orders {
            plan: plan.cloned(),
            view: can_allocate
                .then(|| self.loans.assign(call.proxy, clock))
                .flatten(),
            wants_page: self.catalogs.ask(
                call.config,
                bursts.is_some(),
                now.steady,
                clock.length / 10,
            ),
            proxies: self.roster.len(),
            call_in: call_in(state, clock),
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
