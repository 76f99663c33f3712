//! Passes the savings from an endpoint that is told to stop to the next, by way of the proxies.
//!
//! Each proxy gets its part with the last plans, and brings it to the first other endpoint that
//! answers. The last of them also brings word that those plans were the last, so there is no need
//! to wait.

use tidegate_protocol::wire::{Handover, ProxyId};
use tidegate_protocol::{Phase, Span, limits};

use super::Savings;
use crate::endpoint::clock::Clock;
use crate::endpoint::lifecycle::Lifecycle;
use crate::endpoint::proxies::Proxies;
use crate::endpoint::proxies::catalogs::Catalogs;
use crate::endpoint::proxies::roster::Roster;

impl Savings {
    /// How many proxies are yet to get their parts.
    pub fn recipients(&self, roster: &Roster, clock: Clock) -> usize {
        let waiting = roster
            .iter()
            .filter(|(id, _)| !self.handed_over.contains(id));
        waiting.filter(|(_, it)| it.is_in_touch(clock)).count()
    }

    /// A proxy's part, if the last plans are sealed and it has yet to get that.
    pub fn hand_over(
        &mut self,
        proxy: ProxyId,
        lifecycle: &Lifecycle,
        proxies: &Proxies,
        clock: Clock,
    ) -> Option<Handover> {
        let last_plan = lifecycle.last_plan()?;
        let is_due = clock.epoch + 1 == last_plan && clock.is_past(Phase::Plan);
        let recipients = self.recipients(&proxies.roster, clock);
        if !is_due || !self.handed_over.insert(proxy) {
            return None;
        }
        let most = limits::REPORTS / proxies.roster.len().max(1) as usize;
        let renamed = proxies.catalogs.last_rename();
        // A budget that is left out would be presumed to have been idle.
        let since = (self.savers.since(proxy)).filter(|_| self.accounts.len() <= most);
        let is_last = recipients == 1 && !std::mem::replace(&mut self.has_left, true);
        let parts = self.accounts.iter_mut().take(most);
        Some(Handover {
            from: lifecycle.instance(),
            to: None,
            last_plan: is_last.then_some(last_plan),
            savings: parts
                .map(|(&id, it)| (id, it.withdraw(recipients)))
                .collect(),
            saved_for: since.map_or(Span::ZERO, |since| clock.now.steady - since.max(renamed)),
        })
    }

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
