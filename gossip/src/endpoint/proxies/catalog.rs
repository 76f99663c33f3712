//! The budgets and stakes, as the region's proxies have told them.

use std::collections::BTreeMap;

use tidegate_allocator::{Rate, apportion};
use tidegate_protocol::tokens::{self, Tokens};
use tidegate_protocol::wire::{CatalogPage, LEAST_SAVED_BURST, Listing};
use tidegate_protocol::{BudgetId, Digest, RegionId, Span, Time, limits};

/// One whole config, as far as an endpoint needs it.
#[derive(Debug)]
pub struct Catalog {
    pub config: Digest,
    /// Regions pool their stakes only while they agree on this.
    pub weights: Digest,
    /// In name order.
    pub regions: Vec<Stakeholder>,
    pub budgets: BTreeMap<BudgetId, Listed>,
    /// Whether every page came from a proxy that tells of bursts. Savings need them.
    pub has_bursts: bool,
}

#[derive(Debug)]
pub struct Stakeholder {
    pub name: String,
    pub id: RegionId,
    pub weight: u64,
}

#[derive(Debug)]
pub struct Listed {
    pub listing: Listing,
    /// This region's.
    pub stake: Rate,
    /// Zero if it is not known.
    burst: u64,
}

impl Listed {
    pub fn saves(&self) -> bool {
        self.burst >= LEAST_SAVED_BURST
    }

    /// A quarter of the burst that goes with `part` of the budget.
    pub fn quarter(&self, part: Rate) -> Tokens {
        tokens::quarter(self.burst, self.listing.rate, part)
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
    fn new(config: Digest, regions: Vec<(String, u64)>) -> Self {
        let stakeholder = |(name, weight): (String, u64)| Stakeholder {
            id: RegionId::of(&name),
            name,
            weight,
        };
        Self {
            config,
            weights: Digest::of_value(&regions),
            regions: regions.into_iter().map(stakeholder).collect(),
            budgets: BTreeMap::new(),
            has_bursts: true,
        }
    }

    /// Every region's stake in a budget of `rate`, in name order.
    pub fn stakes(&self, rate: Rate) -> Vec<Rate> {
        let weights: Vec<u64> = self.regions.iter().map(|region| region.weight).collect();
        apportion(rate, &weights)
    }

    pub fn position(&self, region: RegionId) -> Option<usize> {
        self.regions.iter().position(|other| other.id == region)
    }
}

/// The catalog in force, and the one that is arriving page by page.
#[derive(Debug, Default)]
pub struct Catalogs {
    current: Option<Catalog>,
    draft: Option<(Catalog, u32)>,
    /// The config that most proxies run.
    leading: Option<Digest>,
    asked: Option<Time>,
}

impl Catalogs {
    pub fn current(&self) -> Option<&Catalog> {
        self.current.as_ref()
    }

    pub fn leading(&self) -> Option<Digest> {
        self.leading
    }

    pub fn follow(&mut self, config: Digest) {
        if self.leading.replace(config) != Some(config) {
            (self.draft, self.asked) = (None, None);
        }
    }

    /// The page to ask of a proxy that runs `config`, unless one was asked within `patience`.
    pub fn ask(
        &mut self,
        config: Digest,
        tells_bursts: bool,
        now: Time,
        patience: Span,
    ) -> Option<u32> {
        let is_waiting = self.asked.is_some_and(|asked| now - asked < patience);
        if is_waiting || !self.lacks(config, tells_bursts) {
            return None;
        }
        self.asked = Some(now);
        Some(self.pages_cover())
    }

    pub fn receive(&mut self, config: Digest, page: CatalogPage, bursts: &[u64], own: RegionId) {
        let tells_bursts = bursts.len() == page.budgets.len();
        if !self.lacks(config, tells_bursts)
            || page.skipped != self.pages_cover()
            || !is_within_limits(&page)
        {
            return;
        }
        self.asked = None;
        let draft = self.draft.take().map(|(catalog, _)| catalog);
        let mut catalog = draft.unwrap_or_else(|| Catalog::new(config, page.regions));
        let covered = page.skipped + page.budgets.len() as u32;
        let position = catalog.position(own);
        catalog.has_bursts &= tells_bursts;
        for (index, listing) in page.budgets.into_iter().enumerate() {
            let burst = bursts
                .get(index)
                .map_or(0, |&burst| burst.min(limits::BURST));
            let stake = position.map_or(Rate::ZERO, |own| catalog.stakes(listing.rate)[own]);
            let id = BudgetId::of(&listing.name);
            catalog.budgets.insert(
                id,
                Listed {
                    listing,
                    stake,
                    burst,
                },
            );
        }
        if covered == page.total {
            self.current = Some(catalog);
        } else {
            self.draft = Some((catalog, covered));
        }
    }

    /// Whether a proxy that runs `config` has anything to teach.
    fn lacks(&self, config: Digest, tells_bursts: bool) -> bool {
        let is_short = |held: &Catalog| held.config != config || (tells_bursts && !held.has_bursts);
        self.leading == Some(config) && self.current().is_none_or(is_short)
    }

    fn pages_cover(&self) -> u32 {
        self.draft.as_ref().map_or(0, |&(_, covered)| covered)
    }
}

fn is_within_limits(page: &CatalogPage) -> bool {
    let regions = page.regions.iter().map(|(name, _)| name);
    let mut names = regions.chain(page.budgets.iter().map(|listing| &listing.name));
    page.total as usize <= limits::BUDGETS
        && page.skipped as usize + page.budgets.len() <= page.total as usize
        && page.regions.len() <= limits::REGIONS
        && names.all(|name| name.len() <= limits::NAME_BYTES)
}
