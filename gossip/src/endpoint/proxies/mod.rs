//! The region's own proxies: who they are, their configs, their demand and their slices.

mod calls;
pub mod catalog;
mod clumps;
pub mod demand;
mod meter;
mod plans;
pub mod roster;
pub mod slices;
