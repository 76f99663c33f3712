//! The endpoint's part in quotas: it adds up what each client spends, at this region's proxies and
//! in other regions, and tells the proxies of those that are near their limits.

mod bulletins;
mod heavy;
mod tab;
mod tabs;

use std::collections::BTreeMap;

use tidegate_protocol::quota::Nanos;
use tidegate_protocol::wire::{Bulletin, Debt, Debts, ProxyCall, ProxyId, Spending};
use tidegate_protocol::{Span, Time, limits};

use super::Endpoint;
use super::clock::Clock;
use bulletins::Bulletins;
use heavy::HeavyLists;
use tab::Terms;
use tabs::{News, TENTH, Tabs};

/// A proxy's last spending is remembered for so many epochs, and any that old is not counted.
const REMEMBERED_EPOCHS: u64 = 30;

#[derive(Debug, Default)]
pub struct Clients {
    pub tabs: Tabs,
    pub bulletins: Bulletins,
    pub heavy: HeavyLists,
    /// The end of each proxy's last spending, on its own clock, and when that came.
    counted: BTreeMap<ProxyId, (Time, Time)>,
    /// As they were when they were sealed, and when that was.
    debts: (Debts, Time),
    /// How many bulletins it has sealed.
    sealed: u64,
}

impl Endpoint {
    /// Takes what an accepted call tells of its clients, and gives any debts that it has yet to hear of.
    pub(super) fn answer_clients(&mut self, call: &mut ProxyCall, clock: Clock) -> Option<Debts> {
        let report = call.clients.take()?;
        self.clients
            .heavy
            .file(call.proxy, report.heavy, clock.now.steady);
        if let Some(spending) = report.spending {
            let since = departure(call.clock?, clock) - (call.sent - spending.from);
            self.count_spending(call.proxy, &spending, since, clock);
        }
        (report.knows != Some(self.clients.debts.0.epoch)).then(|| self.clients.debts(clock))
    }

    /// Takes the bulletins of a message that a `peer` sent at `wall` by its own clock.
    pub(super) fn hear_bulletins(
        &mut self,
        peer: usize,
        wall: Time,
        bulletins: Vec<Bulletin>,
        clock: Clock,
    ) {
        let ahead = self.peers.links[peer].most_ahead(clock);
        let (left, terms) = (departure(wall - ahead, clock), self.terms(clock));
        for bulletin in bulletins {
            let clients: usize = bulletin.rows.iter().map(|(_, tidings)| tidings.len()).sum();
            if self.peers.link(bulletin.origin).is_some() && clients <= most_tidings(clock) {
                let sealed = left - bulletin.age;
                self.clients.hear(bulletin, sealed, terms);
            }
        }
    }

    /// Seals what goes with this epoch's record.
    pub(super) fn seal_bulletin(&mut self, clock: Clock) {
        let (clients, now) = (&mut self.clients, clock.now.steady);
        let rows = clients.tabs.take_tidings(most_tidings(clock), now.into());
        if !rows.is_empty() {
            clients.sealed += 1;
            let bulletin = Bulletin {
                origin: self.region,
                epoch: clock.epoch,
                serial: self.settings.nonce.wrapping_add(clients.sealed),
                age: Span::ZERO,
                rows,
            };
            clients.bulletins.file(bulletin, now);
        }
    }

    /// Seals what goes with this epoch's plans.
    pub(super) fn seal_debts(&mut self, clock: Clock) {
        let (terms, epoch) = (self.terms(clock), clock.epoch);
        let clients = &mut self.clients;
        let rows = clients.tabs.take_debts(terms);
        clients.debts = (Debts { epoch, rows }, clock.now.steady);
        clients.heavy.expire(clock);
        (clients.counted).retain(|_, &mut (_, at)| clock.is_within(REMEMBERED_EPOCHS, at));
    }

    fn count_spending(&mut self, proxy: ProxyId, spending: &Spending, since: Time, clock: Clock) {
        let last = self.clients.counted.get(&proxy);
        if spending.to != self.lifecycle.instance()
            || last.is_some_and(|&(until, _)| spending.until <= until)
            || !clock.is_within(REMEMBERED_EPOCHS, since)
        {
            return;
        }
        let (terms, clients) = (self.terms(clock), &mut self.clients);
        (clients.counted).insert(proxy, (spending.until, clock.now.steady));
        for spent in spending.rows.iter().take(limits::TOLD_SPENDING) {
            let news = News {
                tab: spent.tab,
                allowance: spent.allowance,
                tries: spent.tries,
                since: since.into(),
            };
            clients.tabs.count(news, terms);
        }
    }

    fn terms(&self, clock: Clock) -> Terms {
        Terms {
            now: clock.now.steady.into(),
            patience: (clock.length * 2).into(),
            regions: self.peers.links.len() as u64 + 1,
        }
    }
}

impl Clients {
    fn hear(&mut self, bulletin: Bulletin, sealed: Time, terms: Terms) {
        let Some(bulletin) = self.bulletins.file(bulletin, sealed) else {
            return;
        };
        for (allowance, tidings) in &bulletin.rows {
            for tiding in tidings {
                let news = News {
                    tab: tiding.tab,
                    allowance: *allowance,
                    tries: tiding.tries,
                    since: (sealed - TENTH * tiding.tenths.into()).into(),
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

fn most_tidings(clock: Clock) -> usize {
    limits::TOLD_TIDINGS * clock.length.millis() as usize / 1_000
}
