//! The endpoint's picture of the fleet, for operators.

use std::collections::BTreeMap;

use tidegate_allocator::Rate;
use tidegate_protocol::status::{
    BudgetStatus, FullStatus, Holding, LoanStatus, ProxyStatus, Reach, RegionStatus, Rpm, SplitRow,
    Status,
};
use tidegate_protocol::wire::{Record, Report};
use tidegate_protocol::{BudgetId, PerClass, Phase, RegionId};

use super::clock::Clock;
use super::peers::loans::within;
use super::proxies::demand::Demand;
use super::proxies::roster::Member;
use super::{Endpoint, Now};

impl Endpoint {
    /// All that it knows. The figures are for the latest epoch whose records are all due.
    pub fn status(&self, now: Now) -> Status {
        let clock = self.lifecycle.clock(now);
        let shown = Clock {
            epoch: clock.epoch - u64::from(!clock.is_past(Phase::Plan)),
            ..clock
        };
        let mut proxies: Vec<_> = self.roster.members().map(|m| proxy(m, clock)).collect();
        proxies.sort_by(|a, b| a.name.cmp(&b.name));
        let mut budgets: Vec<_> = (self.demands.iter())
            .filter_map(|(id, demand)| self.budget(id, demand, shown))
            .collect();
        budgets.sort_by(|a, b| a.name.cmp(&b.name));
        Status {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            fleet: self.settings.fleet.clone(),
            region: self.settings.region.clone(),
            state: self.lifecycle.state(now),
            epoch: shown.epoch.0,
            epoch_ms: clock.length.millis(),
            problems: self.problems(now),
            regions: self.regions(clock),
            proxies,
            budgets_configured: self.catalogs.kinship.budgets,
            budgets,
        }
    }

    /// The same, with this region's savings, notices, failovers, labels and heavy clients.
    pub fn full_status(&self, now: Now) -> FullStatus {
        let mut full = FullStatus::from(self.status(now));
        let clock = self.lifecycle.clock(now);
        full.savings = self.savings.status(&self.catalogs, clock);
        full.heavy_clients = self.clients.heavy.status(&self.catalogs);
        full.tabs = self.clients.tabs.len();
        full.notices = self.notices(now);
        full.failovers = self.failovers(clock);
        let members = self.roster.members();
        full.expected_proxies = members.map(|it| it.profile.expected_proxies).min();
        let budgets = &full.status.budgets;
        let is_in_use = |name: &str| budgets.binary_search_by(|it| (*it.name).cmp(name)).is_ok();
        full.labels = (self.catalogs.labels())
            .filter(|(name, label)| name != label && is_in_use(name))
            .map(|(name, label)| (name.to_owned(), label))
            .collect();
        full
    }

    /// A region's newest record, unless the region has gone silent.
    pub(super) fn current_record(&self, region: RegionId, clock: Clock) -> Option<&Record> {
        let newest = self.peers.records.newest(region);
        newest.filter(|record| record.epoch >= clock.epoch - 3)
    }

    fn regions(&self, clock: Clock) -> Vec<RegionStatus> {
        let catalog = self.catalogs.leader();
        let listed = || catalog.iter().flat_map(|catalog| &catalog.regions);
        let names: BTreeMap<RegionId, &String> = (listed().map(|region| (region.id, &region.name)))
            .chain(
                self.peers
                    .links
                    .iter()
                    .map(|link| (link.region, &link.name)),
            )
            .chain([(self.region, &self.settings.region)])
            .collect();
        let hears = |record: &Record| {
            let heard = record
                .hears
                .iter()
                .filter_map(|heard| names.get(&heard.region));
            heard.map(|&name| name.clone()).collect()
        };
        let region = |(&id, &name): (&RegionId, &&String)| {
            let (link, record) = (self.peers.link(id), self.current_record(id, clock));
            let age = self
                .peers
                .records
                .arrived(id)
                .map(|at| clock.now.steady - at);
            RegionStatus {
                name: name.clone(),
                weight: listed().find(|region| region.id == id).map(|r| r.weight),
                reach: match (link, record) {
                    _ if id == self.region => Reach::Own,
                    (Some(link), Some(_)) if link.is_direct(clock) => Reach::Direct,
                    (_, Some(_)) => Reach::Forwarded,
                    (_, None) => Reach::Silent,
                },
                age_ms: age.map(|age| age.millis()),
                skew_ms: link
                    .and_then(|link| link.skew)
                    .map(|skew| skew.ahead / 1_000),
                proxies: record.map(|record| record.proxies),
                config: record
                    .and_then(|r| r.config)
                    .map(|config| config.to_string()),
                hears: record.map(hears),
            }
        };
        // A standby hears no peer, and that is as it should be.
        let is_shown =
            |&(&id, _): &(&RegionId, _)| id == self.region || !self.is_standing_by(clock);
        let mut regions: Vec<_> = names.iter().filter(is_shown).map(region).collect();
        regions.sort_by(|a, b| a.name.cmp(&b.name));
        regions
    }

    fn budget(&self, id: BudgetId, demand: &Demand, clock: Clock) -> Option<BudgetStatus> {
        let (catalog, listed) = self.catalogs.find(id)?;
        let name_of = |region| Some(catalog.regions[catalog.position(region)?].name.clone());
        let (mut regions, mut loans) = (Vec::new(), Vec::new());
        let failed = self.failed(catalog, id, clock.epoch);
        let stakes = catalog.stakes_without(failed, listed.listing.rate);
        for (region, stake) in catalog.regions.iter().zip(stakes) {
            let record = self.peers.records.recent(region.id, clock.epoch);
            let own = || {
                self.entry(id, demand, clock)
                    .filter(|_| region.id == self.region)
            };
            let entry = record.and_then(|record| record.entry(id)).cloned();
            regions.extend(entry.or_else(own).map(|entry| {
                Holding {
                    region: region.name.clone(),
                    stake: Rpm(stake),
                    demand: (self.contention)
                        .demand((id, region.id), entry.demand, &self.catalogs)
                        .map(Rpm),
                    limit: entry.limit.map(Rpm),
                    admitted: entry.admitted.map(Rpm),
                    normal: entry.normal().map(|normal| normal.map(Rpm)),
                }
            }));

            let before = self.peers.records.get(region.id, clock.epoch - 1);
            let lent = before
                .and_then(|record| record.entry(id))
                .map(|e| within(&e.loans, stake));
            loans.extend(lent.into_iter().flatten().filter_map(|loan| {
                Some(LoanStatus {
                    from: region.name.clone(),
                    to: name_of(loan.to)?,
                    rpm: Rpm(loan.rate),
                })
            }));
        }
        let row = |(region, report, part): (_, Report, PerClass<Rate>)| {
            Some(SplitRow {
                region: name_of(region)?,
                demand: report.demand.map(Rpm),
                rpm: part.map(Rpm),
            })
        };
        let parts = self.loans.split(clock.epoch, id).into_iter().flatten();
        Some(BudgetStatus {
            name: listed.listing.name.clone(),
            rpm: Rpm(listed.listing.rate),
            policy: listed.listing.policy,
            regions,
            loans,
            split: parts.filter_map(row).collect(),
        })
    }
}

fn proxy(member: &Member, clock: Clock) -> ProxyStatus {
    let plan = member.plans.latest();
    ProxyStatus {
        name: member.name.clone(),
        age_ms: (clock.now.steady - member.seen).millis(),
        config: member.config.to_string(),
        planned: plan.is_some_and(|plan| plan.epoch >= clock.epoch),
    }
}
