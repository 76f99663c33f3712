//! Every tab that an endpoint keeps, and which of them it tells proxies and peers of.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_protocol::quota::{Allowance, Nanos, TabId};
use tidegate_protocol::wire::{Debt, TabUpdate, Tries};
use tidegate_protocol::{Span, keep_heaviest, limits};

use super::tab::{Tab, Terms};

/// The unit of a [`TabUpdate`]'s age.
pub const TENTH: Span = Span::from_millis(100);
/// Every tab is looked at once in so many epochs: dropped if it is clear, and if it is long, told
/// again for any proxy that is new or missed it.
const SWEEP_EPOCHS: usize = 8;
/// The most that are told again in one epoch.
const RETOLD: usize = limits::TOLD_DEBTS / 8;

#[derive(Debug, Default)]
pub struct Tabs {
    tabs: BTreeMap<TabId, Tab>,
    /// Those that have had requests anywhere since the last debts, and here since the last updates.
    changed: BTreeSet<TabId>,
    changed_here: BTreeSet<TabId>,
    /// Where the sweep goes on.
    swept: TabId,
}

/// Some requests of one client, none of which came before `since`.
#[derive(Clone, Copy)]
pub struct News {
    pub tab: TabId,
    pub allowance: Allowance,
    pub tries: Tries,
    pub since: Nanos,
}

impl Tabs {
    pub fn len(&self) -> usize {
        self.tabs.len()
    }

    /// Counts what a client did in another region.
    pub fn hear(&mut self, news: News, terms: Terms) -> &mut Tab {
        if self.tabs.len() >= limits::ENDPOINT_TABS {
            self.forget_lightest(terms.now);
        }
        self.changed.insert(news.tab);
        let tab = self.tabs.entry(news.tab).or_default();
        tab.allowance = news.allowance;
        tab.add(news.tries, news.since, terms);
        tab
    }

    /// Counts what it did in this one.
    pub fn count(&mut self, news: News, terms: Terms) {
        self.hear(news, terms).keep_untold(news.tries, news.since);
        self.changed_here.insert(news.tab);
    }

    /// What the `most` urgent of the notable clients have spent here, since the peers were last told.
    pub fn take_updates(&mut self, most: usize, now: Nanos) -> Vec<(Allowance, Vec<TabUpdate>)> {
        let changed = std::mem::take(&mut self.changed_here).into_iter();
        let mut notable: Vec<_> = changed
            .filter_map(|id| Some((id, self.tabs.get(&id).filter(|it| it.is_notable(now))?)))
            .map(|(id, tab)| (id, tab.urgency(now)))
            .collect();
        keep_heaviest(&mut notable, most, |&(_, urgency)| urgency);
        let mut updates: BTreeMap<Allowance, Vec<TabUpdate>> = BTreeMap::new();
        for (id, _) in notable {
            let Some(tab) = self.tabs.get_mut(&id) else {
                continue;
            };
            let (tries, since) = std::mem::take(&mut tab.untold);
            let tenths = Span::from(now - since).0.div_ceil(TENTH.0);
            updates.entry(tab.allowance).or_default().push(TabUpdate {
                tab: id,
                tries,
                tenths: tenths.try_into().unwrap_or(u32::MAX),
            });
        }
        updates.into_iter().collect()
    }

    /// The long tabs that have grown since the last call, and some that have not.
    pub fn take_debts(&mut self, terms: Terms) -> Vec<Debt> {
        let (now, mut ids) = (terms.now, std::mem::take(&mut self.changed));
        ids.extend(self.sweep(terms));
        let mut long = Vec::new();
        for id in ids {
            let Some(tab) = self.tabs.get_mut(&id) else {
                continue;
            };
            let tries = tab.tries;
            let debt = Debt {
                tab: id,
                interval: tab.allowance.interval,
                owed: tab.clear_at() - now,
                tries: if tries.refused > 0 { tries.total() } else { 0 },
            };
            long.extend(tab.is_long(now).then(|| (debt, tab.urgency(now))));
            tab.tries = Tries::default();
        }
        keep_heaviest(&mut long, limits::TOLD_DEBTS, |&(_, urgency)| urgency);
        long.into_iter().map(|(debt, _)| debt).collect()
    }

    /// Goes through an epoch's part of the tabs, and gives those that are to be told again.
    fn sweep(&mut self, terms: Terms) -> Vec<TabId> {
        let round = self
            .tabs
            .range(self.swept..)
            .chain(self.tabs.range(..self.swept));
        let mut round = round.map(|(&id, tab)| (id, *tab));
        let count = self.tabs.len().div_ceil(SWEEP_EPOCHS);
        let mut part: Vec<_> = round.by_ref().take(count).collect();
        self.swept = round.next().map_or(TabId(0), |(id, _)| id);
        for (id, _) in part.iter().filter(|(_, tab)| !tab.matters(terms)) {
            self.tabs.remove(id);
        }
        keep_heaviest(&mut part, RETOLD, |(_, tab)| tab.urgency(terms.now));
        part.into_iter().map(|(id, _)| id).collect()
    }

    /// Frees an eighth at once, so that this is seldom done.
    fn forget_lightest(&mut self, now: Nanos) {
        let mut all: Vec<_> = std::mem::take(&mut self.tabs).into_iter().collect();
        keep_heaviest(&mut all, limits::ENDPOINT_TABS / 8 * 7, |(_, tab)| {
            tab.worth(now)
        });
        self.tabs = all.into_iter().collect();
        for changed in [&mut self.changed, &mut self.changed_here] {
            changed.retain(|id| self.tabs.contains_key(id));
        }
    }
}
