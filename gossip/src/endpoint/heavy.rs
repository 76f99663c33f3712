//! The heaviest clients of each flood, for operators. Nothing is decided by them here.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::Rate;
use tidegate_protocol::status::{HeavyClient, Rpm};
use tidegate_protocol::wire::{Heavy, ProxyId};
use tidegate_protocol::{BudgetId, ClientId, Time, limits};

use super::clock::Clock;
use super::proxies::catalogs::Catalogs;

/// For each budget.
const SHOWN: usize = 10;
/// A proxy's list stands for so many epochs, in case its next is lost.
const EPOCHS: u64 = 3;

#[derive(Debug, Default)]
pub struct HeavyLists(BTreeMap<ProxyId, (Time, Vec<Heavy>)>);

impl HeavyLists {
    pub fn file(&mut self, proxy: ProxyId, mut list: Vec<Heavy>, now: Time) {
        if !list.is_empty() {
            list.truncate(limits::TOLD_HEAVY);
            list.shrink_to_fit();
            self.0.insert(proxy, (now, list));
        }
    }

    pub fn expire(&mut self, clock: Clock) {
        self.0.retain(|_, (at, _)| clock.is_within(EPOCHS, *at));
    }

    /// The budgets that it can name clients of.
    pub fn budgets(&self) -> BTreeSet<BudgetId> {
        let lists = self.0.values().flat_map(|(_, list)| list);
        lists.map(|heavy| heavy.budget).collect()
    }

    pub fn status(&self, catalogs: &Catalogs) -> Vec<HeavyClient> {
        let mut budgets: BTreeMap<_, BTreeMap<_, Rate>> = BTreeMap::new();
        for heavy in self.0.values().flat_map(|(_, list)| list) {
            if let Some(listed) = catalogs.budget(heavy.budget) {
                let clients = budgets.entry(&listed.listing.name).or_default();
                *clients.entry((heavy.class, heavy.client)).or_default() += heavy.demand;
            }
        }
        let mut shown = Vec::new();
        for (budget, clients) in budgets {
            let mut clients = Vec::from_iter(clients);
            clients.sort_by_key(|&(_, demand)| Reverse(demand));
            let row = |((class, client), demand): ((_, ClientId), _)| HeavyClient {
                budget: budget.clone(),
                class,
                client: client.to_string(),
                demand: Rpm(demand),
            };
            shown.extend(clients.into_iter().take(SHOWN).map(row));
        }
        shown
    }
}
