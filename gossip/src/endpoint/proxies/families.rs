//! How the configs in one region are related.
//!
//! Configs that share a budget or a domain are of one family, whose proxies divide the stakes among
//! them. Those of another family have other budgets, and no part in these.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_protocol::{BudgetId, Digest};

use super::catalog::Catalog;

#[derive(Debug, Default)]
pub struct Families {
    /// Each config's family, named after one of its members.
    by_config: BTreeMap<Digest, Digest>,
    /// The budgets that some config lacks, while it has one of their domains under another name.
    renamed: BTreeSet<BudgetId>,
    /// How many budgets there are in all.
    pub budgets: usize,
}

impl Families {
    pub fn of(catalogs: &[Catalog]) -> Self {
        let ids = catalogs.iter().flat_map(|catalog| catalog.budgets.keys());
        let mut families = Self {
            by_config: catalogs.iter().map(|c| (c.config, c.config)).collect(),
            renamed: BTreeSet::new(),
            budgets: ids.collect::<BTreeSet<_>>().len(),
        };
        for one in catalogs.iter().filter(|_| catalogs.len() > 1) {
            let domains =
                BTreeSet::from_iter(one.budgets.values().flat_map(|it| &it.listing.domains));
            for other in catalogs.iter().filter(|other| other.config != one.config) {
                let mut are_related = false;
                for (id, listed) in &other.budgets {
                    if one.budgets.contains_key(id) {
                        are_related = true;
                    } else if listed.listing.domains.iter().any(|it| domains.contains(it)) {
                        are_related = true;
                        families.renamed.insert(*id);
                    }
                }
                if are_related {
                    families.join(one.config, other.config);
                }
            }
        }
        families
    }

    pub fn family(&self, config: Digest) -> Digest {
        self.by_config.get(&config).copied().unwrap_or(config)
    }

    pub fn is_renamed(&self, budget: BudgetId) -> bool {
        self.renamed.contains(&budget)
    }

    pub fn renamed(&self) -> impl Iterator<Item = BudgetId> {
        self.renamed.iter().copied()
    }

    fn join(&mut self, one: Digest, other: Digest) {
        let (kept, lost) = (self.family(one), self.family(other));
        for family in self.by_config.values_mut().filter(|it| **it == lost) {
            *family = kept;
        }
    }
}
