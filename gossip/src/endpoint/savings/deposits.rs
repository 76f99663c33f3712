//! The savings' part in each epoch: who saves, what they deposit, and what the savings want.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::wire::{Collect, Exchange, ProxyCall, Spare};
use tidegate_protocol::{Class, PerClass, limits};

use super::Savings;
use super::account::CLUMP;
use super::savers::Pledge;
use crate::endpoint::Endpoint;
use crate::endpoint::clock::Clock;
use crate::endpoint::proxies::catalogs::Catalogs;

impl Endpoint {
    /// Takes what an accepted call brings for the savings. If the proxy is to save, it gives what
    /// to collect next.
    pub(in crate::endpoint) fn answer_saver(
        &mut self,
        call: &mut ProxyCall,
        clock: Clock,
    ) -> Option<Vec<Collect>> {
        let (catalogs, member) = (&self.catalogs, self.roster.member(call.proxy)?);
        if catalogs.leader().is_none() || !self.lifecycle.is_serving(clock.now) {
            return None;
        }
        let has_catalogs_config = member.catalog == call.config;
        let report = call.savings.take();
        let is_saving = report.as_ref().is_some_and(|report| report.is_saving);
        let pledge = call.planned.filter(|_| is_saving).map(|plan| Pledge {
            part: (member.plans.latest()).map_or(call.fallback, |it| it.shares.fallback),
            plan,
            catalog: member.catalog,
            has_catalogs_config,
        });
        let savings = &mut self.savings;
        savings.savers.check_in(call.proxy, pledge, clock);

        let report = report?;
        // A deposit that lingered in flight would be capacity beyond the burst.
        let is_prompt = (call.clock).is_some_and(|sent| clock.now.wall - sent < clock.length / 8);
        for (budget, amounts) in report.deposits.into_iter().filter(|_| is_prompt) {
            if let Some(account) = savings.account(budget, catalogs, clock) {
                account.deposit(amounts, clock);
            }
        }
        for (budget, waits) in report.waits {
            if let Some(account) = savings.accounts.get_mut(&budget) {
                account.figures.note_waits(waits, clock.now.steady);
            }
        }
        if let Some(handover) = report.handover
            && handover.to == Some(self.lifecycle.instance())
        {
            savings.inherit(call.proxy, handover, catalogs, clock);
        }
        let is_known = has_catalogs_config || savings.savers.is_in_rollout(call.proxy, clock);
        is_known.then(|| savings.collection(catalogs, clock))
    }

    /// Keeps an account for each budget in use, and drops an idle one's once it would be presumed full.
    pub(in crate::endpoint) fn review_savings(&mut self, clock: Clock) {
        let (savings, catalogs) = (&mut self.savings, &self.catalogs);
        savings.stamps.forget_old(clock);
        savings.savers.drop_lapsed(clock);
        for (budget, demand) in self.demands.iter_mut() {
            let is_shared = savings.savers.share(budget, catalogs) > Share::ratio(1, 2);
            let Some(account) = savings.account(budget, catalogs, clock) else {
                continue;
            };
            let listed = (catalogs.budget(budget)).filter(|_| is_shared && account.capacity() > 0);
            // Rate that is held back for clumps would then be lost.
            let of = |class| listed.filter(|_| !account.overflows_in_flood(class, clock));
            demand.carried = PerClass::from_fn(|c| of(c).map_or(0.0, |it| it.listing.burst as f32));
            // Past pulses must not keep the slices from following a flood from proxy to proxy.
            let pages = |c| (account.standing.is_flooding(c)).then_some(2.0 * CLUMP as f32);
            demand.proxy_clump = PerClass::from_fn(pages);
            if demand.rates().best_effort > Rate::ZERO || account.standing.is_in_use.best_effort {
                account.note_use(Class::BestEffort, clock.now.steady);
            }
            account.end_epoch(clock);
        }
        savings.accounts.retain(|&id, account| {
            let has_more =
                || savings.savers.presumed(id, catalogs, clock) < account.saved() / 100 * 99;
            catalogs.budget(id).is_some()
                && (self.demands.is_tracked(id) || account.has_room() || has_more())
        });
    }

    /// Tells each account how its classes stand, under the plans that are being sealed.
    pub(in crate::endpoint) fn plan_savings(&mut self, clock: Clock) {
        // An endpoint that has only just begun to serve has none yet, and would collect too late.
        for (budget, _) in self.demands.iter() {
            self.savings.account(budget, &self.catalogs, clock);
        }
        let is_flooded = |&id: &_| {
            let is_over = self.contention.of(id).is_over;
            (Class::ALL.into_iter()).any(|class| is_over[class] && self.is_dry(id, class, clock))
        };
        let flooded = Vec::from_iter(self.contention.budgets().filter(is_flooded));
        for (budget, account) in &mut self.savings.accounts {
            account.standing = self.contention.of(*budget);
            account.is_flooded = flooded.binary_search(budget).is_ok();
        }
        self.savings.collect = Default::default();
    }

    /// The savings to tell a peer of, in the budgets of any record of this region's in an `exchange`.
    pub(in crate::endpoint) fn spare(&self, exchange: &Exchange, clock: Clock) -> Vec<Spare> {
        let record = exchange.records.iter().find(|r| r.origin == self.region);
        let entries = record.iter().flat_map(|record| &record.entries);
        let spare = entries.filter_map(|entry| {
            let account = self.savings.accounts.get(&entry.budget)?;
            (account.capacity() > 0).then(|| account.spare(entry.budget, clock))
        });
        spare.collect()
    }
}

impl Savings {
    /// The budgets to bring deposits for. All the calls of one phase are told the same.
    fn collection(&mut self, catalogs: &Catalogs, clock: Clock) -> Vec<Collect> {
        let now = clock.now.steady;
        if now >= self.collect.1 + clock.length / 5 {
            self.collect = (self.with_room(catalogs, clock), now);
        }
        self.collect.0.clone()
    }

    /// The budgets whose savings have room. If there are too many, they take turns.
    fn with_room(&mut self, catalogs: &Catalogs, clock: Clock) -> Vec<Collect> {
        let now = clock.now.steady;
        let roomy = self.accounts.iter_mut().filter_map(|(&budget, account)| {
            let listed = catalogs.budget(budget)?;
            account.update(listed, self.savers.share(budget, catalogs), now);
            // Proxies that have just been told to save will have a part by their next call.
            let is_opening = account.capacity() == 0 && listed.saves();
            (account.has_room() || is_opening).then_some((budget, account))
        });
        let mut roomy: Vec<_> = roomy.collect();
        roomy.sort_by_key(|(_, account)| account.collected);
        let turns = roomy.into_iter().take(limits::ADVANCES);
        let collect = turns.map(|(budget, account)| {
            account.collected = now;
            let is_first = clock.is_within(2, account.opened);
            Collect { budget, is_first }
        });
        collect.collect()
    }
}
