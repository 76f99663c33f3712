//! Real Envoys, endpoints, an origin and load, all on loopback.
//!
//! `tidegate demo` and the tests under Envoy are built from these. Every call blocks, waits for a
//! condition and not for a time, and returns something that stops when it is dropped.
//!
//! - [`Artifacts`] finds the files to run.
//! - A [`Fleet`] ties together [`Envoy`]s, [`Endpoint`]s, the [`Link`]s between those, and an
//!   [`Origin`]. Each also works alone, and no [`Process`] outlives its parent.
//! - [`Load`] sends paced requests or page loads, and keeps [`Samples`]; [`http`] sends single ones.
//! - A [`Lockstep`] origin streams a response piece by piece, and a [`ModelServer`] states tokens.
//! - A [`Ceiling`] checks samples against the promise never to go over the budget, and [`Splits`]
//!   checks that regions agree.
//! - A [`Trial`] has all of that for one budget.

mod artifacts;
mod ceiling;
mod endpoint;
mod envoy;
mod fleet;
pub mod http;
mod link;
mod load;
mod lockstep;
mod model;
mod origin;
mod port;
mod process;
mod proxy;
mod published;
pub mod quotas;
mod runtime;
mod sample;
mod splits;
mod trial;
mod upgrade;
mod wait;

pub use artifacts::{Artifact, Artifacts};
pub use ceiling::{Ceiling, Window};
pub use endpoint::Endpoint;
pub use envoy::{Envoy, Launch};
pub use fleet::{Blueprint, Fleet, Region};
pub use link::{Link, Route};
pub use load::{Load, Stream};
pub use lockstep::{Call, Lockstep};
pub use model::ModelServer;
pub use origin::Origin;
pub use port::Port;
pub use process::Process;
pub use proxy::{GOSSIP_CLUSTER, bootstrap};
pub use published::{Published, publish};
pub use sample::{Outcome, Sample, Samples, Tally};
pub use splits::{Agreement, Splits};
pub use trial::{Measure, Trial, is_about};
pub use upgrade::upgrade_and_roll_back;
pub use wait::{Interrupted, catch_interrupts, pause, wait_for, wait_until};
