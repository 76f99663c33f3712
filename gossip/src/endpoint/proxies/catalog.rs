//! One config's budgets and stakes, as a proxy has told them page by page.

use hashbrown::HashMap;
use tidegate_allocator::{Rate, apportion};
use tidegate_protocol::config::Follow;
use tidegate_protocol::origin::InForce;
use tidegate_protocol::tokens::{self, Tokens};
use tidegate_protocol::wire::{CatalogPage, LEAST_SAVED_BURST, Listing, QuotaListing};
use tidegate_protocol::{BudgetId, Digest, RegionId, Span, Time, limits};

/// One whole config, as far as an endpoint needs it.
#[derive(Debug)]
pub struct Catalog {
    pub config: Digest,
    /// Regions pool their stakes only while they agree on this.
    pub weights: Digest,
    /// In name order.
    pub regions: Vec<RegionWeight>,
    pub budgets: HashMap<BudgetId, Listed>,
    pub quotas: Vec<QuotaListing>,
    /// Whether any budget is within another.
    pub has_nesting: bool,
}

#[derive(Debug)]
pub struct RegionWeight {
    pub name: String,
    pub id: RegionId,
    pub weight: u64,
}

#[derive(Debug)]
pub struct Listed {
    pub listing: Listing,
    /// This region's.
    pub stake: Rate,
    /// When it took the place of a budget with another name, if it did.
    pub renamed: Time,
    /// Whether others are within it.
    pub is_shared: bool,
    /// All of it, unless it follows an origin that is unwell.
    pub in_force: InForce,
}

impl Listed {
    pub fn saves(&self) -> bool {
        self.listing.burst >= LEAST_SAVED_BURST
    }

    /// As much of the region's stake as is in force.
    pub fn usable_stake(&self) -> Rate {
        self.in_force.rate.of(self.stake)
    }

    /// Roughly what one request takes of it.
    pub fn per_request(&self) -> f32 {
        self.listing.unit.per_request(self.listing.burst) as f32
    }

    /// A quarter of the burst that goes with `part` of the budget.
    pub fn quarter(&self, part: Rate) -> Tokens {
        tokens::quarter(self.listing.burst, self.listing.rate, part)
    }

    /// The most that proxies with `part` of the budget can save.
    pub fn savings(&self, part: Rate) -> Tokens {
        if self.saves() {
            3 * self.quarter(part)
        } else {
            0
        }
    }
}

impl Catalog {
    fn new(config: Digest, regions: Vec<(String, u64)>, quotas: Vec<QuotaListing>) -> Self {
        let weighted = |(name, weight): (String, u64)| RegionWeight {
            id: RegionId::of(&name),
            name,
            weight,
        };
        Self {
            config,
            weights: Digest::of_value(&regions),
            regions: regions.into_iter().map(weighted).collect(),
            budgets: HashMap::new(),
            quotas,
            has_nesting: false,
        }
    }

    /// Every region's stake in a budget of `rate`, in name order.
    pub fn stakes(&self, rate: Rate) -> Vec<Rate> {
        self.stakes_without(&[], rate)
    }

    /// The same, once the others have shared out those of the `failed` regions.
    pub fn stakes_without(&self, failed: &[RegionId], rate: Rate) -> Vec<Rate> {
        let weight =
            |region: &RegionWeight| region.weight * u64::from(!failed.contains(&region.id));
        apportion(rate, &self.regions.iter().map(weight).collect::<Vec<_>>())
    }

    fn completed(mut self) -> Self {
        let shared = Vec::from_iter(self.budgets.values().filter_map(|it| it.listing.within));
        self.has_nesting = !shared.is_empty();
        for id in shared {
            self.budgets.entry(id).and_modify(|it| it.is_shared = true);
        }
        self
    }

    pub fn position(&self, region: RegionId) -> Option<usize> {
        self.regions.iter().position(|other| other.id == region)
    }
}

/// A catalog that is arriving.
#[derive(Debug, Default)]
pub struct Download {
    draft: Option<Catalog>,
    covered: u32,
    asked: Option<Time>,
}

impl Download {
    /// The page to ask for, unless it was asked for within `patience`.
    pub fn ask(&mut self, now: Time, patience: Span) -> Option<u32> {
        if self.asked.is_some_and(|asked| now - asked < patience) {
            return None;
        }
        self.asked = Some(now);
        Some(self.covered)
    }

    /// Takes the next page, and gives the catalog if that was its last.
    pub fn receive(&mut self, config: Digest, page: CatalogPage, own: RegionId) -> Option<Catalog> {
        if page.skipped != self.covered || !is_within_limits(&page) {
            return None;
        }
        self.asked = None;
        self.covered += page.budgets.len() as u32;
        let catalog =
            (self.draft).get_or_insert_with(|| Catalog::new(config, page.regions, page.quotas));
        let position = catalog.position(own);
        for mut listing in page.budgets {
            listing.domains.truncate(limits::TOLD_DOMAINS);
            listing.floor = listing.floor.map(|floor| floor.max(Follow::LEAST_FLOOR));
            listing.burst = listing.burst.min(limits::BURST);
            let id = BudgetId::of(&listing.name);
            let listed = Listed {
                stake: position.map_or(Rate::ZERO, |own| catalog.stakes(listing.rate)[own]),
                listing,
                renamed: Time::default(),
                is_shared: false,
                in_force: InForce::ALL,
            };
            catalog.budgets.insert(id, listed);
        }
        let whole = self.draft.take_if(|_| self.covered == page.total);
        whole.map(Catalog::completed)
    }
}

fn is_within_limits(page: &CatalogPage) -> bool {
    let regions = page.regions.iter().map(|(name, _)| name);
    let quotas = page.quotas.iter().map(|listing| &listing.name);
    let mut names = regions
        .chain(quotas)
        .chain(page.budgets.iter().map(|listing| &listing.name));
    page.total as usize <= limits::BUDGETS
        && page.skipped as usize + page.budgets.len() <= page.total as usize
        && page.regions.len() <= limits::REGIONS
        && page.quotas.len() <= limits::QUOTAS
        && names.all(|name| name.len() <= limits::NAME_BYTES)
}
