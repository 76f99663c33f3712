//! The savings' part in each epoch: who saves, what they deposit, and which budgets are flooded.

use std::collections::BTreeMap;

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::wire::{
    Collect, Exchange, Orders, ProxyCall, SavingsOrders, SavingsReport, Spare,
};
use tidegate_protocol::{Class, Time, limits};

use super::Savings;
use super::flood::{Flood, Pressure};
use super::givers::Outlook;
use super::savers::Pledge;
use crate::endpoint::Endpoint;
use crate::endpoint::clock::Clock;
use crate::endpoint::proxies::catalogs::Catalogs;

impl Endpoint {
    /// Takes what came with a call that has been accepted with `orders`, and says what is to go with those.
    pub(in crate::endpoint) fn answer_saver(
        &mut self,
        call: &ProxyCall,
        report: Option<SavingsReport>,
        orders: &Orders,
        clock: Clock,
    ) -> Option<SavingsOrders> {
        let (catalogs, member) = (&self.catalogs, self.roster.member(call.proxy)?);
        if !catalogs.has_details() || !self.lifecycle.is_serving(clock.now) {
            return None;
        }
        let has_catalogs_config = member.catalog == call.config;
        let is_saving = report.as_ref().is_some_and(|report| report.is_saving);
        let pledge = (member.plans.latest().zip(call.planned))
            .filter(|_| is_saving)
            .map(|(latest, plan)| Pledge {
                part: latest.shares.fallback,
                plan,
                catalog: member.catalog,
                has_catalogs_config,
            });
        let savings = &mut self.savings;
        savings.savers.check_in(call.proxy, pledge, clock);

        let report = report?;
        // A deposit that lingered in flight would be capacity beyond the burst.
        let is_prompt = call
            .clock
            .is_some_and(|sent| clock.now.wall - sent < clock.length / 8);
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
        (has_catalogs_config || savings.savers.is_in_rollout(call.proxy, clock)).then(|| {
            SavingsOrders {
                flooded: orders
                    .plan
                    .as_ref()
                    .map_or_else(Vec::new, |_| savings.flooded.clone()),
                collect: savings.collection(catalogs, clock),
                refunds: savings.savers.take_refunds(call.proxy, clock),
            }
        })
    }

    /// Keeps an account for each budget in use, and drops those of idle ones once they are full.
    pub(in crate::endpoint) fn review_savings(&mut self, clock: Clock) {
        let (savings, catalogs) = (&mut self.savings, &self.catalogs);
        savings.stamps.forget_old(clock);
        for (budget, demand) in self.demands.iter_mut() {
            let is_shared = savings.savers.share(budget, catalogs) > Share::ratio(1, 2);
            let Some(account) = savings.account(budget, catalogs, clock) else {
                continue;
            };
            demand.has_savings = is_shared && account.capacity() > 0 && !account.flood.is_near();
            if demand.rates().best_effort > Rate::ZERO {
                account.note_use(Class::BestEffort, clock.now.steady);
            }
        }
        savings.accounts.retain(|&id, account| {
            catalogs.budget(id).is_some() && (self.demands.is_tracked(id) || account.has_room())
        });
    }

    /// Decides which budgets save under the plans that are being sealed.
    pub(in crate::endpoint) fn plan_savings(&mut self, clock: Clock) {
        let catalogs = &self.catalogs;
        // No record names a budget that is not pooled, but it can be flooded all the same.
        let unpooled = (self.demands.iter())
            .filter(|&(id, demand)| demand.is_busy(clock) && !catalogs.pools(id));
        let unpooled: BTreeMap<_, _> = unpooled
            .map(|(id, demand)| (id, self.entry(id, demand, clock)))
            .collect();
        let (savings, peers) = (&mut self.savings, &self.peers);
        savings.savers.drop_lapsed(clock);
        let own = peers.records.recent(self.region, clock.epoch);
        let records: Vec<_> = (peers.records(clock).map(|(_, record)| record))
            .chain(own)
            .collect();
        let mut emptied = Vec::new();
        for (&budget, account) in &mut savings.accounts {
            let is_busy = own.is_some_and(|own| own.entry(budget).is_some());
            let pressure = if is_busy {
                let entries = records.iter().filter_map(|record| record.entry(budget));
                Pressure::of(entries, clock.length)
            } else {
                Pressure::of(unpooled.get(&budget).into_iter().flatten(), clock.length)
            };
            let is_dry = |class| {
                let prospects = savings
                    .givers
                    .prospects((budget, class), catalogs, peers, clock);
                let Outlook { spare, most, .. } = Outlook::of(account, class, &prospects, clock);
                spare <= most / 4
            };
            let next = if self.curbs.involve(budget) {
                Flood::Settled(0)
            } else {
                (account.flood).next(pressure, || Class::ALL.into_iter().any(is_dry))
            };
            if account.flood == Flood::default() {
                account.calm = clock.now.steady;
            }
            if next.is_on() && !account.flood.is_on() {
                if emptied.len() == limits::ADVANCES {
                    continue;
                }
                emptied.push((budget, account.empty()));
            }
            account.flood = next;
        }
        savings.savers.refund(&emptied, catalogs, clock.epoch + 1);
        let flooded = savings.accounts.iter().filter(|(_, a)| a.flood.is_on());
        savings.flooded = flooded.map(|(&budget, _)| budget).collect();
        savings.collect = Default::default();
    }

    /// The savings to tell a peer of, in the budgets of any record of this region's in an `exchange`.
    pub(in crate::endpoint) fn spare(&self, exchange: &Exchange, clock: Clock) -> Vec<Spare> {
        let record = exchange.records.iter().find(|r| r.origin == self.region);
        let entries = record.iter().flat_map(|record| &record.entries);
        let spare = entries.filter_map(|entry| {
            let account = self.savings.accounts.get(&entry.budget)?;
            (!account.flood.is_on() && account.capacity() > 0)
                .then(|| account.spare(entry.budget, clock))
        });
        spare.collect()
    }
}

impl Savings {
    /// The budgets to bring deposits for. All the calls of one phase are told the same.
    fn collection(&mut self, catalogs: &Catalogs, clock: Clock) -> Vec<Collect> {
        let now = clock.now.steady;
        if now >= self.collect.1 + clock.length / 5 {
            self.collect = (self.with_room(catalogs, now), now);
        }
        self.collect.0.clone()
    }

    /// The budgets whose savings have room. If there are too many, they take turns.
    fn with_room(&mut self, catalogs: &Catalogs, now: Time) -> Vec<Collect> {
        let roomy = self.accounts.iter_mut().filter_map(|(&budget, account)| {
            let listed = catalogs.budget(budget)?;
            account.update(listed, self.savers.share(budget, catalogs), now);
            // Proxies that have just been told to save will have a part by their next call.
            let is_opening =
                account.capacity() == 0 && !account.flood.is_settled() && listed.saves();
            (account.has_room() || is_opening).then_some((budget, account))
        });
        let mut roomy: Vec<_> = roomy.collect();
        roomy.sort_by_key(|(_, account)| account.collected);
        let turns = roomy.into_iter().take(limits::ADVANCES);
        let collect = turns.map(|(budget, account)| {
            account.collected = now;
            let is_short = Class::ALL.into_iter().any(|class| account.is_short(class));
            Collect { budget, is_short }
        });
        collect.collect()
    }
}
