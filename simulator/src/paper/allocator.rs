//! The shipped policies, and the baselines that the paper compares with.

use std::{array, fmt};

use serde::{Serialize, Serializer};
use tidegate_allocator::{Claim, Policy, Rate, Share, apportion, split, split_within_classes};

use super::traffic::BUDGET_RPM;

const BUDGET: Rate = Rate::from_rpm(BUDGET_RPM);
const HIGH_SHARE: Share = Share::ratio(3, 4);

/// A way to divide the budget.
///
/// A linear program that maximizes the load served has many optima. The three here take the one
/// that water-filling finds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Allocator {
    /// A policy that a budget can choose, exactly as the filter runs it.
    Shipped(Policy),
    /// `two-level` without Algorithm 2.
    NoBorrowing,
    /// Equal parts, whatever the demand.
    StaticUniform,
    /// Regions above an equal part divide the budget, and each of the others gets all of it.
    DivideByBreach,
    /// Each class's reservation, in proportion to demand.
    Proportional,
    /// The most load that each class can serve from its own reservation.
    LpOneClass,
    /// The most load that the budget can serve, whatever its class.
    LpTwoClass,
    /// The most load that the budget can serve once each class has what it needs of its reservation.
    LpReserved,
}

impl Allocator {
    /// The paper's allocator.
    pub const TWO_LEVEL: Self = Self::Shipped(Policy::TwoLevel);
    /// Weighted max-min fairness.
    pub const MAX_MIN: Self = Self::Shipped(Policy::MaxMin);
    /// Regions nearest to normal first.
    pub const SURGE: Self = Self::Shipped(Policy::Surge);
    /// Every allocator, the shipped ones first.
    pub const ALL: [Self; 10] = [
        Self::TWO_LEVEL,
        Self::MAX_MIN,
        Self::SURGE,
        Self::NoBorrowing,
        Self::LpOneClass,
        Self::LpReserved,
        Self::LpTwoClass,
        Self::Proportional,
        Self::StaticUniform,
        Self::DivideByBreach,
    ];

    pub(super) fn allocate(self, claims: &[Claim<2>]) -> Vec<[Rate; 2]> {
        let reserved = HIGH_SHARE.cut(BUDGET);
        let regions = claims.len() as u64;
        let demand: Vec<Rate> = claims.iter().flat_map(|claim| claim.demand).collect();
        match self {
            Self::Shipped(policy) => split(policy, reserved, claims),
            Self::NoBorrowing => split_within_classes(reserved, claims),
            Self::StaticUniform => vec![reserved.map(|rate| rate.scale(1, regions)); claims.len()],
            Self::DivideByBreach => divide_by_breach(claims),
            Self::Proportional => each_class(proportional, reserved, claims),
            Self::LpOneClass => each_class(water_fill, reserved, claims),
            Self::LpTwoClass => by_region(&water_fill(BUDGET, &demand)),
            Self::LpReserved => {
                let needed = array::from_fn(|c| {
                    reserved[c].min(claims.iter().map(|claim| claim.demand[c]).sum())
                });
                let floors = each_class(water_fill, needed, claims).into_flattened();
                let unmet = demand.iter().zip(&floors).map(|(&d, &floor)| d - floor);
                let pooled = water_fill(BUDGET - needed.iter().sum(), &unmet.collect::<Vec<_>>());
                let cells = floors.iter().zip(pooled).map(|(&floor, more)| floor + more);
                by_region(&cells.collect::<Vec<_>>())
            }
        }
    }
}

fn divide_by_breach(claims: &[Claim<2>]) -> Vec<[Rate; 2]> {
    let threshold = BUDGET.scale(1, claims.len() as u64);
    let breaches = |claim: &Claim<2>| claim.demand.iter().sum::<Rate>() > threshold;
    let breaching = claims.iter().filter(|claim| breaches(claim)).count() as u64;
    let divisor = |claim| if breaches(claim) { breaching } else { 1 };
    let rates = |claim| HIGH_SHARE.cut(BUDGET.scale(1, divisor(claim)));
    claims.iter().map(rates).collect()
}

fn proportional(total: Rate, demand: &[Rate]) -> Vec<Rate> {
    let weights: Vec<u64> = demand.iter().map(|rate| rate.micro_rpm()).collect();
    apportion(total, &weights)
}

/// Plain water-filling, which is `max-min` over one class with equal weights.
fn water_fill(total: Rate, demand: &[Rate]) -> Vec<Rate> {
    let claim = |&demand| Claim {
        weight: 1,
        demand: [demand],
        normal: None,
    };
    let claims: Vec<_> = demand.iter().map(claim).collect();
    split(Policy::MaxMin, [total], &claims).into_flattened()
}

fn each_class(
    divide: fn(Rate, &[Rate]) -> Vec<Rate>,
    totals: [Rate; 2],
    claims: &[Claim<2>],
) -> Vec<[Rate; 2]> {
    let [high, best_effort] = [0, 1].map(|c| {
        let demand: Vec<Rate> = claims.iter().map(|claim| claim.demand[c]).collect();
        divide(totals[c], &demand)
    });
    high.into_iter().zip(best_effort).map(Into::into).collect()
}

fn by_region(cells: &[Rate]) -> Vec<[Rate; 2]> {
    cells.as_chunks().0.to_vec()
}

impl fmt::Display for Allocator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Shipped(policy) => policy.name(),
            Self::NoBorrowing => "no-borrowing",
            Self::StaticUniform => "static-uniform",
            Self::DivideByBreach => "divide-by-breach",
            Self::Proportional => "proportional",
            Self::LpOneClass => "lp-one-class",
            Self::LpTwoClass => "lp-two-class",
            Self::LpReserved => "lp-reserved",
        })
    }
}

impl Serialize for Allocator {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}
