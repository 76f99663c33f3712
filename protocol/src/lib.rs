//! What the filter, the endpoint and the command line agree on.

mod class;
mod client;
pub mod config;
mod figures;
mod hasher;
mod heaviest;
mod id;
mod key;
pub mod limits;
pub mod matching;
pub mod origin;
mod phase;
pub mod quota;
pub mod status;
mod time;
pub mod tokens;
mod unit;
pub mod wire;

pub use class::{Class, PerClass};
pub use client::{ClientId, NotAClient};
pub use figures::Urgency;
pub use hasher::ClientHasher;
pub use heaviest::keep_heaviest;
pub use id::{BudgetId, Digest, RegionId};
pub use key::KeyError;
pub use phase::Phase;
pub use time::{Epoch, Span, Time};
pub use unit::{BYTES_PER_TOKEN, Unit};
