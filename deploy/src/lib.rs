//! Turns one config into Envoy bootstraps and Istio resources.
//!
//! A [`Site`] is a config as one region deploys it. [`envoy`] and [`istio`] build what runs there
//! as [`serde_json::Value`]s, so that a caller can amend them and a user's text never becomes
//! syntax, and [`to_yaml`] prints those.

mod address;
pub mod envoy;
pub mod istio;
mod site;
mod yaml;

pub use address::{Address, AddressError};
pub use site::{Peer, PeerError, Site, SiteError};
pub use yaml::to_yaml;
