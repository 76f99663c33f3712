//! The two things that an endpoint seals in each epoch: its record, and its proxies' next plans.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::wire::{Contest, Entry, Loan, Record, Report, View};
use tidegate_protocol::{BudgetId, Digest, Epoch, PerClass, Phase, RegionId, Span, limits};

use super::Endpoint;
use super::clock::Clock;
use super::contention::{Contention, Region};
use super::peers::loans::within;
use super::proxies::catalog::{Catalog, Listed, Stakeholder};
use super::proxies::demand::Demand;
use super::proxies::roster::Member;
use super::proxies::sealed::Common;
use super::proxies::slices::{Draft, Portion, by_class};

impl Endpoint {
    /// Ends an epoch's counting and, if it `may_seal`, files the record that is to be sent.
    pub(super) fn report(&mut self, clock: Clock, may_seal: bool) {
        self.loans.close_views();
        self.roster.strike_off(clock);
        self.catalogs.review(&mut self.roster, clock);
        let leader = self.catalogs.leader();
        if leader.is_some() {
            self.roster.fill_gaps(&mut self.demands, clock);
            for (_, record) in self.peers.records(clock) {
                self.demands.heed(record, &self.catalogs, clock.now.steady);
            }
            self.demands.end_epoch(&self.catalogs, clock);
        }
        if may_seal {
            let record = Record {
                origin: self.region,
                epoch: clock.epoch,
                config: leader.map(|catalog| catalog.config),
                weights: leader.map(|catalog| catalog.weights),
                proxies: self.roster.len(),
                hears: self.peers.hears(clock),
                entries: self.entries(clock),
            };
            self.peers.records.file(record, clock.now.steady);
        }
    }

    /// Seals the proxies' plans for the next epoch.
    pub(super) fn plan(&mut self, clock: Clock) {
        self.catalogs.review(&mut self.roster, clock);
        let Some(leader) = self.catalogs.leader() else {
            return;
        };
        let patience = self.failover_patience(clock).into_iter();
        (self.failover).review(self.region, &self.peers, leader, patience, clock);
        let mut contention = std::mem::take(&mut self.contention);
        let records = self.pool(leader, clock);
        self.survey(&mut contention, leader, &records, clock);
        let views = self.views(leader, &records, &contention, clock);
        self.contention = contention;
        self.plan_savings(clock);
        self.slice(views, clock);
    }

    /// Learns who is over their share, from the `records` of the regions that pool.
    fn survey(&self, into: &mut Contention, leader: &Catalog, records: &[&Record], clock: Clock) {
        let failed = self.failover.failed(clock.epoch + 1, leader.config);
        let shares = leader.stakes_without(failed, Rate::MAX);
        let share = |region| {
            let stake = leader.position(region).map(|position| shares[position]);
            Share::ratio(stake.unwrap_or_default().micro_rpm(), Rate::MAX.micro_rpm())
        };
        let region = |id, entries| Region {
            id,
            share: share(id),
            entries,
        };
        // No record names a budget that is not pooled, but it can be flooded all the same.
        let unpooled = (self.demands.iter())
            .filter(|&(id, demand)| demand.is_busy(clock) && !self.catalogs.pools(id));
        let unpooled = Vec::from_iter(unpooled.filter_map(|(id, it)| self.entry(id, it, clock)));
        let pooled = Vec::from_iter(records.iter().map(|it| region(it.origin, &it.entries)));
        let alone = [region(self.region, &unpooled)];
        into.begin(clock.epoch);
        into.survey(&pooled, &self.catalogs, clock.epoch);
        into.survey(&alone, &self.catalogs, clock.epoch);
        into.cut(&self.catalogs, |id, class| self.is_dry(id, class, clock));
    }

