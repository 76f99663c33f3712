use std::collections::BTreeSet;
use std::net::SocketAddr;

use serde_json::{Value, json};
use tidegate_protocol::limits;

use super::{Cluster, Filter, socket_address, stats_config, type_url};

/// The usual name of [`Bootstrap::origin`].
pub const ORIGIN_CLUSTER: &str = "origin";

/// Added to that name for the cluster that takes gRPC calls to the same origin.
pub const GRPC_SUFFIX: &str = "_grpc";

/// Where [`Value::pointer_mut`] finds a bootstrap's `http_filters` and `route_config`.
pub const CONNECTION_MANAGER: &str =
    "/static_resources/listeners/0/filter_chains/0/filters/0/typed_config";

/// Where it finds the cluster of [`Bootstrap::gossip`].
pub const GOSSIP_ENTRY: &str = "/static_resources/clusters/1";

/// One proxy that passes requests through the filter to one origin.
#[derive(Clone, Debug)]
pub struct Bootstrap {
    /// The proxy's name.
    pub node_id: String,
    /// The node's locality, which the filter takes as its region unless it is given another.
    pub region: Option<String>,
    /// Where clients connect.
    pub listen: SocketAddr,
    /// Where Envoy's admin interface listens.
    pub admin: SocketAddr,
    /// The hosts that are routed, spelled as a checked config has them. Any other gets 404.
    pub domains: BTreeSet<String>,
    /// Where admitted requests go.
    pub origin: Cluster,
    /// The region's endpoint, named as in the config's `gossip.cluster`.
    pub gossip: Option<Cluster>,
    /// The filter.
    pub filter: Filter,
}

impl Bootstrap {
    /// The whole bootstrap. Envoy reads it as JSON or as YAML.
    pub fn to_value(&self) -> Value {
        let mut node = json!({ "id": self.node_id, "cluster": "tidegate" });
        if let Some(region) = &self.region {
            node["locality"] = json!({ "region": region });
        }
        let origins = [
            self.origin.to_value(),
            self.origin.over_http2(&self.grpc_cluster()),
        ];
        let [origin, grpc] = origins.map(with_room_for_a_clump);
        let gossip = self.gossip.iter().map(Cluster::to_value);
        let clusters = [origin].into_iter().chain(gossip).chain([grpc]);
        json!({
            "node": node,
            "admin": { "address": bind(self.admin) },
            "stats_config": stats_config(),
            "static_resources": {
                "listeners": [{
                    "name": "ingress",
                    "address": bind(self.listen),
                    "filter_chains": [{ "filters": [{
                        "name": "envoy.filters.network.http_connection_manager",
                        "typed_config": self.connection_manager(),
                    }] }],
                }],
                "clusters": Value::from_iter(clusters),
            },
        })
    }

    fn grpc_cluster(&self) -> String {
        format!("{}{GRPC_SUFFIX}", self.origin.name)
    }

    fn connection_manager(&self) -> Value {
        // A response may be a long stream, so only Envoy's idle timeout or its client ends it.
        let route = |cluster: &str| json!({ "cluster": cluster, "timeout": "0s" });
        // gRPC needs HTTP/2, which the origin need not speak for the rest.
        let grpc =
            json!({ "match": { "prefix": "/", "grpc": {} }, "route": route(&self.grpc_cluster()) });
        let rest = json!({ "match": { "prefix": "/" }, "route": route(&self.origin.name) });
        let router = json!({
            "name": "envoy.filters.http.router",
            "typed_config": { "@type": type_url("envoy.extensions.filters.http.router.v3.Router") },
        });
        json!({
            "@type": type_url(
                "envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager",
            ),
            "stat_prefix": "ingress",
            "use_remote_address": true,
            "upgrade_configs": [{ "upgrade_type": "websocket" }],
            "strip_trailing_host_dot": true,
            "route_config": {
                "ignore_port_in_host_matching": true,
                "virtual_hosts": [{ "name": "origin", "domains": self.domains, "routes": [grpc, rest] }],
            },
            "http_filters": [self.filter.to_value(), router],
        })
    }
}

/// By default Envoy answers 503 once 1,024 requests wait for a connection, though the filter has
/// admitted them.
fn with_room_for_a_clump(mut cluster: Value) -> Value {
    let most = 2 * limits::HELD;
    let thresholds = json!({ "max_pending_requests": most, "max_requests": most });
    cluster["circuit_breakers"] = json!({ "thresholds": [thresholds] });
    cluster
}

fn bind(socket: SocketAddr) -> Value {
    socket_address(&socket.ip().to_string(), socket.port())
}
