//! The promises and the hard cases, on the shipped filter and endpoint in virtual time.
//!
//! Every `run` is audited against promise 1 and the sum of the limits, so each test asserts those
//! too. Run with `--nocapture` to see the figures.

mod chaos;
mod clumps;
mod endpoints;
mod floods;
mod growth;
mod links;
mod promises;
mod proxies;
mod rollouts;
mod rules;
mod scene;
mod stability;
mod surge;
