//! Budgets within budgets: demand is clamped on its way up, and divided on its way down.

use alloc::vec;
use alloc::vec::Vec;
use core::array;

use crate::{Claim, Policy, Rate, between_classes, max_min, split};

/// A budget called `name`, and those within it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Level<N, const K: usize> {
    /// Comes back in its [`Outcome`].
    pub name: N,
    /// Its part of a short budget above, relative to the others within that.
    pub weight: u64,
    /// Each class's reservation. They sum to its rate.
    pub reserved: [Rate; K],
    /// Whether it refuses what it has no room for. If not, all of its demand goes up.
    pub is_enforced: bool,
    /// Which regions go short when it does.
    pub policy: Policy,
    /// Each region's demand that comes through none of the levels `within`, and is served before
    /// them. Every level lists the same regions.
    pub claims: Vec<Claim<K>>,
    /// The levels that draw on it.
    pub within: Vec<Self>,
}

/// What becomes of one level's demand.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Outcome<N, const K: usize> {
    /// The level's.
    pub name: N,
    /// Each class's demand, as far as the levels within it have room.
    pub offered: [Rate; K],
    /// The part of that which is within the class's share, of this level and of those above.
    pub share: [Rate; K],
    /// Each region's demand that every level has room for.
    pub passed: Vec<[Rate; K]>,
}

/// A level's demand on its way up.
struct Demand<const K: usize> {
    own: [Rate; K],
    /// With what the levels within it pass up.
    offered: [Rate; K],
    /// The part of that which it has room for, and the part that it passes up.
    fitting: [Rate; K],
    wanted: [Rate; K],
    within: Vec<Self>,
}

/// The outcome of `top` and of each level within it, with each after those that are within it.
///
/// A short level is divided by [`max_min`], class by class. No enforced level passes more than its
/// rate, and each passes the sum of its own claims and what those within it pass.
pub fn share_out<N: Copy, const K: usize>(top: &Level<N, K>) -> Vec<Outcome<N, K>> {
    let (demand, mut outcomes) = (clamp(top), Vec::new());
    divide(top, &demand, demand.wanted, &mut outcomes);
    outcomes
}

fn clamp<N, const K: usize>(level: &Level<N, K>) -> Demand<K> {
    let within: Vec<_> = level.within.iter().map(clamp).collect();
    let own = array::from_fn(|c| level.claims.iter().map(|claim| claim.demand[c]).sum());
    let offered = within.iter().fold(own, |sum, it| add(sum, it.wanted));
    let fitting = least(offered, between_classes(level.reserved, offered));
    Demand {
        own,
        offered,
        fitting,
        wanted: if level.is_enforced { fitting } else { offered },
        within,
    }
}

fn divide<N: Copy, const K: usize>(
    level: &Level<N, K>,
    demand: &Demand<K>,
    allowed: [Rate; K],
    outcomes: &mut Vec<Outcome<N, K>>,
) {
    let own = least(demand.own, allowed);
    let mut passed = among_regions(level, own, demand.own);
    let weights: Vec<u64> = level.within.iter().map(|inner| inner.weight).collect();
    let parts: [Vec<Rate>; K] = array::from_fn(|c| {
        let wanted: Vec<Rate> = demand.within.iter().map(|it| it.wanted[c]).collect();
        max_min(allowed[c] - own[c], &wanted, &weights)
    });
    for (index, (inner, demand)) in level.within.iter().zip(&demand.within).enumerate() {
        divide(inner, demand, array::from_fn(|c| parts[c][index]), outcomes);
        let theirs = outcomes.last().into_iter().flat_map(|it| &it.passed);
        (passed.iter_mut().zip(theirs)).for_each(|(sum, &more)| *sum = add(*sum, more));
    }
    outcomes.push(Outcome {
        name: level.name,
        offered: demand.offered,
        share: least(allowed, demand.fitting),
        passed,
    });
}

/// Each region's part of what is `allowed` of a level's own `demand`.
fn among_regions<N, const K: usize>(
    level: &Level<N, K>,
    allowed: [Rate; K],
    demand: [Rate; K],
) -> Vec<[Rate; K]> {
    let mut passed = vec![[Rate::ZERO; K]; level.claims.len()];
    for c in 0..K {
        let of_class = |claim: &Claim<K>| Claim {
            weight: claim.weight,
            demand: [claim.demand[c]],
            normal: claim.normal.map(|normal| [normal[c]]),
        };
        let claims: Vec<_> = level.claims.iter().map(of_class).collect();
        let parts = if allowed[c] < demand[c] {
            split(level.policy, [allowed[c]], &claims)
        } else {
            claims.iter().map(|claim| claim.demand).collect()
        };
        (passed.iter_mut().zip(parts)).for_each(|(rates, [part])| rates[c] = part);
    }
    passed
}

fn add<const K: usize>(one: [Rate; K], other: [Rate; K]) -> [Rate; K] {
    array::from_fn(|c| one[c] + other[c])
}

fn least<const K: usize>(one: [Rate; K], other: [Rate; K]) -> [Rate; K] {
    array::from_fn(|c| one[c].min(other[c]))
}
