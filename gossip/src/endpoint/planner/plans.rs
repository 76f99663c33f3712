//! The region's limits for the next epoch, and their division into its proxies' plans.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::Rate;
use tidegate_protocol::origin::InForce;
use tidegate_protocol::wire::{Entry, Loan, Record, View};
use tidegate_protocol::{BudgetId, Digest, PerClass, Span};

use super::Planner;
use super::loans::within;
use crate::endpoint::clock::Clock;
use crate::endpoint::peers::exchange::Peers;
use crate::endpoint::proxies::Proxies;
use crate::endpoint::proxies::catalog::Listed;
use crate::endpoint::proxies::roster::Member;
use crate::endpoint::proxies::sealed::Common;
use crate::endpoint::proxies::slices::{Draft, Portion, by_class};
use crate::endpoint::savings::{Context, Savings};

impl Planner {
    /// Seals the proxies' plans for the next epoch.
    pub fn plan(
        &mut self,
        proxies: &mut Proxies,
        peers: &Peers,
        savings: &mut Savings,
        clock: Clock,
    ) {
        proxies.review(clock);
        let Some(leader) = proxies.catalogs.leader() else {
            return;
        };
        let patience = failover_patience(proxies, clock).into_iter();
        (self.failover).review(self.region, peers, leader, patience, clock);
        let pool = self.pool(leader, peers, clock);
        self.follow_origins(&pool, proxies, clock);
        let Some(leader) = proxies.catalogs.leader() else {
            return;
        };
        let context = Context::new(proxies, peers, clock);
        self.survey(leader, &pool, savings, context);
        let views = self.views(leader, &pool, proxies, clock);
        savings.note_standings(&self.contention, context);
        self.slice(views, proxies, peers, savings, clock);
    }

    /// Settles how much of each budget is in force in the next epoch, by this epoch's records in the `pool`.
    fn follow_origins(&self, pool: &[&Record], proxies: &mut Proxies, clock: Clock) {
        let mut peers = pool.to_vec();
        peers.retain(|record| record.origin != self.region && record.epoch == clock.epoch);
        let mut origins = std::mem::take(&mut proxies.origins);
        (origins.lowered())
            .for_each(|(budget, _)| proxies.catalogs.set_in_force(budget, InForce::ALL));
        let holding = |region, budget| {
            let is_pooled = region == self.region || proxies.pools(budget);
            is_pooled.then(|| self.holding(region, budget, clock.epoch, proxies))
        };
        origins.judge((self.region, &peers), &proxies.catalogs, holding, clock);
        (origins.lowered()).for_each(|(budget, part)| proxies.catalogs.set_in_force(budget, part));
        proxies.origins = origins;
    }