    /// Works out the next epoch's limits from the loans that have arrived, and slices them.
    fn slice(&mut self, views: BTreeMap<Digest, View>, clock: Clock) {
        let epoch = clock.epoch + 1;
        let contests = views.values().flat_map(|view| &view.budgets);
        let contested: BTreeSet<BudgetId> = contests.map(|contest| contest.budget).collect();
        let totals = self.totals(&contested, clock);
        let (catalogs, contention) = (&self.catalogs, &self.contention);

        let mut limits = BTreeMap::new();
        for family in self.roster.families_mut(catalogs).into_values() {
            let mut draft = Draft::new(family, catalogs, clock);
            if catalogs.have_nesting() {
                let is_over = |id| contention.of(id).is_over != PerClass::default();
                let passed = |id| contention.passed(id, self.region).filter(|_| is_over(id));
                draft.readings.add_upwards(catalogs, passed);
            }
            let mut sliced = draft.lopsided();
            sliced.extend(totals.keys().copied().chain(contention.budgets()));
            sliced.retain(|&budget| draft.has(budget));
            let mut portions = Vec::new();
            for budget in sliced {
                let Some(Listed { listing, stake, .. }) = catalogs.budget(budget) else {
                    continue;
                };
                let mut total = *totals.get(&budget).unwrap_or(stake);
                if catalogs.kinship.is_renamed(budget) {
                    // The rest of the stake is in use under the other name.
                    total = total.min(draft.share_of(budget).of(*stake));
                }
                let refill = self.savings.refill_wanted(budget);
                let own = (budget, self.region);
                let demand = contention.demand(own, self.demands.of(budget), catalogs);
                let demand = refill.added_to(demand);
                let wanted = self.loans.part(epoch, budget, self.region);
                let limit = by_class(total, wanted.unwrap_or(demand), listing.high_share);
                let limit = contention.apply_cut(own, limit, demand, listing.high_share);
                limits.insert(budget, limit);

                let is_guarded = contention.of(budget).is_guarded();
                let lack = PerClass::from_fn(|class| refill.lack[class].min(limit[class]));
                let saved = draft.leaves(budget, limit.total(), lack.total());
                let saved = by_class(saved, lack, listing.high_share);
                self.savings.refill(budget, epoch, saved);
                let limit = PerClass::from_fn(|class| limit[class] - saved[class]);
                let mut kept = limit.total().min(*stake);
                if contested.contains(&budget) {
                    kept = kept.min(demand.total());
                }
                portions.push(Portion {
                    common: Common {
                        budget,
                        is_over: contention.of(budget).was_over,
                        is_guarded: PerClass::from_fn(|c| is_guarded[c] && lack[c] > Rate::ZERO),
                        cut_by: contention.cut_by(budget, catalogs),
                    },
                    stake: *stake,
                    high_share: listing.high_share,
                    limit,
                    bridge: kept.scale(1, 2),
                });
            }
            draft.seal(&portions);
        }
        self.loans.settle(epoch, limits, views);
    }

    /// The region's limit in the epoch that is under way.
    pub(super) fn limit(&self, budget: BudgetId, of: &Listed, clock: Clock) -> PerClass<Rate> {
        let plain = || of.listing.high_share.cut(of.stake).into();
        self.loans.limit(clock.epoch, budget).unwrap_or_else(plain)
    }

    /// What a region may lend from in `epoch`: its stake, and its part of any failed region's.
    fn holding(&self, region: RegionId, budget: BudgetId, epoch: Epoch) -> Rate {
        let Some((catalog, listed)) = self.catalogs.find(budget) else {
            return Rate::ZERO;
        };
        let failed = self.failed(catalog, budget, epoch);
        if region == self.region && failed.is_empty() {
            return listed.stake;
        }
        let stakes = catalog.stakes_without(failed, listed.listing.rate);
        (catalog.position(region)).map_or(Rate::ZERO, |position| stakes[position])
    }

    /// The regions whose stakes in one of a catalog's budgets the others share out in `epoch`.
    pub(super) fn failed(&self, catalog: &Catalog, budget: BudgetId, epoch: Epoch) -> &[RegionId] {
        match self.failover.failed(epoch, catalog.config) {
            failed @ [_, ..] if self.catalogs.pools(budget) => failed,
            _ => &[],
        }
    }

    pub(super) fn entry(&self, budget: BudgetId, demand: &Demand, clock: Clock) -> Option<Entry> {
        Some(Entry {
            budget,
            busy: demand.is_busy(clock),
            demand: demand.rates(),
            refill: self.savings.refill_wanted(budget),
            limit: self.limit(budget, self.catalogs.budget(budget)?, clock),
            admitted: demand.admitted,
            baseline: self.demands.baseline(budget).map(Into::into),
            loans: self.loans_out(budget, clock),
        })
    }

    fn entries(&self, clock: Clock) -> Vec<Entry> {
        // With no proxy there is no allocator to lend, so the stake stays out of the pool.
        let members = self.roster.members().filter(|m| m.is_in_touch(clock));
        let run: BTreeSet<Digest> = members.map(|member| member.catalog).collect();
        // However quiet a budget is, its demand counts when one above it is to be shared out.
        let has_nesting = self.catalogs.have_nesting();
        let is_claimant = |budget, demand: &Demand| {
            let mut above = self.catalogs.chain(budget).skip(1);
            demand.rates().total() > Rate::ZERO
                && above.any(|(id, _)| self.contention.of(id).was_over != PerClass::default())
        };
        let demands = self.demands.iter().filter(|&(budget, demand)| {
            (demand.is_contested(clock)
                || self.demands.shares_baseline(budget, demand, clock)
                || has_nesting && is_claimant(budget, demand))
                && self.catalogs.pools(budget)
                && run.iter().any(|&config| self.catalogs.has(config, budget))
        });
        let entries = demands.filter_map(|(budget, demand)| self.entry(budget, demand, clock));
        entries.take(limits::BUDGETS).collect()
    }

