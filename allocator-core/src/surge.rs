//! Serving first the regions that are nearest to their normal demand.

use alloc::vec::Vec;

use crate::Rate;
use crate::max_min::water_fill;

/// Redivides the `rates` that Algorithm 1 gave a class with more `demand` than budget, and leaves
/// `demand` overwritten.
///
/// Every region keeps half of its normal, held between a quarter and a half of its rate. The rest
/// is shared again in the same proportions, but discounted for regions above their normal. So
/// where no region stands out, nothing changes, and a baseline that has mistaken a flood for
/// normal costs little more than having none.
pub(crate) fn nearest_normal_first(
    rates: &mut [Rate],
    demand: &mut [Rate],
    normals: impl Iterator<Item = Rate>,
) {
    let budget: Rate = rates.iter().sum();
    // Weights use all 64 bits whatever the budget, so that steep discounts stay distinct.
    let shift = (budget.micro_rpm() | 1).leading_zeros();
    let mut weights = Vec::with_capacity(rates.len());
    let mut left = budget;
    for ((rate, demand), normal) in rates.iter_mut().zip(&mut *demand).zip(normals) {
        let kept = normal.min(*rate).scale(1, 2).max(rate.scale(1, 4));
        weights.push(discounted(
            (*rate - kept).micro_rpm() << shift,
            *demand,
            normal,
        ));
        *rate = kept;
        *demand -= kept;
        left -= kept;
    }
    water_fill(left.wide(), demand, weights.into_iter());
    for (rate, &mut more) in rates.iter_mut().zip(demand) {
        *rate += more;
    }
}

/// `weight × (1.25 × normal / demand)⁸`, or all of it for demand up to 1.25 × normal.
///
/// A strict order by distance from normal would serve a little more, but would let noise, or a
/// tie, decide which region goes without.
fn discounted(weight: u64, demand: Rate, normal: Rate) -> u64 {
    let usual = normal.scale(5, 4);
    if demand <= usual {
        return weight;
    }
    // Fractions below 1, in units of 2⁻⁶⁴.
    let times = |a: u64, b: u64| ((u128::from(a) * u128::from(b)) >> u64::BITS) as u64;
    let square = |a| times(a, a);
    let nearness = ((usual.wide() << u64::BITS) / demand.wide()) as u64;
    times(weight, square(square(square(nearness))))
}
