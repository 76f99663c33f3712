//! The proxy-wasm filter that holds a gateway to its slice of each budget.
//!
//! A [`Worker`] does no I/O and reads no clock. Envoy runs one in each root context, through the
//! thin `shell`, and the fleet simulation runs the same code natively. The workers of one proxy
//! meet only in [`SharedData`].
//!
//! It works at two speeds: `request` decides on each request, and `epoch` gossips once an epoch.
//! The `schedule` of slices is what the one reads and the other writes. Between them,
//! `advance` holds the requests that a proxy has no room for, and asks its endpoint for more.

#![cfg_attr(
    not(test),
    deny(clippy::expect_used, clippy::panic, clippy::unwrap_used)
)]

mod advance;
mod callout;
mod epoch;
mod loading;
mod plugin;
mod request;
mod roll;
mod rows;
mod saving;
mod schedule;
mod seed;
#[cfg(target_os = "wasi")]
mod shell;
mod store;
mod worker;

pub use advance::Released;
pub use callout::{CallError, Callout, Ticket};
pub use epoch::{Health, Standing};
pub use loading::{Loaded, PluginState};
pub use plugin::{Environment, Plugin};
pub use request::{
    Actions, Claim, ClientKey, ClientRequest, Decision, Facts, Flow, Named, Offer, QuotaVerdict,
    Reading, Reception, Refusal, Request, Tally, Verdict, parse_address, pass_unclassed,
};
pub use roll::Attendee;
pub use seed::seed;
pub use store::{Memory, SharedData, Version};
pub use worker::{Tick, Worker};
