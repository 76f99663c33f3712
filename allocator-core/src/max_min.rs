//! Weighted max-min fairness, by water-filling.

use alloc::vec::Vec;

use crate::rate::exact_sum;
use crate::{Rate, within_class};

/// Redivides `rates` so that each becomes `min(demand, level × rate)`, at the one level that keeps
/// their sum. Whatever that leaves over goes to the demands that started with no rate.
pub(crate) fn water_fill(rates: &mut [Rate], demand: &[Rate]) {
    let mut left = exact_sum(rates.iter().copied());
    let mut weight = left;
    let mut order: Vec<usize> = (0..rates.len())
        .filter(|&i| rates[i] > Rate::ZERO)
        .collect();
    order.sort_unstable_by(|&i, &j| {
        let (this, that) = (
            demand[i].wide() * rates[j].wide(),
            demand[j].wide() * rates[i].wide(),
        );
        this.cmp(&that).then(i.cmp(&j))
    });
    for i in order {
        let fair = Rate::from_wide(left * rates[i].wide() / weight);
        weight -= rates[i].wide();
        rates[i] = if weight == 0 {
            fair
        } else {
            fair.min(demand[i])
        };
        left -= rates[i].wide();
    }
    within_class(rates, demand);
}
