//! The region's own proxies: who they are, their configs, their demand and their slices.

mod by_id;
mod calls;
pub mod catalog;
pub mod catalogs;
mod clumps;
pub mod demand;
mod kinship;
mod meter;
mod plans;
mod readings;
pub mod roster;
pub mod sealed;
pub mod slices;