    /// The loan rule: a region lends only what it owns, and only what none of its proxies would
    /// take if this endpoint died the moment after.
    fn loans_out(&self, budget: BudgetId, clock: Clock) -> Vec<Loan> {
        let epoch = clock.epoch + 1;
        match self.loans.proposed(epoch, budget) {
            Some(proposed) if !clock.is_past(Phase::Plan) => {
                let held = self.roster.holds(budget, &self.catalogs, epoch);
                within(
                    &proposed.loans,
                    self.holding(self.region, budget, epoch) - held,
                )
            }
            _ => Vec::new(),
        }
    }

    /// Holding − loans out + loans in, for each budget that has either in the next epoch or is `contested`.
    fn totals(&self, contested: &BTreeSet<BudgetId>, clock: Clock) -> BTreeMap<BudgetId, Rate> {
        let epoch = clock.epoch + 1;
        let nothing = (Rate::ZERO, Rate::ZERO);
        let mut trades: BTreeMap<_, _> = contested.iter().map(|&id| (id, nothing)).collect();
        let peers = self.peers.links.iter().map(|link| link.region);
        let lenders = peers.chain([self.region]);
        let weights = self.catalogs.leader().map(|leader| leader.weights);
        for record in lenders.filter_map(|lender| self.peers.records.get(lender, clock.epoch)) {
            let is_ours = |loan: &Loan| loan.to == self.region;
            for Entry { budget, loans, .. } in record.entries.iter().filter(|e| !e.loans.is_empty())
            {
                if record.origin == self.region {
                    let (lent, _) = trades.entry(*budget).or_insert(nothing);
                    *lent += loans.iter().map(|loan| loan.rate).sum();
                } else if record.weights == weights
                    && loans.iter().any(is_ours)
                    && self.catalogs.pools(*budget)
                {
                    let owned = within(loans, self.holding(record.origin, *budget, epoch));
                    let (_, borrowed) = trades.entry(*budget).or_insert(nothing);
                    let ours = owned.into_iter().filter(is_ours);
                    *borrowed += ours.map(|loan| loan.rate).sum();
                }
            }
        }
        let total =
            |(id, (lent, borrowed))| (id, self.holding(self.region, id, epoch) + borrowed - lent);
        trades.into_iter().map(total).collect()
    }

    /// How long each config waits for a silent region. None does unless its whole family would.
    fn failover_patience(&self, clock: Clock) -> BTreeMap<Digest, Span> {
        let mut patience = BTreeMap::new();
        for family in self.roster.families(&self.catalogs).into_values() {
            let present = || family.iter().filter(|member| member.is_in_touch(clock));
            let wait = |member: &&Member| member.profile.failover_after;
            let waits: Option<Vec<Span>> = present().map(wait).collect();
            if let Some(longest) = waits.and_then(|waits| waits.into_iter().max()) {
                patience.extend(present().map(|member| (member.catalog, longest)));
            }
        }
        patience
    }

    /// The records of the regions that hear this one and agree with it on the weights, in name order.
    ///
    /// None is over an epoch old, which also bounds how far behind a borrower's clock can be.
    fn pool(&self, leader: &Catalog, clock: Clock) -> Vec<&Record> {
        let pooled = |region: &Stakeholder| {
            let record = self.peers.records.recent(region.id, clock.epoch)?;
            let is_heard = self.peers.link(region.id).is_none_or(|link| {
                !link.punctuality.is_slow && record.hearing(self.region).is_some()
            });
            (is_heard && record.weights == Some(leader.weights)).then_some(record)
        };
        leader.regions.iter().filter_map(pooled).collect()
    }

    /// For each config, the reports of those `records`.
    fn views(
        &self,
        leader: &Catalog,
        records: &[&Record],
        contention: &Contention,
        clock: Clock,
    ) -> BTreeMap<Digest, View> {
        let own = self.peers.records.recent(self.region, clock.epoch);
        let own = own.filter(|own| own.weights == Some(leader.weights));

        let contest = |own: &Entry| {
            let entries = || records.iter().map(|record| record.entry(own.budget));
            let is_busy = entries().flatten().any(|entry| entry.busy);
            let (catalog, _) = self.catalogs.find(own.budget).filter(|_| is_busy)?;
            let report = |(record, entry): (&&Record, Option<&Entry>)| {
                let (entry, of) = (entry?, (own.budget, record.origin));
                let demand = contention.demand(of, entry.demand, &self.catalogs);
                let (demand, normal) = (entry.refill.added_to(demand), entry.normal());
                Some(Report { demand, normal })
            };
            let contest = Contest {
                budget: own.budget,
                reports: records.iter().zip(entries()).map(report).collect(),
            };
            Some((catalog.config, contest))
        };
        let contests = own.iter().flat_map(|own| &own.entries).filter_map(contest);
        let mut views = BTreeMap::new();
        for (config, contest) in contests.take(limits::REPORTS / leader.regions.len().max(1)) {
            let view = views.entry(config).or_insert_with(|| View {
                epoch: clock.epoch + 2,
                regions: records.iter().map(|record| record.origin).collect(),
                failed: self.failover.failed(clock.epoch + 2, config).to_vec(),
                budgets: Vec::new(),
            });
            view.budgets.push(contest);
        }
        views
    }
}