    /// Works out the next epoch's limits from the loans that have arrived, and slices them.
    fn slice(
        &mut self,
        views: BTreeMap<Digest, View>,
        proxies: &mut Proxies,
        peers: &Peers,
        savings: &mut Savings,
        clock: Clock,
    ) {
        let epoch = clock.epoch + 1;
        let contests = views.values().flat_map(|view| &view.budgets);
        let contested: BTreeSet<BudgetId> = contests.map(|contest| contest.budget).collect();
        let totals = self.totals(&contested, proxies, peers, clock);
        let (catalogs, unserved, contention) =
            (&proxies.catalogs, proxies.unserved, &self.contention);

        let mut limits = BTreeMap::new();
        for family in proxies.roster.families_mut(catalogs).into_values() {
            let mut draft = Draft::new(family, unserved, catalogs, clock);
            if catalogs.have_nesting() {
                let is_over = |id| contention.of(id).is_over != PerClass::default();
                let passed = |id| contention.passed(id, self.region).filter(|_| is_over(id));
                draft.readings.add_upwards(catalogs, passed);
            }
            let mut sliced = draft.uneven();
            sliced.extend(totals.keys().copied().chain(contention.budgets()));
            sliced.extend(proxies.origins.lowered().map(|(budget, _)| budget));
            sliced.retain(|&budget| draft.has(budget));
            let mut portions = Vec::new();
            for budget in sliced {
                let Some(
                    listed @ Listed {
                        listing,
                        stake,
                        in_force,
                        ..
                    },
                ) = catalogs.budget(budget)
                else {
                    continue;
                };
                let mut total = *totals.get(&budget).unwrap_or(stake);
                if unserved > 0 || catalogs.families.is_renamed(budget) {
                    // The rest of the stake is in use by another version, or under another name.
                    total = total.min(draft.share_of(budget).of(*stake));
                }
                let refill = savings.refill_wanted(budget);
                let own = (budget, self.region);
                let demand = contention.demand(own, proxies.demands.of(budget), catalogs);
                let demand = refill.added_to(demand);
                let wanted = self.loans.part(epoch, budget, self.region);
                let wanted =
                    wanted.map_or(demand, |whole| whole.map(|rate| in_force.rate.of(rate)));
                let limit = by_class(in_force.rate.of(total), wanted, listing.high_share);
                let limit = contention.apply_cut(own, limit, demand, listing.high_share);
                limits.insert(budget, limit);

                let is_guarded = contention.of(budget).is_guarded();
                let lack = PerClass::from_fn(|class| refill.lack[class].min(limit[class]));
                let saved = draft.leaves(budget, limit.total(), lack.total());
                let saved = by_class(saved, lack, listing.high_share);
                savings.refill(budget, epoch, saved);
                let limit = PerClass::from_fn(|class| limit[class] - saved[class]);
                let mut kept = limit.total().min(listed.usable_stake());
                if contested.contains(&budget) {
                    kept = kept.min(demand.total());
                }
                portions.push(Portion {
                    common: Common {
                        budget,
                        is_over: contention.of(budget).was_over,
                        is_guarded: PerClass::from_fn(|c| is_guarded[c] && lack[c] > Rate::ZERO),
                        cut_by: contention.cut_by(budget, catalogs),
                        lowered: Some(*in_force).filter(|&it| it != InForce::ALL),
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

    /// Holding − loans out + loans in, for each budget that has either in the next epoch or is
    /// `contested`.
    fn totals(
        &self,
        contested: &BTreeSet<BudgetId>,
        proxies: &Proxies,
        peers: &Peers,
        clock: Clock,
    ) -> BTreeMap<BudgetId, Rate> {
        let holding = |region, budget| self.holding(region, budget, clock.epoch + 1, proxies);
        let nothing = (Rate::ZERO, Rate::ZERO);
        let mut trades: BTreeMap<_, _> = contested.iter().map(|&id| (id, nothing)).collect();
        let lenders = peers.links.iter().map(|it| it.region).chain([self.region]);
        let weights = proxies.catalogs.leader().map(|leader| leader.weights);
        for record in lenders.filter_map(|lender| peers.records.get(lender, clock.epoch)) {
            let is_ours = |loan: &Loan| loan.to == self.region;
            for Entry { budget, loans, .. } in record.entries.iter().filter(|e| !e.loans.is_empty())
            {
                if record.origin == self.region {
                    let (lent, _) = trades.entry(*budget).or_insert(nothing);
                    *lent += loans.iter().map(|loan| loan.rate).sum();
                } else if record.weights == weights
                    && loans.iter().any(is_ours)
                    && proxies.pools(*budget)
                {
                    let owned = within(loans, holding(record.origin, *budget));
                    let (_, borrowed) = trades.entry(*budget).or_insert(nothing);
                    *borrowed += owned.into_iter().filter(is_ours).map(|it| it.rate).sum();
                }
            }
        }
        let total = |(id, (lent, borrowed))| (id, holding(self.region, id) + borrowed - lent);
        trades.into_iter().map(total).collect()
    }
}

/// How long each config waits for a silent region. None does unless its whole family would.
fn failover_patience(proxies: &Proxies, clock: Clock) -> BTreeMap<Digest, Span> {
    let mut patience = BTreeMap::new();
    for family in proxies.roster.families(&proxies.catalogs).into_values() {
        let present = || family.iter().filter(|member| member.is_in_touch(clock));
        let wait = |member: &&Member| member.profile.failover_after;
        let waits: Option<Vec<Span>> = present().map(wait).collect();
        if let Some(longest) = waits.and_then(|waits| waits.into_iter().max()) {
            patience.extend(present().map(|member| (member.catalog, longest)));
        }
    }
    patience
}
