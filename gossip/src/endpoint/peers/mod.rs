//! The other regions: the links to them, and their records.

pub mod exchange;
pub mod link;
pub mod punctuality;
mod records;
