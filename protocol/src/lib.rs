//! What the filter, the endpoint and the command line agree on.

mod class;
mod id;
pub mod limits;

pub use class::{Class, PerClass};
pub use id::{BudgetId, Digest, RegionId};
