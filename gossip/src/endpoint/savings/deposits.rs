//! The savings' part in each epoch: who saves, what they deposit, and what the savings want.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::wire::{Collect, Instance, ProxyCall, Record, Spare};
use tidegate_protocol::{Class, PerClass, limits};

use super::account::CLUMP;
use super::savers::SaverReport;
use super::{Context, Savings};
use crate::endpoint::clock::Clock;
use crate::endpoint::contention::Contention;
use crate::endpoint::proxies::Proxies;
use crate::endpoint::proxies::catalog::Listed;
use crate::endpoint::proxies::catalogs::Catalogs;
use crate::endpoint::proxies::demand::Demands;

impl Savings {
    /// Takes what an accepted call brings for the savings of this endpoint, which is `own`. If the
    /// proxy is to save, it gives what to collect next.
    pub fn take_deposits(
        &mut self,
        call: &mut ProxyCall,
        own: Instance,
        proxies: &Proxies,
        clock: Clock,
    ) -> Option<Vec<Collect>> {
        let (catalogs, member) = (&proxies.catalogs, proxies.roster.member(call.proxy)?);
        catalogs.leader()?;
        let has_catalogs_config = member.catalog == call.config;
        let report = call.savings.take();
        let is_saving = report.as_ref().is_some_and(|report| report.is_saving);
        let saving = call.planned.filter(|_| is_saving).map(|plan| SaverReport {
            part: (member.plans.latest()).map_or(call.fallback, |it| it.shares.fallback),
            plan,
            catalog: member.catalog,
            has_catalogs_config,
        });
        self.savers.check_in(call.proxy, saving, clock);

        let report = report?;
        // A deposit that lingered in flight would be capacity beyond the burst.
        let is_prompt = (call.clock).is_some_and(|sent| clock.now.wall - sent < clock.length / 8);
        for (budget, amounts) in report.deposits.into_iter().filter(|_| is_prompt) {
            if let Some(account) = self.account(budget, catalogs, clock) {
                account.deposit(amounts, clock);
            }
        }
        for (budget, waits) in report.waits {
            if let Some(account) = self.accounts.get_mut(&budget) {
                account.figures.note_waits(waits, clock.now.steady);
            }
        }
        if let Some(handover) = report.handover
            && handover.to == Some(own)
        {
            self.inherit(call.proxy, handover, catalogs, clock);
        }
        let is_known = has_catalogs_config || self.savers.is_in_rollout(call.proxy, clock);
        is_known.then(|| self.collection(catalogs, clock))
    }

    /// Keeps an account for each budget in use, and drops an idle one's once it would be presumed full.
    pub fn end_epoch(&mut self, demands: &mut Demands, catalogs: &Catalogs, clock: Clock) {
        self.stamps.forget_old(clock);
        self.savers.drop_lapsed(clock);
        for (budget, demand) in demands.iter_mut() {
            let is_shared = self.savers.share(budget, catalogs) > Share::ratio(1, 2);
            let Some(account) = self.account(budget, catalogs, clock) else {
                continue;
            };
            let listed = (catalogs.budget(budget)).filter(|_| is_shared && account.capacity() > 0);
            // Where full savings overflow in a flood, rate that is kept for clumps would be lost.
            let of = |class| listed.filter(|_| !account.overflows_in_flood(class, clock));
            demand.carried = PerClass::from_fn(|c| of(c).map_or(0.0, |it| it.listing.burst as f32));
            // Past pulses must not keep the slices from following a flood from proxy to proxy.
            let page = CLUMP as f32 * catalogs.budget(budget).map_or(1.0, Listed::per_request);
            let pages = |c| (account.standing.is_flooding(c)).then_some(2.0 * page);
            demand.proxy_clump = PerClass::from_fn(pages);
            if demand.rates().best_effort > Rate::ZERO || account.standing.is_in_use.best_effort {
                account.note_use(Class::BestEffort, clock.now.steady);
            }
            account.end_epoch(clock);
            let owing =
                Class::ALL.map(|class| (account.debt[class] > 0).then_some((budget, class)));
            self.wanted.extend(owing.into_iter().flatten());
        }
        self.accounts.retain(|&id, account| {
            let has_more =
                || self.savers.presumed(id, catalogs, clock) < account.saved() / 100 * 99;
            catalogs.budget(id).is_some()
                && (demands.is_tracked(id) || account.has_room() || has_more())
        });
    }

    /// Tells each account how its classes stand, under the plans that are being sealed.
    pub fn note_standings(&mut self, contention: &Contention, context: Context<'_>) {
        let Context { proxies, clock, .. } = context;
        // Open the accounts now, or an endpoint that has just begun to serve would collect an epoch late.
        for (budget, _) in proxies.demands.iter() {
            self.account(budget, &proxies.catalogs, clock);
        }
        let is_flooded = |&id: &_| {
            let is_over = contention.of(id).is_over;
            (Class::ALL.into_iter()).any(|class| is_over[class] && self.is_dry(id, class, context))
        };
        let flooded = Vec::from_iter(contention.budgets().filter(is_flooded));
        for (budget, account) in &mut self.accounts {
            account.standing = contention.of(*budget);
            account.is_flooded = flooded.binary_search(budget).is_ok();
        }
        self.collect = Default::default();
    }

    /// The savings to tell a peer of, with this region's `record`.
    pub fn spare(&self, record: &Record, clock: Clock) -> Vec<Spare> {
        let spare = record.entries.iter().filter_map(|entry| {
            let account = self.accounts.get(&entry.budget)?;
            (account.capacity() > 0).then(|| account.spare(entry.budget, clock))
        });
        spare.collect()
    }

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
