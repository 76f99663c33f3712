//! How well an origin is answering, and how much of its budget that leaves in force.
//!
//! Proxies count [`Responses`]. A [`Verdict`] is drawn from them once an epoch: by each endpoint for
//! the regions that it hears, or by a proxy that has no plan for itself alone.

mod responses;
mod verdict;

pub use responses::{Grades, Responses};
pub use verdict::{InForce, Terms, Verdict};
