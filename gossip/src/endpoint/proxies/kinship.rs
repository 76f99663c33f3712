//! How the configs in one region are related.
//!
//! Configs that share a budget or a domain are of one family, whose proxies divide the stakes among
//! them. Those of another family have other budgets, and no part in these.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_protocol::{BudgetId, Digest};

use super::catalog::Catalog;

#[derive(Debug, Default)]
pub struct Kinship {
    /// Each config's family, named after one of its members.
    families: BTreeMap<Digest, Digest>,
    /// The budgets that some config lacks, while it has one of their domains under another name.
    renamed: BTreeSet<BudgetId>,
    /// How many budgets there are in all.
    pub budgets: usize,
}

impl Kinship {
    pub fn of(catalogs: &[Catalog]) -> Self {
        let ids = catalogs.iter().flat_map(|catalog| catalog.budgets.keys());
        let mut kinship = Self {
            families: catalogs.iter().map(|c| (c.config, c.config)).collect(),
            renamed: BTreeSet::new(),
            budgets: ids.collect::<BTreeSet<_>>().len(),
        };
        for one in catalogs.iter().filter(|_| catalogs.len() > 1) {
            let domains: BTreeSet<_> = one
                .budgets
                .values()
                .flat_map(|l| &l.listing.domains)
                .collect();
            for other in catalogs.iter().filter(|other| other.config != one.config) {
                let mut are_kin = false;
                for (id, listed) in &other.budgets {
                    if one.budgets.contains_key(id) {
                        are_kin = true;
                    } else if listed
                        .listing
                        .domains
                        .iter()
                        .any(|domain| domains.contains(domain))
                    {
                        are_kin = true;
                        kinship.renamed.insert(*id);
                    }
                }
                if are_kin {
                    kinship.join(one.config, other.config);
                }
            }
        }
        kinship
    }

    pub fn family(&self, config: Digest) -> Digest {
        self.families.get(&config).copied().unwrap_or(config)
    }

    pub fn is_renamed(&self, budget: BudgetId) -> bool {
        self.renamed.contains(&budget)
    }

    pub fn renamed(&self) -> impl Iterator<Item = BudgetId> {
        self.renamed.iter().copied()
    }

    fn join(&mut self, one: Digest, other: Digest) {
        let (kept, lost) = (self.family(one), self.family(other));
        for family in self.families.values_mut().filter(|family| **family == lost) {
            *family = kept;
        }
    }
}
