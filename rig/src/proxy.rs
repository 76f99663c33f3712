//! The Envoy that the rig runs unless it is told otherwise.

use std::net::SocketAddr;
use std::path::Path;

use serde_json::Value;
use tidegate_deploy::envoy::{Bootstrap, Cluster, Filter, ORIGIN_CLUSTER};

use crate::runtime::ANY_PORT;

/// What the rig's bootstraps call their region's endpoint.
pub const GOSSIP_CLUSTER: &str = "tidegate_gossip";

/// The shipped bootstrap for one proxy alone, on free loopback ports. It routes every host.
pub fn bootstrap(module: &Path, config: &Value, origin: SocketAddr) -> Bootstrap {
    Bootstrap {
        node_id: "proxy".to_owned(),
        region: None,
        listen: ANY_PORT.into(),
        admin: ANY_PORT.into(),
        domains: ["*".to_owned()].into(),
        origin: Cluster::new(ORIGIN_CLUSTER, origin),
        gossip: None,
        filter: Filter::new(module, config),
    }
}
