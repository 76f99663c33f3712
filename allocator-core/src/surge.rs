//! Serving first the regions that are nearest to their normal demand.

use alloc::vec::Vec;

use crate::Rate;
use crate::apportion::by_weight;
use crate::max_min::water_fill;

/// At twice its normal, a region's requests count for 2⁻⁴ of the others'. A strict order would
/// serve a little more, but would let noise, or a tie, decide which region goes without.
const STEEPNESS: u32 = 4;

/// Redivides one class's `rates`, which come in divided by weight and sum to less than `demand`.
///
/// However far above normal it is, a region keeps half of its normal share of the class's budget,
/// and a quarter of its share by weight.
pub(crate) fn nearest_normal_first(rates: &mut [Rate], demand: &[Rate], normal: &[Rate]) {
    let budget: Rate = rates.iter().sum();
    let halves = by_weight(budget.scale(1, 2), normal.iter().map(|n| n.micro_rpm()));
    for ((rate, &demand), half) in rates.iter_mut().zip(demand).zip(halves) {
        *rate = half.max(rate.scale(1, 4)).min(demand);
    }

    let (unmet, weights): (Vec<Rate>, Vec<Rate>) = (0..rates.len())
        .map(|i| {
            let unmet = demand[i] - rates[i];
            (unmet, discount(unmet, normal[i], demand[i]))
        })
        .unzip();
    let left = budget - rates.iter().sum();
    let parts = water_fill(left.wide(), &weights, &unmet);
    rates
        .iter_mut()
        .zip(parts)
        .for_each(|(rate, part)| *rate += part);
}

fn discount(unmet: Rate, normal: Rate, demand: Rate) -> Rate {
    if demand <= normal {
        return unmet;
    }
    (0..STEEPNESS).fold(unmet, |rate, _| {
        rate.scale(normal.micro_rpm(), demand.micro_rpm())
    })
}
