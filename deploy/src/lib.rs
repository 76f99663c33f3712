//! Turns one config into Envoy bootstraps and Istio resources.
//!
//! Everything is built as a [`serde_json::Value`], so a caller can amend it and a user's text
//! never becomes syntax.

mod address;
pub mod envoy;

pub use address::{Address, AddressError};
