//! Figures that follow from a [`Status`], so that the page, the metrics and the command line agree.

use std::iter::Sum;

use crate::status::{BudgetStatus, Reach, RegionStatus, Rpm, Status};

impl Status {
    /// The regions whose records do not get to `listener`. None is named for a silent listener,
    /// because there is no telling.
    pub fn unheard_by<'a>(&'a self, listener: &'a RegionStatus) -> impl Iterator<Item = &'a str> {
        let unheard = |other: &&RegionStatus| match (listener.reach, &listener.hears) {
            _ if other.name == listener.name => false,
            (Reach::Own, _) => other.reach == Reach::Silent,
            (_, Some(hears)) => !hears.contains(&other.name),
            (_, None) => false,
        };
        let unheard = self.regions.iter().filter(unheard);
        unheard.map(|other| other.name.as_str())
    }
}

impl BudgetStatus {
    /// The part of the budget that the reporting regions own.
    pub fn stakes(&self) -> Rpm {
        self.regions.iter().map(|holding| holding.stake).sum()
    }

    /// Their demand as a multiple of their stakes. Above 1, no split can serve it all.
    pub fn pressure(&self) -> f64 {
        let demands = self.regions.iter().map(|holding| holding.demand.total());
        demands.sum::<Rpm>().0.micro_rpm() as f64 / self.stakes().0.micro_rpm().max(1) as f64
    }

    /// A region's loans out.
    pub fn lent(&self, region: &str) -> Rpm {
        let loans = self.loans.iter().filter(|loan| loan.from == region);
        loans.map(|loan| loan.rpm).sum()
    }

    /// A region's loans in.
    pub fn borrowed(&self, region: &str) -> Rpm {
        let loans = self.loans.iter().filter(|loan| loan.to == region);
        loans.map(|loan| loan.rpm).sum()
    }
}

impl Sum for Rpm {
    fn sum<I: Iterator<Item = Self>>(rates: I) -> Self {
        Self(rates.map(|rate| rate.0).sum())
    }
}
