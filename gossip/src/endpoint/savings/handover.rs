//! Passes the savings from an endpoint that is told to stop to the next, by way of the proxies.
//!
//! Each proxy gets its part with the last plans, and brings it to the first other endpoint that
//! answers. The last of them also brings word that those plans were the last, so there is no need to wait.

use tidegate_protocol::wire::{Handover, ProxyCall, ProxyId};
use tidegate_protocol::{Phase, Span, limits};

use super::Savings;
use crate::endpoint::Endpoint;
use crate::endpoint::clock::Clock;
use crate::endpoint::proxies::catalogs::Catalogs;

impl Endpoint {
    /// How many proxies are yet to get their parts.
    pub(in crate::endpoint) fn heirs(&self, clock: Clock) -> usize {
        let waiting = (self.roster.members()).filter(|it| !it.has_handover);
        waiting.filter(|member| member.is_in_touch(clock)).count()
    }

    /// A proxy's part, if the last plans are sealed and it has yet to get that.
    pub(in crate::endpoint) fn hand_over(
        &mut self,
        proxy: ProxyId,
        clock: Clock,
    ) -> Option<Handover> {
        let last_plan = self.lifecycle.last_plan()?;
        let is_due = clock.epoch + 1 == last_plan && clock.is_past(Phase::Plan);
        if !is_due || !self.lifecycle.is_serving(clock.now) {
            return None;
        }
        let heirs = self.heirs(clock);
        let most = limits::REPORTS / self.roster.len().max(1) as usize;
        let member = self.roster.member_mut(proxy)?;
        if std::mem::replace(&mut member.has_handover, true) {
            return None;
        }
        let (savings, renamed) = (&mut self.savings, self.catalogs.last_rename());
        // A budget that is left out would be presumed to have been idle.
        let since = (savings.savers.since(proxy)).filter(|_| savings.accounts.len() <= most);
        let is_last = heirs == 1 && !std::mem::replace(&mut savings.has_left, true);
        let parts = savings.accounts.iter_mut().take(most);
        Some(Handover {
            from: self.lifecycle.instance(),
            to: None,
            last_plan: is_last.then_some(last_plan),
            savings: parts.map(|(&id, it)| (id, it.withdraw(heirs))).collect(),
            saved_for: since.map_or(Span::ZERO, |since| clock.now.steady - since.max(renamed)),
        })
    }

    /// Begins to serve, if a call brings word that the endpoint before has stopped.
    pub(in crate::endpoint) fn take_over(&mut self, call: &ProxyCall, clock: Clock) {
        if let Some(handover) = call.savings.as_ref().and_then(|it| it.handover.as_ref())
            && let Some(last_plan) = handover.last_plan
            && handover.to == Some(self.lifecycle.instance())
            && self.lifecycle.take_over(handover.from, last_plan, clock)
        {
            // Its peers' savings are of no use until it has heard of them.
            self.peers.begin_round(Phase::Seal, clock);
        }
    }
}

impl Savings {
    /// Takes what a proxy has brought, once.
    pub(super) fn inherit(
        &mut self,
        proxy: ProxyId,
        handover: Handover,
        catalogs: &Catalogs,
        clock: Clock,
    ) {
        if self.savers.has_inherited(proxy) {
            return;
        }
        for (budget, amounts) in handover.savings {
            if let Some(account) = self.account(budget, catalogs, clock) {
                account.deposit(amounts, clock);
            }
        }
        self.savers.inherit(proxy, handover.saved_for);
    }
}
