//! A family's meters, read once an epoch and filed by budget.
//!
//! Meters are kept by proxy, because counts come that way, but a limit is divided across proxies.

use std::collections::BTreeMap;

use tidegate_allocator::{Rate, split_among_equals};
use tidegate_protocol::{BudgetId, Class, PerClass};

use super::catalogs::Catalogs;
use super::meter::Reading;
use super::roster::Member;

/// A proxy's position in its family, and what its meters read for one budget.
pub type Metered = (usize, PerClass<Reading>);

pub struct Readings {
    proxies: usize,
    /// Only of the proxies that have been offered requests for each budget.
    budgets: BTreeMap<BudgetId, Vec<Metered>>,
}

impl Readings {
    pub fn take(members: &[&mut Member]) -> Self {
        let mut budgets = BTreeMap::<_, Vec<_>>::new();
        for (proxy, member) in members.iter().enumerate() {
            for (budget, readings) in member.readings() {
                budgets.entry(budget).or_default().push((proxy, readings));
            }
        }
        let proxies = members.len();
        Self { proxies, budgets }
    }

    /// Gives each shared budget the readings of those within it, as far as they have room: all of
    /// them, or what has `passed` of the region's demand.
    pub fn add_upwards(
        &mut self,
        catalogs: &Catalogs,
        passed: impl Fn(BudgetId) -> Option<PerClass<Rate>>,
    ) {
        let mut shared = BTreeMap::<_, BTreeMap<_, PerClass<Reading>>>::new();
        for (&budget, metered) in &self.budgets {
            let room = PerClass::from_fn(|class| {
                let rates = metered.iter().map(|(_, it)| it[class].rate()).collect();
                passed(budget).map(|passed| split_among_equals(passed[class], rates))
            });
            for (above, _) in catalogs.chain(budget).skip(1) {
                for (place, &(proxy, readings)) in metered.iter().enumerate() {
                    let sums = shared.entry(above).or_default().entry(proxy).or_default();
                    for class in Class::ALL {
                        let room = room[class].as_ref().map_or(Rate::MAX, |all| all[place]);
                        sums[class].add(readings[class], room);
                    }
                }
            }
        }
        let rows = shared
            .into_iter()
            .map(|(id, sums)| (id, Vec::from_iter(sums)));
        self.budgets.extend(rows);
    }

    /// Each budget that has been offered requests, with the proxies that got them.
    pub fn iter(&self) -> impl Iterator<Item = (BudgetId, &[Metered])> {
        self.budgets.iter().map(|(&id, metered)| (id, &**metered))
    }

    /// The readings for one class of a budget, of the proxies at some rising `positions`.
    pub fn of(&self, budget: BudgetId, class: Class, positions: &[usize]) -> Vec<Reading> {
        let mut all = vec![Reading::default(); self.proxies];
        for &(proxy, readings) in self.budgets.get(&budget).into_iter().flatten() {
            all[proxy] = readings[class];
        }
        if positions.len() == all.len() {
            return all;
        }
        positions.iter().map(|&proxy| all[proxy]).collect()
    }
}
