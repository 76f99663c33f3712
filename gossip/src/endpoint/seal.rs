//! The two things that an endpoint seals in each epoch: its record, and its proxies' next plans.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::{Baseline, Rate};
use tidegate_protocol::wire::{Contest, Entry, Loan, Record, Report, View};
use tidegate_protocol::{BudgetId, PerClass, Phase, limits};

use super::Endpoint;
use super::clock::Clock;
use super::peers::loans::within;
use super::proxies::catalog::{Catalog, Listed, Stakeholder};
use super::proxies::slices::{Draft, Portion, by_class};

impl Endpoint {
    /// Ends an epoch's counting and, if it `may_seal`, files the record that is to be sent.
    pub(super) fn report(&mut self, clock: Clock, may_seal: bool) {
        self.loans.close_view();
        self.roster.strike_off(clock);
        if let Some(config) = self.roster.leading_config(self.catalogs.leading(), clock) {
            self.catalogs.follow(config);
        }
        let catalog = self.catalogs.current();
        if let Some(catalog) = catalog {
            self.roster.fill_gaps(&mut self.demands, clock);
            for (_, record) in self.peers.records(clock) {
                self.demands.heed(record, catalog, clock.now.steady);
            }
            self.demands.end_epoch(catalog, clock);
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
                hears: self.peers.hears(clock),
                entries: able.map_or_else(Vec::new, |catalog| self.entries(catalog, clock)),
            };
            self.peers.records.file(record, clock.now.steady);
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
            let Listed { listing, stake, .. } = catalog.budgets.get(&budget)?;
            let total = totals.get(&budget).unwrap_or(stake);
            let demand = self.demands.of(budget);
            let wanted = self.loans.part(epoch, budget, self.region);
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
                is_flooded: self.savings.is_flooded(budget),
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
        self.loans.settle(epoch, limits, view);
    }

    /// The region's limit in the epoch that is under way.
    pub(super) fn limit(&self, budget: BudgetId, of: &Listed, clock: Clock) -> PerClass<Rate> {
        let plain = || of.listing.high_share.cut(of.stake).into();
        self.loans.limit(clock.epoch, budget).unwrap_or_else(plain)
    }

    fn entries(&self, catalog: &Catalog, clock: Clock) -> Vec<Entry> {
        let demands = self.demands.iter().filter(|&(budget, demand)| {
            demand.is_contested(clock) || self.demands.shares_baseline(budget, demand, clock)
        });
        let entries = demands.filter_map(|(budget, demand)| {
            let listed = catalog.budgets.get(&budget)?;
            Some(Entry {
                budget,
                busy: demand.is_busy(clock),
                demand: demand.rates(),
                limit: self.limit(budget, listed, clock),
                admitted: demand.admitted,
                baseline: self.demands.baseline(budget).map(Into::into),
                loans: self.loans_out(budget, listed.stake, clock),
            })
        });
        entries.collect()
    }

    /// The loan rule: a region lends only what it owns, and only what none of its proxies would
    /// take if this endpoint died the moment after.
    fn loans_out(&self, budget: BudgetId, stake: Rate, clock: Clock) -> Vec<Loan> {
        let epoch = clock.epoch + 1;
        match self.loans.proposed(epoch, budget) {
            Some(proposed) if !clock.is_past(Phase::Plan) => within(
                &proposed.loans,
                stake - self.roster.holds(budget, stake, epoch),
            ),
            _ => Vec::new(),
        }
    }

    /// Stake − loans out + loans in, for each budget that has either in the next epoch.
    fn loaned_limits(&self, catalog: &Catalog, clock: Clock) -> BTreeMap<BudgetId, Rate> {
        let mut loans = BTreeMap::<BudgetId, Vec<(usize, &[Loan])>>::new();
        for (position, lender) in catalog.regions.iter().enumerate() {
            let is_own = lender.id == self.region;
            let record = self.peers.records.get(lender.id, clock.epoch);
            let record = record.filter(|record| is_own || record.weights == Some(catalog.weights));
            for entry in record.iter().flat_map(|record| &record.entries) {
                if (entry.loans.iter()).any(|loan| is_own || loan.to == self.region) {
                    let lenders = loans.entry(entry.budget).or_default();
                    lenders.push((position, &entry.loans));
                }
            }
        }
        let limit = |(budget, lenders): (BudgetId, Vec<(usize, &[Loan])>)| {
            let listed = catalog.budgets.get(&budget)?;
            let stakes = catalog.stakes(listed.listing.rate);
            let (mut lent, mut borrowed) = (Rate::ZERO, Rate::ZERO);
            for (lender, loans) in lenders {
                if catalog.regions[lender].id == self.region {
                    lent += loans.iter().map(|loan| loan.rate).sum();
                } else {
                    let owned = within(loans, stakes[lender]).into_iter();
                    let ours = owned.filter(|loan| loan.to == self.region);
                    borrowed += ours.map(|loan| loan.rate).sum();
                }
            }
            Some((budget, listed.stake + borrowed - lent))
        };
        loans.into_iter().filter_map(limit).collect()
    }

    /// The reports of the regions that hear this one and agree with it on the weights.
    ///
    /// None is over an epoch old, which also bounds how far behind a borrower's clock can be.
    fn view(&self, catalog: &Catalog, clock: Clock) -> View {
        let pools = |record: &&Record| {
            record.weights == Some(catalog.weights)
                && (record.origin == self.region || record.hearing(self.region).is_some())
        };
        let recent = |region: &Stakeholder| self.peers.records.recent(region.id, clock.epoch);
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
