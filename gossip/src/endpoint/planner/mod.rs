//! Joins the region's own demand to its peers' records. Twice an epoch it seals what follows from
//! them: the region's record, and its proxies' next plans.

mod failover;
mod loans;
mod plans;
mod record;
mod views;

use tidegate_allocator::Rate;
use tidegate_protocol::{BudgetId, Epoch, RegionId};

use super::contention::Contention;
use super::proxies::Proxies;
use failover::Failover;
use loans::Loans;
pub use loans::within;

/// All that it holds is filed by epoch.
#[derive(Debug)]
pub struct Planner {
    region: RegionId,
    pub loans: Loans,
    pub failover: Failover,
    /// As the latest plans were sealed.
    pub contention: Contention,
}

impl Planner {
    pub fn new(region: RegionId) -> Self {
        Self {
            region,
            loans: Loans::default(),
            failover: Failover::default(),
            contention: Contention::default(),
        }
    }

    /// The regions whose stakes in a budget the others share out in `epoch`.
    pub fn failed(&self, budget: BudgetId, epoch: Epoch, proxies: &Proxies) -> &[RegionId] {
        let config = proxies
            .catalogs
            .find(budget)
            .map(|(catalog, _)| catalog.config);
        match config.map(|config| self.failover.failed(epoch, config)) {
            Some(failed @ [_, ..]) if proxies.pools(budget) => failed,
            _ => &[],
        }
    }

    /// What a region may lend from in `epoch`: its stake, and its part of any failed region's.
    fn holding(&self, region: RegionId, budget: BudgetId, epoch: Epoch, proxies: &Proxies) -> Rate {
        let Some((catalog, listed)) = proxies.catalogs.find(budget) else {
            return Rate::ZERO;
        };
        let failed = self.failed(budget, epoch, proxies);
        if region == self.region && failed.is_empty() {
            return listed.stake;
        }
        let stakes = catalog.stakes_without(failed, listed.listing.rate);
        (catalog.position(region)).map_or(Rate::ZERO, |position| stakes[position])
    }
}
