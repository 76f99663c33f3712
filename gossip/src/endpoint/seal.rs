//! The two things that an endpoint seals in each epoch: its record, and its proxies' next plans.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::{Baseline, Rate};
use tidegate_protocol::wire::{Contest, Entry, Loan, Record, Report, View};
use tidegate_protocol::{BudgetId, PerClass, Phase, limits};

use super::Endpoint;
use super::catalog::{self, Catalog};
use super::ledger::{by_class, within};
use super::slices::{Draft, Portion};
use super::timetable::Clock;

impl Endpoint {
    /// Ends an epoch's counting and, if it `may_seal`, shelves the record for the mesh to send.
    pub(super) fn report(&mut self, clock: Clock, may_seal: bool) {
        self.ledger.close_view();
        self.roster.strike_off(clock);
        if let Some(config) = self.roster.leading_config(self.catalogs.leading(), clock) {
            self.catalogs.follow(config);
        }
        let catalog = self.catalogs.current();
        if let Some(catalog) = catalog {
            self.roster.fill_gaps(&mut self.accounts, clock);
            for (_, record) in self.mesh.records(clock) {
                self.accounts.heed(record, catalog, clock.now.steady);
            }
            self.accounts.tally(catalog, clock);
        }
        if may_seal {
            // With no proxy there is no allocator to lend, so the stake stays out of the pool.
            let able = catalog.filter(|_| self.roster.members().any(|m| m.is_in_touch(clock)));
            let record = Record {
                origin: self.region,
                epoch: clock.epoch,
                config: catalog.map(|catalog| catalog.config),
                weights: catalog.map(|catalog| catalog.weights),
                proxies: self.roster.len(),
                hears: self.mesh.hears(clock),
                entries: able.map_or_else(Vec::new, |catalog| self.entries(catalog, clock)),
            };
            self.mesh.shelf.file(record, clock.now.steady);
        }
    }

    /// Works out the next epoch's limits from the loans that have arrived, and slices them.
    pub(super) fn plan(&mut self, clock: Clock) {
        let Some(catalog) = self.catalogs.current() else {
            return;
        };
        let epoch = clock.epoch + 1;
        let view = self.view(catalog, clock);
        let totals = self.loaned_limits(catalog, clock);
        let contested: BTreeSet<BudgetId> = view.budgets.iter().map(|c| c.budget).collect();
        let portion = |budget: BudgetId| {
            let catalog::Entry { listing, stake } = catalog.budgets.get(&budget)?;
            let total = totals.get(&budget).unwrap_or(stake);
            let demand = self.accounts.demand(budget);
            let wanted = self.ledger.part(epoch, budget, self.region);
            let mut kept = *total.min(stake);
            if contested.contains(&budget) {
                kept = kept.min(demand.total());
            }
            Some(Portion {
                budget,
                stake: *stake,
                high_share: listing.high_share,
                limit: by_class(*total, wanted.unwrap_or(demand), listing.high_share),
                bridge: kept.scale(1, 2),
            })
        };

        let mut draft = Draft::new(&mut self.roster, clock);
        let mut sliced = draft.lopsided(|budget| Some(catalog.budgets.get(&budget)?.stake));
        sliced.extend(contested.iter().chain(totals.keys()));
        let mut limits = BTreeMap::new();
        for portion in sliced.iter().copied().filter_map(portion) {
            draft.follow_demand(portion);
            limits.insert(portion.budget, portion.limit);
        }
        for portion in draft
            .held()
            .difference(&sliced)
            .copied()
            .filter_map(portion)
        {
            draft.wind_down(portion);
        }
        draft.seal();
        self.ledger.settle(epoch, limits, view);
    }

    /// The region's limit in the epoch that is under way.
    pub(super) fn limit(
        &self,
        budget: BudgetId,
        of: &catalog::Entry,
        clock: Clock,
    ) -> PerClass<Rate> {
        let plain = || of.listing.high_share.cut(of.stake).into();
        self.ledger.limit(clock.epoch, budget).unwrap_or_else(plain)
    }

