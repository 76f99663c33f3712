//! The paper's evaluation, run on the shipped allocator.
//!
//! This models rates, not requests: in each cycle a region serves `min(rate, demand)` of a class,
//! and its legitimate and attack requests share that in proportion.

mod allocator;
mod claims;
mod estimate;
mod evaluation;
mod report;
mod run;
mod scenario;
mod summary;
mod table;
#[cfg(test)]
mod tests;
mod traffic;

pub use allocator::Allocator;
pub use evaluation::{Evaluation, Row, Stale};
pub use table::Table;
