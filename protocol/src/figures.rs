//! Figures that follow from a [`Status`], so that the page, the metrics and the command line agree.

use std::cmp::Ordering;
use std::iter::Sum;

use crate::PerClass;
use crate::status::{BudgetStatus, Measured, Reach, RegionStatus, Rpm, Status};
use crate::wire::Tally;

impl Status {
    /// The regions that it has no figures from.
    pub fn silent_regions(&self) -> impl Iterator<Item = &str> {
        let silent = self.regions.iter().filter(|it| it.reach == Reach::Silent);
        silent.map(|region| region.name.as_str())
    }

    /// The budgets in use, the most urgent first and otherwise in name order.
    pub fn budgets_by_urgency(&self) -> Vec<(&BudgetStatus, Urgency)> {
        let mut ranked = Vec::from_iter(self.budgets.iter().map(|it| (it, it.urgency())));
        ranked.sort_by(|(_, a), (_, b)| b.partial_cmp(a).unwrap_or(Ordering::Equal));
        ranked
    }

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

/// How much a budget needs an operator's eye.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub struct Urgency {
    /// Whether it has had requests over its limit in the last minute. That is no news of a blocked one.
    pub is_limiting: bool,
    /// Its [pressure](BudgetStatus::pressure).
    pub pressure: f64,
}

impl Measured {
    /// How many a minute there were, of those that `count` picks from the last minute's.
    pub fn mean(&self, count: impl Fn(PerClass<Tally>) -> u64) -> f64 {
        count(self.last_minute) as f64 * 60.0 / self.seconds.max(1e-3)
    }
}

impl BudgetStatus {
    /// Whether its rate is 0.
    pub fn is_blocked(&self) -> bool {
        self.rpm == Rpm::default()
    }

    /// The last minute's requests, in all the regions that report them.
    pub fn last_minute(&self) -> PerClass<Tally> {
        let mut sum = PerClass::default();
        self.measured.iter().for_each(|it| sum += it.last_minute);
        sum
    }

    /// How many of those went on to the origin in a minute, on average.
    pub fn passed_rpm(&self) -> f64 {
        let passed = |it: &Measured| it.mean(|minute| minute.total().passed());
        self.measured.iter().map(passed).fold(0.0, |a, b| a + b)
    }

    /// The least and the most that it is enforced in any region, as `enforce_percent` has it.
    pub fn enforce_percents(&self) -> [f64; 2] {
        let known = || self.measured.iter().filter_map(|it| it.enforce_percent);
        [f64::min, f64::max].map(|pick| known().reduce(pick).unwrap_or(100.0))
    }

    /// The regions whose status lists its heaviest clients.
    pub fn ranked_in(&self) -> impl Iterator<Item = &str> {
        let ranking = self.measured.iter().filter(|it| it.has_heavy_clients);
        ranking.map(|it| it.region.as_str())
    }

    fn urgency(&self) -> Urgency {
        Urgency {
            is_limiting: !self.is_blocked() && self.last_minute().total().over() > 0,
            pressure: self.pressure(),
        }
    }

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