    fn entries(&self, catalog: &Catalog, clock: Clock) -> Vec<Entry> {
        let accounts = self.accounts.iter().filter(|&(budget, account)| {
            account.is_contested(clock) || self.accounts.shares_baseline(budget, account, clock)
        });
        let entries = accounts.filter_map(|(budget, account)| {
            let listed = catalog.budgets.get(&budget)?;
            Some(Entry {
                budget,
                busy: account.is_busy(clock),
                demand: account.demand(),
                limit: self.limit(budget, listed, clock),
                admitted: account.admitted,
                baseline: self.accounts.baseline(budget).map(Into::into),
                loans: self.loans_out(budget, listed.stake, clock),
            })
        });
        entries.collect()
    }

    /// The loan rule: a region lends only what it owns, and only what none of its proxies would
    /// take if this endpoint died the moment after.
    fn loans_out(&self, budget: BudgetId, stake: Rate, clock: Clock) -> Vec<Loan> {
        let epoch = clock.epoch + 1;
        match self.ledger.proposed(epoch, budget) {
            Some(proposed) if !clock.is_past(Phase::Plan) => within(
                &proposed.loans,
                stake - self.roster.holds(budget, stake, epoch),
            ),
            _ => Vec::new(),
        }
    }

    /// Stake − loans out + loans in, for each budget that has either in the next epoch.
    fn loaned_limits(&self, catalog: &Catalog, clock: Clock) -> BTreeMap<BudgetId, Rate> {
        let mut limits = BTreeMap::new();
        for (position, lender) in catalog.regions.iter().enumerate() {
            let is_own = lender.id == self.region;
            let record = self.mesh.shelf.get(lender.id, clock.epoch);
            let record = record.filter(|record| is_own || record.weights == Some(catalog.weights));
            for entry in record.iter().flat_map(|record| &record.entries) {
                let concerns_us = |loan: &Loan| is_own || loan.to == self.region;
                let listed = catalog.budgets.get(&entry.budget);
                let Some(listed) = listed.filter(|_| entry.loans.iter().any(concerns_us)) else {
                    continue;
                };
                let (lent, borrowed) = limits
                    .entry(entry.budget)
                    .or_insert((Rate::ZERO, listed.stake));
                if is_own {
                    *lent += entry.loans.iter().map(|loan| loan.rate).sum();
                } else {
                    let loans = within(&entry.loans, catalog.stakes(listed.listing.rate)[position]);
                    *borrowed += loans
                        .into_iter()
                        .filter(concerns_us)
                        .map(|loan| loan.rate)
                        .sum();
                }
            }
        }
        limits
            .into_iter()
            .map(|(id, (lent, had))| (id, had - lent))
            .collect()
    }

    /// The reports of the regions that hear this one and agree with it on the weights.
    ///
    /// None is over an epoch old, which also bounds how far behind a borrower's clock can be.
    fn view(&self, catalog: &Catalog, clock: Clock) -> View {
        let pools = |record: &&Record| {
            record.weights == Some(catalog.weights)
                && (record.origin == self.region || record.hearing(self.region).is_some())
        };
        let recent = |region: &catalog::Stakeholder| self.mesh.shelf.recent(region.id, clock.epoch);
        let records: Vec<&Record> = catalog
            .regions
            .iter()
            .filter_map(recent)
            .filter(pools)
            .collect();
        let own = records.iter().find(|record| record.origin == self.region);

        let contest = |own: &Entry| {
            let entries = || records.iter().map(|record| record.entry(own.budget));
            entries()
                .flatten()
                .any(|entry| entry.busy)
                .then(|| Contest {
                    budget: own.budget,
                    reports: entries().map(|entry| entry.map(report)).collect(),
                })
        };
        View {
            epoch: clock.epoch + 2,
            regions: records.iter().map(|record| record.origin).collect(),
            budgets: own
                .iter()
                .flat_map(|own| &own.entries)
                .filter_map(contest)
                .take(limits::REPORTS / catalog.regions.len().max(1))
                .collect(),
        }
    }
}

pub fn report(entry: &Entry) -> Report {
    let normal = entry
        .baseline
        .and_then(|learned| Baseline::from(learned).normal());
    Report {
        demand: entry.demand,
        normal: normal.map(Into::into),
    }
}
