//! The paper's evaluation and a seeded simulation of a whole fleet.

pub mod fleet;
pub mod paper;
