//! The proxy-wasm filter that holds a gateway to its slice of each budget.
//!
//! A [`Worker`] does no I/O and has no clock of its own. Envoy runs one in each root context, through the
//! thin `shell`, and the fleet simulation runs the same code natively. The workers of one proxy
//! meet only in [`SharedData`].
//!
//! It works at two speeds: `request` decides on each request, and `epoch` gossips once an epoch.
//! The `schedule` of slices is what the one reads and the other writes. Between them,
//! `advance` holds the requests that a proxy has no room for, and asks its endpoint for more,
//! and `quota` keeps each client's spending. `usage` finds how many tokens a response has used.

#![cfg_attr(
    not(test),
    deny(clippy::expect_used, clippy::panic, clippy::unwrap_used)
)]

mod advance;
mod callout;
mod epoch;
#[cfg(any(target_os = "wasi", test))]
mod header_map;
mod loading;
mod origin;
mod plugin;
mod quota;
mod request;
mod rows;
mod saving;
mod schedule;
mod seed;
#[cfg(target_os = "wasi")]
mod shell;
mod store;
mod threads;
mod usage;
mod worker;

pub use advance::Released;
pub use callout::{CallError, Callout, Ticket};
pub use epoch::{Health, Standing};
pub use loading::{Loaded, PluginState};
pub use plugin::{Environment, Plugin};
pub use quota::spent;
pub use request::{
    Answerer, BareHttp, BudgetClaim, Cause, Decision, Http, Named, Outcome, Payer, QuotaClaim,
    QuotaVerdict, Reading, Reply, Request, Ruling, Sizes, Verdict,
};
pub use seed::seed;
pub use store::{Memory, SharedData, Version};
pub use threads::ThreadCounter;
pub use usage::BodyReader;
pub use worker::{Effect, Measurement, Worker};
