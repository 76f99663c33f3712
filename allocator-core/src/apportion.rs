//! Proportional division that loses nothing to rounding.

use alloc::vec::Vec;

use crate::Rate;

/// Divides `total` in proportion to `weights`, or equally if they are all zero.
///
/// The parts sum to `total` exactly, unless there are none, and each is its true proportion
/// rounded up or down to a micro-rpm.
pub fn apportion(total: Rate, weights: &[u64]) -> Vec<Rate> {
    by_weight(total, weights.iter().copied()).collect()
}

/// [`apportion`], without allocating.
pub(crate) fn by_weight(
    total: Rate,
    weights: impl ExactSizeIterator<Item = u64> + Clone,
) -> impl Iterator<Item = Rate> {
    let (whole, least) = match weights.clone().map(u128::from).sum() {
        0 => (weights.len() as u128, 1),
        whole => (whole, 0),
    };
    let mut dealer = Dealer::new(total.wide(), whole);
    weights.map(move |weight| dealer.deal(weight.max(least)))
}

/// Deals out a total, one weight at a time, carrying each remainder into the next part.
///
/// Once weights that sum to `whole` are dealt, so is all of the total. A weight of zero gets
/// nothing, and no part exceeds its weight when the total does not exceed `whole`.
pub(crate) struct Dealer {
    total: u128,
    whole: u128,
    carry: u128,
}

impl Dealer {
    /// `total × weight` must fit 127 bits, as it does when either one is a rate and the other a
    /// `u64` or a sum of rates.
    pub(crate) fn new(total: u128, whole: u128) -> Self {
        Self {
            total,
            whole,
            carry: 0,
        }
    }

    #[inline]
    pub(crate) fn deal(&mut self, weight: u64) -> Rate {
        let due = self.total * u128::from(weight) + self.carry;
        if due < self.whole || self.whole == 0 {
            self.carry = due;
            return Rate::ZERO;
        }
        let part = due / self.whole;
        self.carry = due - part * self.whole;
        Rate::from_wide(part)
    }
}
