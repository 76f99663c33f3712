//! The proxy-wasm filter that holds a gateway to its slice of each budget.
//!
//! A [`Worker`] does no I/O and reads no clock. Envoy runs one in each root context, through the
//! thin `shell`, and the fleet simulation runs the same code natively. The workers of one proxy
//! meet only in [`SharedData`].

#![cfg_attr(
    not(test),
    deny(clippy::expect_used, clippy::panic, clippy::unwrap_used)
)]

mod bucket;
#[cfg(any(test, target_os = "wasi"))]
mod cost;
mod courier;
mod inbox;
mod lane;
mod lease;
mod ledger;
mod plugin;
mod proposer;
mod schedule;
#[cfg(target_os = "wasi")]
mod shell;
mod store;
mod timetable;
mod worker;

pub use courier::{CallError, Callout, Health, Standing, Ticket};
pub use lane::{Decision, Tally, Verdict};
pub use ledger::Reading;
pub use plugin::{Environment, Plugin};
pub use store::{Memory, SharedData, Version};
pub use worker::{Tick, Worker};
