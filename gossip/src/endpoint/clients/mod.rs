//! The endpoint's part in quotas: it adds up what each client spends, at this region's proxies and
//! in other regions, and tells the proxies of those that are near their limits.

mod heavy;
mod reports;
mod tab;
mod tabs;

use std::collections::BTreeMap;

use tidegate_protocol::quota::Nanos;
use tidegate_protocol::wire::{Debt, Debts, Instance, ProxyCall, ProxyId, QuotaReport, Spending};
use tidegate_protocol::{RegionId, Span, Time, limits};

use super::clock::Clock;
use super::peers::exchange::Peers;
use heavy::HeavyLists;
use reports::QuotaReports;
use tab::Terms;
use tabs::{News, TENTH, Tabs};

/// A proxy's last spending is remembered for so many epochs, and any that old is not counted.
const REMEMBERED_EPOCHS: u64 = 30;

#[derive(Debug)]
pub struct Clients {
    /// This endpoint, and how many regions the fleet has.
    instance: Instance,
    regions: u64,
    pub tabs: Tabs,
    pub quota_reports: QuotaReports,
    pub heavy: HeavyLists,
    /// The end of each proxy's last spending, on its own clock, and when that came.
    counted: BTreeMap<ProxyId, (Time, Time)>,
    /// The debts for this epoch's plans, and when they were sealed.
    debts: (Debts, Time),
    /// How many quota reports it has sealed.
    sealed: u64,
}

impl Clients {
    pub fn new(instance: Instance, regions: usize) -> Self {
        Self {
            instance,
            regions: regions as u64,
            tabs: Tabs::default(),
            quota_reports: QuotaReports::default(),
            heavy: HeavyLists::default(),
            counted: BTreeMap::new(),
            debts: Default::default(),
            sealed: 0,
        }
    }

    /// Takes what an accepted call tells of its clients, and gives any debts that it has yet to hear of.
    pub fn answer(&mut self, call: &mut ProxyCall, clock: Clock) -> Option<Debts> {
        let report = call.clients.take()?;
        self.heavy.file(call.proxy, report.heavy, clock.now.steady);
        if let Some(spending) = report.spending {
            let since = departure(call.clock?, clock) - (call.sent - spending.from);
            self.count_spending(call.proxy, &spending, since, clock);
        }
        (report.knows != Some(self.debts.0.epoch)).then(|| self.debts(clock))
    }

    /// Takes the quota reports of a message that left no earlier than `wall` by this endpoint's clock.
    pub fn hear_quota_reports(
        &mut self,
        quota_reports: Vec<QuotaReport>,
        wall: Time,
        peers: &Peers,
        clock: Clock,
    ) {
        for report in quota_reports {
            let clients: usize = report.rows.iter().map(|(_, updates)| updates.len()).sum();
            if peers.link(report.origin).is_some() && clients <= most_updates(clock) {
                let sealed = departure(wall, clock) - report.age;
                self.hear(report, sealed, self.terms(clock));
            }
        }
    }

    /// Seals what goes with this epoch's record of the region `origin`.
    pub fn seal_quota_report(&mut self, origin: RegionId, clock: Clock) {
        let now = clock.now.steady;
        let rows = self.tabs.take_updates(most_updates(clock), now.into());
        if !rows.is_empty() {
            self.sealed += 1;
            let report = QuotaReport {
                origin,
                epoch: clock.epoch,
                serial: self.instance.nonce.wrapping_add(self.sealed),
                age: Span::ZERO,
                rows,
            };
            self.quota_reports.file(report, now);
        }
    }

    /// Seals what goes with this epoch's plans.
    pub fn seal_debts(&mut self, clock: Clock) {
        let (epoch, rows) = (clock.epoch, self.tabs.take_debts(self.terms(clock)));
        self.debts = (Debts { epoch, rows }, clock.now.steady);
        self.heavy.expire(clock);
        (self.counted).retain(|_, &mut (_, at)| clock.is_within(REMEMBERED_EPOCHS, at));
    }

    fn count_spending(&mut self, proxy: ProxyId, spending: &Spending, since: Time, clock: Clock) {
        let last = self.counted.get(&proxy);
        if spending.to != self.instance
            || last.is_some_and(|&(until, _)| spending.until <= until)
            || !clock.is_within(REMEMBERED_EPOCHS, since)
        {
            return;
        }
        (self.counted).insert(proxy, (spending.until, clock.now.steady));
        for spent in spending.rows.iter().take(limits::TOLD_SPENDING) {
            let news = News {
                tab: spent.tab,
                allowance: spent.allowance,
                tries: spent.tries,
                since: since.into(),
            };
            self.tabs.count(news, self.terms(clock));
        }
    }

    fn terms(&self, clock: Clock) -> Terms {
        Terms {
            now: clock.now.steady.into(),
            patience: (clock.length * 2).into(),
            regions: self.regions,
        }
    }

    fn hear(&mut self, report: QuotaReport, sealed: Time, terms: Terms) {
        let Some(report) = self.quota_reports.file(report, sealed) else {
            return;
        };
        for (allowance, updates) in &report.rows {
            for update in updates {
                let news = News {
                    tab: update.tab,
                    allowance: *allowance,
                    tries: update.tries,
                    since: (sealed - TENTH * update.tenths.into()).into(),
                };
                self.tabs.hear(news, terms);
            }
        }
    }

    fn debts(&self, clock: Clock) -> Debts {
        let (Debts { epoch, rows }, sealed) = &self.debts;
        let by_now = |&debt: &Debt| Debt {
            owed: debt.owed - Nanos::from(clock.now.steady - *sealed),
            ..debt
        };
        Debts {
            epoch: *epoch,
            rows: rows.iter().map(by_now).collect(),
        }
    }
}

/// A steady time that is no later than when a message left, at `wall` as its sender reckons it.
fn departure(wall: Time, clock: Clock) -> Time {
    let doubt = clock.length / 4;
    clock.now.steady - (clock.now.wall - wall) - doubt
}

fn most_updates(clock: Clock) -> usize {
    limits::TOLD_UPDATES * clock.length.millis() as usize / 1_000
}
