//! The other regions: the links to them, their records, and the loans that those carry.

pub mod exchange;
pub mod failover;
pub mod link;
pub mod loans;
pub mod punctuality;
mod records;
