//! The transfers that turn stakes into a split.

use alloc::vec::Vec;

use crate::Rate;

/// Part of a stake, given to another region for one epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Loan {
    /// The borrower's position among the regions.
    pub to: usize,
    /// Never zero.
    pub rate: Rate,
}

/// What `lender` gives away so that `stakes` become `split`, both in the same order of regions.
///
/// The lenders' surpluses and the borrowers' shortfalls are each laid end to end, and a loan is
/// where two overlap. So every region works out its own loans alone, the fleet makes fewer loans
/// than it has regions, and no lender gives more than `stake − split`, whatever the inputs.
pub fn loans(lender: usize, stakes: &[Rate], split: &[Rate]) -> Vec<Loan> {
    let regions = || stakes.iter().zip(split);
    let mut surpluses = regions().map(|(&stake, &rate)| (stake - rate).wide());
    let start: u128 = surpluses.by_ref().take(lender).sum();
    let end = start + surpluses.next().unwrap_or(0);

    let mut reached = 0;
    regions()
        .enumerate()
        .filter_map(|(to, (&stake, &rate))| {
            let from = reached;
            reached += (rate - stake).wide();
            let rate = Rate::from_wide(reached.min(end).saturating_sub(from.max(start)));
            (rate > Rate::ZERO).then_some(Loan { to, rate })
        })
        .collect()
}
