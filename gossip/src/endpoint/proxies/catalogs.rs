//! Every config that the region's proxies run: two in a rollout, or one for each of several plugins.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::iter::successors;

use tidegate_protocol::origin::InForce;
use tidegate_protocol::wire::{CatalogPage, QuotaListing};
use tidegate_protocol::{BudgetId, Digest, RegionId, Time, config, limits};

use super::catalog::{Catalog, Download, Listed};
use super::families::Families;
use crate::endpoint::clock::Clock;

#[derive(Debug, Default)]
pub struct Catalogs {
    /// Those in force, the most run first.
    ranked: Vec<Catalog>,
    downloads: BTreeMap<Digest, Download>,
    /// The config that most proxies run, which may be yet to be learned.
    commonest: Option<Digest>,
    pub families: Families,
}

impl Catalogs {
    /// The catalog whose regions and weights the endpoint goes by.
    pub fn leader(&self) -> Option<&Catalog> {
        self.ranked.first()
    }

    pub fn get(&self, config: Digest) -> Option<&Catalog> {
        self.ranked.iter().find(|catalog| catalog.config == config)
    }

    /// The most run catalog in a config's family.
    pub fn first_of(&self, config: Digest) -> Option<&Catalog> {
        let family = self.families.family(config);
        (self.ranked.iter()).find(|catalog| self.families.family(catalog.config) == family)
    }

    /// A budget, as the most run of the configs that have it lists it.
    pub fn find(&self, budget: BudgetId) -> Option<(&Catalog, &Listed)> {
        let mut ranked = self.ranked.iter();
        ranked.find_map(|catalog| Some((catalog, catalog.budgets.get(&budget)?)))
    }

    pub fn budget(&self, budget: BudgetId) -> Option<&Listed> {
        self.find(budget).map(|(_, listed)| listed)
    }

    pub fn set_in_force(&mut self, budget: BudgetId, in_force: InForce) {
        let listings = self
            .ranked
            .iter_mut()
            .filter_map(|it| it.budgets.get_mut(&budget));
        listings.for_each(|listed| listed.in_force = in_force);
    }

    /// The name of every budget, with its label in the proxies' metrics.
    pub fn labels(&self) -> impl Iterator<Item = (&str, String)> {
        let all = self.ranked.iter().flat_map(|catalog| &catalog.budgets);
        let names = BTreeMap::from_iter(all.map(|(&id, listed)| (&*listed.listing.name, id)));
        let labels = config::labels(names.clone());
        names.into_keys().zip(labels)
    }

    /// Every quota by its name, as the most run of the configs that have it lists it.
    pub fn quotas(&self) -> BTreeMap<&str, &QuotaListing> {
        let all = self.ranked.iter().rev().flat_map(|catalog| &catalog.quotas);
        all.map(|listing| (&*listing.name, listing)).collect()
    }

    pub fn have_quotas(&self) -> bool {
        self.ranked.iter().any(|catalog| !catalog.quotas.is_empty())
    }

    /// A budget, and each above it. That ends even if two configs together make a cycle.
    pub fn chain(&self, budget: BudgetId) -> impl Iterator<Item = (BudgetId, &Listed)> {
        let found = |id| Some((id, self.budget(id)?));
        let levels = successors(found(budget), move |(_, it)| found(it.listing.within?));
        // One more, for the level that holds a shared budget's own requests.
        levels.take(limits::DEPTH + 1)
    }

    pub fn have_nesting(&self) -> bool {
        self.ranked.iter().any(|catalog| catalog.has_nesting)
    }

    /// Whether the proxies that count as running `config` have a budget.
    pub fn has(&self, config: Digest, budget: BudgetId) -> bool {
        (self.get(config)).is_some_and(|catalog| catalog.budgets.contains_key(&budget))
    }

    /// [`has`](Self::has) for one budget, to be asked of many proxies.
    pub fn having(&self, budget: BudgetId) -> impl Fn(Digest) -> bool {
        let listing = self
            .ranked
            .iter()
            .filter(|it| it.budgets.contains_key(&budget));
        let configs: Vec<Digest> = listing.map(|catalog| catalog.config).collect();
        move |config| configs.contains(&config)
    }

