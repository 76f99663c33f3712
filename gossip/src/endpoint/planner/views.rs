//! What follows from the records of the regions that pool their stakes: who is over their share, and
//! the views that the allocator is to run on.

use std::collections::BTreeMap;

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::wire::{Contest, Entry, Record, Report, View};
use tidegate_protocol::{Digest, PerClass, limits};

use super::Planner;
use crate::endpoint::clock::Clock;
use crate::endpoint::contention::Region;
use crate::endpoint::peers::exchange::Peers;
use crate::endpoint::proxies::Proxies;
use crate::endpoint::proxies::catalog::{Catalog, RegionWeight};
use crate::endpoint::savings::{Context, Savings};

impl Planner {
    /// The records of the regions that hear this one and agree with it on the weights, in name order.
    ///
    /// None is over an epoch old, which also bounds how far behind a borrower's clock can be.
    pub(super) fn pool<'a>(
        &self,
        leader: &Catalog,
        peers: &'a Peers,
        clock: Clock,
    ) -> Vec<&'a Record> {
        let pooled = |region: &RegionWeight| {
            let record = peers.records.recent(region.id, clock.epoch)?;
            let is_heard = peers.link(region.id).is_none_or(|link| {
                !link.punctuality.is_slow && record.hearing(self.region).is_some()
            });
            (is_heard && record.weights == Some(leader.weights)).then_some(record)
        };
        leader.regions.iter().filter_map(pooled).collect()
    }

    /// Learns who is over their share, from the records of the `pool`.
    pub(super) fn survey(
        &mut self,
        leader: &Catalog,
        pool: &[&Record],
        savings: &Savings,
        context: Context<'_>,
    ) {
        let Context { proxies, clock, .. } = context;
        let failed = self.failover.failed(clock.epoch + 1, leader.config);
        let shares = leader.stakes_without(failed, Rate::MAX);
        let region = |id, entries| {
            let stake = leader.position(id).map(|position| shares[position]);
            let share = Share::ratio(stake.unwrap_or_default().micro_rpm(), Rate::MAX.micro_rpm());
            Region { id, share, entries }
        };
        // No record names a budget that is not pooled, but it can be flooded all the same.
        let unpooled =
            (proxies.demands.iter()).filter(|&(id, it)| it.is_busy(clock) && !proxies.pools(id));
        let unpooled =
            Vec::from_iter(unpooled.filter_map(|it| self.entry(it, proxies, savings, clock)));
        let pooled = Vec::from_iter(pool.iter().map(|it| region(it.origin, &it.entries)));
        let (alone, catalogs) = ([region(self.region, &unpooled)], &proxies.catalogs);
        self.contention.begin(clock.epoch);
        self.contention.survey(&pooled, catalogs, clock.epoch);
        self.contention.survey(&alone, catalogs, clock.epoch);
        (self.contention).cut(catalogs, |id, class| savings.is_dry(id, class, context));
    }

    /// For each config, the reports of the `pool` on its busy budgets.
    pub(super) fn views(
        &self,
        leader: &Catalog,
        pool: &[&Record],
        proxies: &Proxies,
        clock: Clock,
    ) -> BTreeMap<Digest, View> {
        let contest = |own: &Entry| {
            let entries = || pool.iter().map(|record| record.entry(own.budget));
            let is_busy = entries().flatten().any(|entry| entry.busy);
            let (catalog, listed) = proxies.catalogs.find(own.budget).filter(|_| is_busy)?;
            // A lowered budget is split as if it were whole, so that its loans need not follow each cut.
            let whole = |rates: PerClass<Rate>| rates.map(|it| listed.in_force.rate.whole(it));
            let report = |(record, entry): (&&Record, Option<&Entry>)| {
                let (entry, of) = (entry?, (own.budget, record.origin));
                let demand = self.contention.demand(of, entry.demand, &proxies.catalogs);
                let (demand, normal) = (
                    whole(entry.refill.added_to(demand)),
                    entry.normal().map(whole),
                );
                Some(Report { demand, normal })
            };
            let contest = Contest {
                budget: own.budget,
                reports: pool.iter().zip(entries()).map(report).collect(),
            };
            Some((catalog.config, contest))
        };
        let own = pool.iter().filter(|record| record.origin == self.region);
        let contests = own.flat_map(|own| &own.entries).filter_map(contest);
        let mut views = BTreeMap::new();
        for (config, contest) in contests.take(limits::REPORTS / leader.regions.len().max(1)) {
            let view = views.entry(config).or_insert_with(|| View {
                epoch: clock.epoch + 2,
                regions: pool.iter().map(|record| record.origin).collect(),
                failed: self.failover.failed(clock.epoch + 2, config).to_vec(),
                budgets: Vec::new(),
            });
            view.budgets.push(contest);
        }
        views
    }
}
