//! Weighted max-min fairness, by water-filling.

use alloc::vec::Vec;

use crate::Rate;
use crate::apportion::Dealer;

/// Divides `total` in proportion to `weights`, but gives none more than its `demand`, and divides
/// what that leaves in the same way. Demand that fits is given as it is.
///
/// A weight of zero counts as one. The weights must sum to less than 2⁷³.
pub fn max_min(total: Rate, demand: &[Rate], weights: &[u64]) -> Vec<Rate> {
    let mut parts = demand.to_vec();
    water_fill(total.wide(), &mut parts, weights.iter().copied());
    parts
}

/// Cuts each demand to `min(demand, level × weight)`, at the level where they sum to `total`
/// micro-rpm exactly. Demand that fits is left as it is.
///
/// A weight of zero counts as one, so that its demand is served last instead of never. The weights
/// must sum to less than 2⁷³.
pub(crate) fn water_fill(total: u128, demand: &mut [Rate], weights: impl Iterator<Item = u64>) {
    let weights = weights.map(|weight| weight.max(1));
    let mut unmet: Vec<(&mut Rate, u64)> = demand.iter_mut().zip(weights).collect();
    let mut left = total;
    let mut whole: u128 = unmet.iter().map(|&(_, weight)| u128::from(weight)).sum();

    // Each pass meets the demands below the level, which raises it. This is Newton's method on a
    // concave function: a few passes in practice, and never more than the numbers have bits.
    loop {
        let (to_share, among) = (left, whole);
        unmet.retain(|&(&mut demand, weight)| {
            let is_met = demand.wide() * among <= to_share * u128::from(weight);
            if is_met {
                left -= demand.wide();
                whole -= u128::from(weight);
            }
            !is_met
        });
        if whole == among {
            break;
        }
    }

    let mut dealer = Dealer::new(left, whole);
    for (demand, weight) in unmet {
        *demand = dealer.deal(weight);
    }
}