    /// When a budget last took the place of one with another name.
    pub fn last_rename(&self) -> Time {
        let all = self.ranked.iter().flat_map(|it| it.budgets.values());
        all.map(|listed| listed.renamed).max().unwrap_or_default()
    }

    /// Whether a budget may be lent and borrowed. Records name one set of weights, and a stake that
    /// is in use under two names is not one name's to lend.
    pub fn pools(&self, budget: BudgetId) -> bool {
        let weights = self.find(budget).map(|(catalog, _)| catalog.weights);
        weights.is_some()
            && weights == self.leader().map(|leader| leader.weights)
            && !self.families.is_renamed(budget)
    }

    /// The page to ask of a proxy, if its `config` is yet to be fetched.
    pub fn ask(&mut self, config: Digest, clock: Clock) -> Option<u32> {
        let is_commonest = *self.commonest.get_or_insert(config) == config;
        let has_room = self.ranked.len() + self.downloads.len() < limits::CONFIGS
            || self.downloads.contains_key(&config);
        let is_wanted = self.get(config).is_none() && (is_commonest || has_room);
        let download = is_wanted.then(|| self.downloads.entry(config).or_default())?;
        download.ask(clock.now.steady, clock.length / 10)
    }

    /// Takes a page, and tells whether it completed a catalog.
    pub fn receive(&mut self, config: Digest, page: CatalogPage, own: RegionId, now: Time) -> bool {
        let download = self.downloads.get_mut(&config);
        let Some(mut catalog) = download.and_then(|l| l.receive(config, page, own)) else {
            return false;
        };
        self.downloads.remove(&config);
        self.date_renames(&mut catalog, now);
        self.ranked.push(catalog);
        self.families = Families::of(&self.ranked);
        true
    }

    /// The catalog that a proxy counts as running: that of its `config`, else its `last` while its
    /// own is being fetched, else the leader.
    pub fn effective(&self, config: Digest, last: Digest) -> Digest {
        let former = || {
            self.get(last)
                .filter(|_| self.downloads.contains_key(&config))
        };
        let catalog = self.get(config).or_else(former).or(self.leader());
        catalog.map_or(last, |catalog| catalog.config)
    }

    /// Orders the catalogs by their `votes`, which are the proxies in touch that run each config.
    pub fn rank(&mut self, votes: &BTreeMap<Digest, usize>) {
        let incumbent = self.commonest;
        let rank = |config| (votes.get(&config).copied(), Some(config) == incumbent);
        let commonest = votes.keys().copied().max_by_key(|&config| rank(config));
        self.commonest = commonest.filter(|c| votes[c] > 0).or(incumbent);
        self.downloads
            .retain(|config, _| votes.contains_key(config));
        (self.ranked).sort_by_key(|catalog| {
            let is_commonest = Some(catalog.config) == self.commonest;
            Reverse((is_commonest, votes.get(&catalog.config).copied()))
        });
    }

    /// Drops all but the leader and those `in_use`.
    pub fn retain(&mut self, in_use: &BTreeSet<Digest>) {
        let (held, leader) = (self.ranked.len(), self.leader().map(|it| it.config));
        (self.ranked).retain(|it| Some(it.config) == leader || in_use.contains(&it.config));
        if self.ranked.len() != held {
            self.families = Families::of(&self.ranked);
        }
    }

    /// Notes which of a new catalog's budgets have the domains of one that had another name.
    fn date_renames(&self, catalog: &mut Catalog, now: Time) {
        let held = self.ranked.iter().flat_map(|held| &held.budgets);
        let gone = held.filter(|(id, _)| !catalog.budgets.contains_key(*id));
        let orphans: BTreeSet<Digest> = gone.flat_map(|(_, l)| l.listing.domains.clone()).collect();
        for (&id, listed) in &mut catalog.budgets {
            let domains = &listed.listing.domains;
            if let Some(known) = self.budget(id) {
                listed.renamed = known.renamed;
            } else if domains.iter().any(|domain| orphans.contains(domain)) {
                listed.renamed = now;
            }
        }
    }
}
