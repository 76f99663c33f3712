//! A bootstrap for plain Envoy, and the pieces that it is made of.

mod access_log;
mod bootstrap;
mod cluster;
pub(crate) mod ejection;
mod filter;
mod stats;

pub use access_log::access_log;
pub use bootstrap::{Bootstrap, CONNECTION_MANAGER, GOSSIP_ENTRY, GRPC_SUFFIX, ORIGIN_CLUSTER};
pub use cluster::Cluster;
pub use filter::{Filter, body_module};
pub use stats::stats_config;

use serde_json::{Value, json};

/// Under the minute after which the endpoint, like many origins, closes an idle connection.
pub(crate) const IDLE_TIMEOUT: &str = "30s";

/// The `@type` by which Envoy knows a protobuf message.
pub fn type_url(message: &str) -> String {
    format!("type.googleapis.com/{message}")
}

fn socket_address(host: &str, port: u16) -> Value {
    json!({ "socket_address": { "address": host, "port_value": port } })
}
