//! Serving first the regions that are nearest to their normal demand.

use alloc::vec::Vec;

use crate::Rate;
use crate::apportion::by_weight;

/// Redivides one class's `rates`, whose sum must be less than that of `demand`.
pub(crate) fn nearest_normal_first(rates: &mut [Rate], demand: &[Rate], normal: &[Rate]) {
    let mut left: Rate = rates.iter().sum();
    let usual = by_weight(left.scale(1, 4), normal.iter().map(|n| n.micro_rpm()));
    for ((rate, &demand), usual) in rates.iter_mut().zip(demand).zip(usual) {
        *rate = demand.min(usual + rate.scale(1, 8));
        left -= *rate;
    }
    let mut order: Vec<usize> = (0..rates.len()).collect();
    let cross = |i: usize, j: usize| demand[i].wide() * (normal[j].wide() + 1);
    order.sort_unstable_by(|&i, &j| cross(i, j).cmp(&cross(j, i)).then(i.cmp(&j)));
    for i in order {
        let more = left.min(demand[i] - rates[i]);
        rates[i] += more;
        left -= more;
    }
}
