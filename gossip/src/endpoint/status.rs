//! The endpoint's picture of the fleet, for operators.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::Rate;
use tidegate_protocol::status::{
    BudgetStatus, Holding, LoanStatus, Measured, ProxyStatus, QuotaReport, Reach, RegionStatus,
    Rpm, SplitRow, Status,
};
use tidegate_protocol::wire::{Outcome, Outcomes, Record, Report};
use tidegate_protocol::{BudgetId, PerClass, Phase, RegionId, limits};

use super::clock::Clock;
use super::planner::within;
use super::proxies::demand::Demand;
use super::proxies::roster::Member;
use super::quotas::operator::{Books, Question};
use super::{Endpoint, Now};

/// For each quota.
const TOP_CLIENTS: usize = 5;

impl Endpoint {
    /// All that it knows. The figures are for the latest epoch whose records are all due.
    pub fn status(&self, now: Now) -> Status {
        let clock = self.lifecycle.clock(now);
        let shown = Clock {
            epoch: clock.epoch - u64::from(!clock.is_past(Phase::Plan)),
            ..clock
        };
        let mut proxies: Vec<_> = self
            .proxies
            .roster
            .members()
            .map(|m| proxy(m, clock))
            .collect();
        proxies.sort_by(|a, b| a.name.cmp(&b.name));
        let (mut in_use, idle) = (
            BTreeMap::from_iter(self.proxies.demands.iter()),
            Demand::default(),
        );
        let own = self.outcomes(in_use.keys().copied(), clock);
        for &(id, _) in &own.budgets {
            in_use.entry(id).or_insert(&idle);
        }
        let budget = |(id, demand)| {
            let measured = self.measured(id, &own, clock);
            self.budget(id, demand, measured, shown)
        };
        let mut budgets = Vec::from_iter(in_use.into_iter().filter_map(budget));
        budgets.sort_by(|a, b| a.name.cmp(&b.name));
        let (catalogs, members) = (&self.proxies.catalogs, self.proxies.roster.members());
        let is_in_use = |name: &str| budgets.binary_search_by(|it| (*it.name).cmp(name)).is_ok();
        let labels = (catalogs.labels()).filter(|(name, label)| name != label && is_in_use(name));
        let top = Question {
            top: TOP_CLIENTS,
            ..Question::default()
        };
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
            budgets_configured: catalogs.families.budgets,
            labels: labels.map(|(name, it)| (name.to_owned(), it)).collect(),
            budgets,
            savings: self.savings.status(catalogs, clock),
            notices: self.notices(now),
            failovers: self.failovers(clock),
            expected_proxies: members.map(|it| it.profile.expected_proxies).min(),
            heavy_clients: self.heavy.status(catalogs),
            tabs: self.quotas.ledger.len(),
            tabs_forgotten: self.quotas.ledger.forgotten,
            quotas: self.quota_report(now, &top).quotas,
        }
    }

    /// What it knows of some clients' spending.
    pub fn quota_report(&self, now: Now, question: &Question) -> QuotaReport {
        let books = Books {
            ledger: &self.quotas.ledger,
            usage: &self.quotas.usage,
            catalogs: &self.proxies.catalogs,
            hasher: &self.settings.keyring.hasher(),
            clock: self.lifecycle.clock(now),
        };
        let (quotas, mark) = books.answer(question);
        QuotaReport {
            fleet: self.settings.fleet.clone(),
            region: self.settings.region.clone(),
            key_check: books.hasher.check(),
            mark: mark.0,
            quotas,
        }
    }

    /// A region's newest record, unless the region has gone silent.
    pub(super) fn current_record(&self, region: RegionId, clock: Clock) -> Option<&Record> {
        let newest = self.peers.records.newest(region);
        newest.filter(|record| record.epoch >= clock.epoch - 3)
    }

    /// The region's own, for the `named` budgets and any that has had requests over its limit anywhere.
    pub(super) fn outcomes(&self, named: impl Iterator<Item = BudgetId>, clock: Clock) -> Outcomes {
        let (decisions, ranked) = (&self.proxies.decisions, self.heavy.budgets());
        let peers = self.peers.links.iter();
        let records = peers.filter_map(|link| self.current_record(link.region, clock));
        let limited = records.flat_map(|record| record.outcomes.limited());
        let mut budgets = BTreeSet::from_iter(named.chain(limited).chain(decisions.limited()));
        budgets.retain(|&id| self.proxies.catalogs.budget(id).is_some());
        let row = |id| {
            let has_heavy_clients = ranked.contains(&id);
            (
                id,
                Outcome {
                    has_heavy_clients,
                    ..decisions.of(id)
                },
            )
        };
        Outcomes {
            minute: decisions.minute(),
            budgets: budgets.into_iter().take(limits::BUDGETS).map(row).collect(),
        }
    }

    /// What the region's `own` outcomes and its peers' say of a budget.
    fn measured(&self, budget: BudgetId, own: &Outcomes, clock: Clock) -> Vec<Measured> {
        let peers = self.peers.links.iter().filter_map(|link| {
            Some((
                &link.name,
                &self.current_record(link.region, clock)?.outcomes,
            ))
        });
        let row = |(region, outcomes): (&String, &Outcomes)| {
            let outcome = outcomes.of(budget)?;
            Some(Measured {
                region: region.clone(),
                last_epoch: outcome.last_epoch,
                last_minute: outcome.last_minute,
                seconds: outcomes.minute.millis() as f64 / 1e3,
                enforce_percent: (outcome.enforced).map(|it| f64::from(it.millionths()) / 1e4),
                has_heavy_clients: outcome.has_heavy_clients,
            })
        };
        let mut rows = Vec::from_iter(peers.chain([(&self.settings.region, own)]).filter_map(row));
        rows.sort_by(|a, b| a.region.cmp(&b.region));
        rows
    }

    fn regions(&self, clock: Clock) -> Vec<RegionStatus> {
        let catalog = self.proxies.catalogs.leader();
        let listed = || catalog.iter().flat_map(|catalog| &catalog.regions);
        let peers = self.peers.links.iter().map(|it| (it.region, &it.name));
        let mut names = BTreeMap::from_iter(listed().map(|it| (it.id, &it.name)).chain(peers));
        names.insert(self.peers.region, &self.settings.region);
        let hears = |record: &Record| {
            let heard = record.hears.iter().filter_map(|it| names.get(&it.region));
            heard.map(|&name| name.clone()).collect()
        };
        let region = |(&id, &name): (&RegionId, &&String)| {
            let (link, record) = (self.peers.link(id), self.current_record(id, clock));
            let (arrived, skew) = (self.peers.records.arrived(id), link.and_then(|it| it.skew));
            RegionStatus {
                name: name.clone(),
                weight: listed().find(|region| region.id == id).map(|r| r.weight),
                reach: match (link, record) {
                    _ if id == self.peers.region => Reach::Own,
                    (Some(link), Some(_)) if link.is_direct(clock) => Reach::Direct,
                    (_, Some(_)) => Reach::Forwarded,
                    (_, None) => Reach::Silent,
                },
                age_ms: arrived.map(|at| (clock.now.steady - at).millis()),
                skew_ms: skew.map(|skew| skew.ahead / 1_000),
                proxies: record.map(|record| record.proxies),
                config: record.and_then(|it| Some(it.config?.to_string())),
                hears: record.map(hears),
            }
        };
        // A standby hears no peer, and that is as it should be.
        let is_shown =
            |&(&id, _): &(&RegionId, _)| id == self.peers.region || !self.is_standing_by(clock);
        let mut regions: Vec<_> = names.iter().filter(is_shown).map(region).collect();
        regions.sort_by(|a, b| a.name.cmp(&b.name));
        regions
    }

    fn budget(
        &self,
        id: BudgetId,
        demand: &Demand,
        measured: Vec<Measured>,
        clock: Clock,
    ) -> Option<BudgetStatus> {
        let (catalog, listed) = self.proxies.catalogs.find(id)?;
        let name_of = |region| Some(catalog.regions[catalog.position(region)?].name.clone());
        let (mut regions, mut loans) = (Vec::new(), Vec::new());
        let failed = self.planner.failed(id, clock.epoch, &self.proxies);
        let stakes = catalog.stakes_without(failed, listed.listing.rate);
        for (region, stake) in catalog.regions.iter().zip(stakes) {
            let record = self.peers.records.recent(region.id, clock.epoch);
            let own = || {
                self.planner
                    .entry((id, demand), &self.proxies, &self.savings, clock)
            };
            let own = || own().filter(|_| region.id == self.peers.region);
            let entry = record.and_then(|record| record.entry(id)).cloned();
            regions.extend(entry.or_else(own).map(|entry| {
                Holding {
                    region: region.name.clone(),
                    stake: Rpm(stake),
                    demand: (self.planner.contention)
                        .demand((id, region.id), entry.demand, &self.proxies.catalogs)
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
        let parts = self
            .planner
            .loans
            .split(clock.epoch, id)
            .into_iter()
            .flatten();
        Some(BudgetStatus {
            name: listed.listing.name.clone(),
            rpm: Rpm(listed.listing.rate),
            unit: listed.listing.unit,
            burst: listed.listing.burst,
            policy: listed.listing.policy,
            measured,
            regions,
            loans,
            split: parts.filter_map(row).collect(),
            follow: self.proxies.origins.status(id, listed, clock.now.steady),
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
