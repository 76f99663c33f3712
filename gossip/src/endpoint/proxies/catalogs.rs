//! Every config that the region's proxies run: two in a rollout, or one for each of several plugins.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::iter::successors;

use tidegate_protocol::wire::CatalogPage;
use tidegate_protocol::{BudgetId, Digest, RegionId, Time, config, limits};

use super::catalog::{Catalog, Lesson, Listed};
use super::kinship::Kinship;
use super::roster::{Member, Roster};
use crate::endpoint::clock::Clock;

#[derive(Debug, Default)]
pub struct Catalogs {
    /// Those in force, the most run first.
    ranked: Vec<Catalog>,
    lessons: BTreeMap<Digest, Lesson>,
    /// The config that most proxies run, which may be yet to be learned.
    commonest: Option<Digest>,
    pub kinship: Kinship,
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
        let family = self.kinship.family(config);
        (self.ranked.iter()).find(|catalog| self.kinship.family(catalog.config) == family)
    }

    /// A budget, as the most run of the configs that have it lists it.
    pub fn find(&self, budget: BudgetId) -> Option<(&Catalog, &Listed)> {
        let mut ranked = self.ranked.iter();
        ranked.find_map(|catalog| Some((catalog, catalog.budgets.get(&budget)?)))
    }

    pub fn budget(&self, budget: BudgetId) -> Option<&Listed> {
        self.find(budget).map(|(_, listed)| listed)
    }

    /// The name of every budget, with its label in the proxies' metrics.
    pub fn labels(&self) -> impl Iterator<Item = (&str, String)> {
        let all = self.ranked.iter().flat_map(|catalog| &catalog.budgets);
        let names = BTreeMap::from_iter(all.map(|(&id, listed)| (&*listed.listing.name, id)));
        let labels = config::labels(names.clone());
        names.into_keys().zip(labels)
    }

    /// A budget, and each above it. That ends even if two configs together make a cycle.
    pub fn chain(&self, budget: BudgetId) -> impl Iterator<Item = (BudgetId, &Listed)> {
        let found = |id| Some((id, self.budget(id)?));
        let levels = successors(found(budget), move |(_, it)| found(it.listing.within?));
        // The lowest may be an own part.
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
            && !self.kinship.is_renamed(budget)
    }

    /// The page to ask of a proxy, if it has anything to teach.
    pub fn ask(&mut self, member: &Member, clock: Clock) -> Option<u32> {
        let config = member.config;
        let is_commonest = *self.commonest.get_or_insert(config) == config;
        let has_room = self.ranked.len() + self.lessons.len() < limits::CONFIGS
            || self.lessons.contains_key(&config);
        let is_wanted = self.get(config).is_none() && (is_commonest || has_room);
        let lesson = is_wanted.then(|| self.lessons.entry(config).or_default())?;
        lesson.ask(clock.now.steady, clock.length / 10)
    }

    /// Takes a page, and tells whether it completed a catalog. That calls for a [review](Self::review).
    pub fn receive(&mut self, config: Digest, page: CatalogPage, own: RegionId, now: Time) -> bool {
        let lesson = self.lessons.get_mut(&config);
        let Some(mut catalog) = lesson.and_then(|l| l.receive(config, page, own)) else {
            return false;
        };
        self.lessons.remove(&config);
        self.date_renames(&mut catalog, now);
        self.ranked.push(catalog);
        self.kinship = Kinship::of(&self.ranked);
        true
    }

    /// The catalog that a proxy counts as running: its own, else its last while its own is being
    /// learned, else the leader.
    pub fn seat(&self, member: &Member) -> Digest {
        let former = || {
            self.get(member.catalog)
                .filter(|_| self.lessons.contains_key(&member.config))
        };
        let catalog = self.get(member.config).or_else(former).or(self.leader());
        catalog.map_or(member.catalog, |catalog| catalog.config)
    }

    /// Ranks the catalogs by the proxies that run them, and drops those that none does.
    pub fn review(&mut self, roster: &mut Roster, clock: Clock) {
        let mut votes = BTreeMap::<Digest, usize>::new();
        for member in roster.members() {
            *votes.entry(member.config).or_default() += usize::from(member.is_in_touch(clock));
        }
        let incumbent = self.commonest;
        let rank = |config| (votes.get(&config).copied(), Some(config) == incumbent);
        let commonest = votes.keys().copied().max_by_key(|&config| rank(config));
        self.commonest = commonest.filter(|c| votes[c] > 0).or(incumbent);
        self.lessons.retain(|config, _| votes.contains_key(config));

        let held = self.ranked.len();
        (self.ranked).sort_by_key(|catalog| {
            let is_commonest = Some(catalog.config) == self.commonest;
            Reverse((is_commonest, votes.get(&catalog.config).copied()))
        });
        let leader = self.leader().map(|c| c.config);
        let is_leader = |catalog: &Catalog| Some(catalog.config) == leader;
        let mut seats = BTreeSet::new();
        for member in roster.members_mut() {
            member.catalog = self.seat(member);
            seats.insert(member.catalog);
        }
        (self.ranked).retain(|catalog| is_leader(catalog) || seats.contains(&catalog.config));
        if self.ranked.len() != held {
            self.kinship = Kinship::of(&self.ranked);
        }
    }

    /// Notes which of a new catalog's budgets have the domains of one that had another name.
    fn date_renames(&self, catalog: &mut Catalog, now: Time) {
        let held = self.ranked.iter().flat_map(|held| &held.budgets);
        let gone = held.filter(|(id, _)| !catalog.budgets.contains_key(id));
        let orphans: BTreeSet<Digest> = gone.flat_map(|(_, l)| l.listing.domains.clone()).collect();
        for (&id, listed) in &mut catalog.budgets {
            if let Some(known) = self.budget(id) {
                listed.renamed = known.renamed;
            } else if listed
                .listing
                .domains
                .iter()
                .any(|domain| orphans.contains(domain))
            {
                listed.renamed = now;
            }
        }
    }
}
