//! The region's record: its demand in one epoch, and its loans for the next.

use std::collections::BTreeSet;

use tidegate_allocator::Rate;
use tidegate_protocol::wire::{Entry, Loan, Outcomes, Record};
use tidegate_protocol::{BudgetId, Digest, PerClass, Phase, limits};

use super::Planner;
use super::loans::within;
use crate::endpoint::clock::Clock;
use crate::endpoint::peers::exchange::Peers;
use crate::endpoint::proxies::Proxies;
use crate::endpoint::proxies::demand::Demand;
use crate::endpoint::savings::Savings;

impl Planner {
    pub fn record(
        &self,
        proxies: &Proxies,
        peers: &Peers,
        savings: &Savings,
        clock: Clock,
    ) -> Record {
        let (catalogs, demands) = (&proxies.catalogs, &proxies.demands);
        // With no proxy there is no allocator to lend, so the stake stays out of the pool.
        let members = proxies.roster.members().filter(|it| it.is_in_touch(clock));
        let running: BTreeSet<Digest> = members.map(|member| member.catalog).collect();
        // However quiet a budget is, its demand counts when one above it is to be shared out.
        let has_nesting = catalogs.have_nesting();
        let counts_above = |budget, demand: &Demand| {
            let mut above = catalogs.chain(budget).skip(1);
            demand.rates().total() > Rate::ZERO
                && above.any(|(id, _)| self.contention.of(id).was_over != PerClass::default())
        };
        let named = demands.iter().filter(|&(budget, demand)| {
            (demand.is_contested(clock)
                || demands.shares_baseline(budget, demand, clock)
                || proxies.origins.report(budget).is_some()
                || has_nesting && counts_above(budget, demand))
                && proxies.pools(budget)
                && running.iter().any(|&config| catalogs.has(config, budget))
        });
        let entries = named.filter_map(|it| self.entry(it, proxies, savings, clock));
        Record {
            origin: self.region,
            epoch: clock.epoch,
            config: catalogs.leader().map(|catalog| catalog.config),
            weights: catalogs.leader().map(|catalog| catalog.weights),
            proxies: proxies.roster.len(),
            hears: peers.hears(clock),
            entries: entries.take(limits::BUDGETS).collect(),
            outcomes: Outcomes::default(),
        }
    }

    pub fn entry(
        &self,
        (budget, demand): (BudgetId, &Demand),
        proxies: &Proxies,
        savings: &Savings,
        clock: Clock,
    ) -> Option<Entry> {
        let listed = proxies.catalogs.budget(budget)?;
        let plain = || listed.listing.high_share.cut(listed.stake).into();
        Some(Entry {
            budget,
            busy: demand.is_busy(clock),
            demand: demand.rates(),
            refill: savings.refill_wanted(budget),
            limit: self.loans.limit(clock.epoch, budget).unwrap_or_else(plain),
            admitted: demand.admitted,
            baseline: proxies.demands.baseline(budget).map(Into::into),
            loans: self.loans_out(budget, proxies, clock),
            origin: proxies.origins.report(budget).map(Box::new),
        })
    }

    /// A region lends only what it owns, and only what none of its proxies would
    /// take if this endpoint died the moment after.
    fn loans_out(&self, budget: BudgetId, proxies: &Proxies, clock: Clock) -> Vec<Loan> {
        let epoch = clock.epoch + 1;
        match self.loans.proposed(epoch, budget) {
            Some(proposed) if !clock.is_past(Phase::Plan) => {
                let held = proxies.roster.holds(budget, &proxies.catalogs, epoch);
                let owned = self.holding(self.region, budget, epoch, proxies);
                within(&proposed.loans, owned - held)
            }
            _ => Vec::new(),
        }
    }
}
