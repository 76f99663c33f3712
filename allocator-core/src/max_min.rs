//! Weighted max-min fairness, by water-filling.

use alloc::vec::Vec;

use crate::Rate;

/// Gives each demand `min(demand, level × weight)`, at the level that uses up `total` micro-rpm.
///
/// The parts sum to `total` exactly if the demand is at least that. A weight of zero counts as one
/// micro-rpm, so that its demand is served last instead of never.
pub(crate) fn water_fill(total: u128, weights: &[Rate], demand: &[Rate]) -> Vec<Rate> {
    let weight = |i: usize| weights[i].wide().max(1);
    let cross = |i: usize, j: usize| (demand[i].wide() * weight(j), i);
    let mut soonest_met: Vec<usize> = (0..demand.len()).collect();
    soonest_met.sort_unstable_by(|&i, &j| cross(i, j).cmp(&cross(j, i)));

    let mut parts = demand.to_vec();
    let mut left = total;
    let mut weight_left: u128 = (0..demand.len()).map(weight).sum();
    for i in soonest_met {
        parts[i] = demand[i].min(Rate::from_wide(left * weight(i) / weight_left));
        left -= parts[i].wide();
        weight_left -= weight(i);
    }
    parts
}
