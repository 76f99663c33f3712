//! What the allocator knows about one region.

use crate::Rate;

/// One region's claim on a budget, or one proxy's on its region's limit.
///
/// Classes are in order of priority: index 0 is the high class.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Claim<const K: usize> {
    /// Its part of the budget before demand is known, relative to the other claims.
    pub weight: u64,
    /// Requests offered, the refused ones included.
    pub demand: [Rate; K],
    /// Its usual demand, from its [`Baseline`](crate::Baseline). Only `surge` reads it.
    pub normal: Option<[Rate; K]>,
}
