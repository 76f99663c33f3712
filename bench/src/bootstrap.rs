//! Each set-up's bootstrap. All start from the shipped bootstrap, and differ only in the filter.

use std::net::SocketAddr;
use std::path::Path;

use serde_json::{Value, json};
use tidegate_deploy::envoy::{CONNECTION_MANAGER, Cluster, type_url};

use crate::setup::BUDGET;
use crate::traffic::{DOMAIN, Traffic};

const LIMITER_CLUSTER: &str = "limiter";

/// The bootstrap of a set-up that is not Tidegate.
#[derive(Debug)]
pub struct Rival {
    bootstrap: Value,
    traffic: Traffic,
}

impl Rival {
    pub fn new(floors: &Path, origin: SocketAddr, traffic: Traffic) -> Self {
        let bootstrap = tidegate_rig::bootstrap(floors, &json!({}), origin).to_value();
        Self { bootstrap, traffic }
    }

    pub fn bare(mut self) -> Value {
        self.filters().remove(0);
        self.refuse_by_route()
    }

    /// See bench/floors for the `steps`. One that has any refuses a flood by itself.
    pub fn floor(mut self, steps: &[&str]) -> Value {
        let refuses = self.traffic == Traffic::Refused && !steps.is_empty();
        let config = json!({ "steps": steps, "then": refuses.then_some("refuse") });
        let plugin = &mut self.filters()[0]["typed_config"]["config"];
        plugin["configuration"]["value"] = config.to_string().into();
        // A module that failed open would pass for a very fast one.
        plugin["failure_policy"] = json!("FAIL_CLOSED");
        if refuses {
            self.bootstrap
        } else {
            self.refuse_by_route()
        }
    }

    /// Its `limit` is in requests a second.
    pub fn local(mut self, limit: u64) -> Value {
        let mut config = json!({ "stat_prefix": BUDGET });
        if self.traffic != Traffic::Unmatched {
            config["token_bucket"] =
                json!({ "max_tokens": limit, "tokens_per_fill": limit, "fill_interval": "1s" });
            for share in ["filter_enabled", "filter_enforced"] {
                config[share] = json!({ "default_value": { "numerator": 100 } });
            }
        }
        self.filters()[0] = filter("local_ratelimit", "LocalRateLimit", config);
        self.bootstrap
    }

    pub fn remote(mut self, limiter: SocketAddr) -> Value {
        let config = json!({
            "domain": BUDGET,
            // By default a check that takes 20 ms is dropped, and the request passes unchecked.
            "timeout": "5s",
            "failure_mode_deny": true,
            "rate_limit_service": {
                "transport_api_version": "V3",
                "grpc_service": { "envoy_grpc": { "cluster_name": LIMITER_CLUSTER } },
            },
        });
        self.filters()[0] = filter("ratelimit", "RateLimit", config);
        if self.traffic != Traffic::Unmatched {
            let action = json!({ "generic_key": { "descriptor_value": DOMAIN } });
            virtual_host(&mut self.bootstrap)["rate_limits"] = json!([{ "actions": [action] }]);
        }
        let mut cluster = Cluster::new(LIMITER_CLUSTER, limiter).to_value();
        cluster["typed_extension_protocol_options"]["envoy.extensions.upstreams.http.v3.HttpProtocolOptions"]
            ["explicit_http_config"] = json!({ "http2_protocol_options": {} });
        list(&mut self.bootstrap["static_resources"]["clusters"]).push(cluster);
        self.bootstrap
    }

    /// A set-up that cannot refuse gives the floor for a flood with a route that answers 429.
    fn refuse_by_route(mut self) -> Value {
        if self.traffic == Traffic::Refused {
            virtual_host(&mut self.bootstrap)["routes"] = json!([{
                "match": { "prefix": "/" },
                "direct_response": { "status": 429, "body": { "inline_string": "refused\n" } },
            }]);
        }
        self.bootstrap
    }

    fn filters(&mut self) -> &mut Vec<Value> {
        list(&mut connection_manager(&mut self.bootstrap)["http_filters"])
    }
}

/// Has Envoy itself answer what would have gone to the origin.
pub fn without_origin(mut bootstrap: Value) -> Value {
    for route in list(&mut virtual_host(&mut bootstrap)["routes"]) {
        if route.get("route").is_some() {
            *route = json!({ "match": { "prefix": "/" }, "direct_response": { "status": 200 } });
        }
    }
    bootstrap
}

fn virtual_host(bootstrap: &mut Value) -> &mut Value {
    &mut connection_manager(bootstrap)["route_config"]["virtual_hosts"][0]
}

fn connection_manager(bootstrap: &mut Value) -> &mut Value {
    (bootstrap.pointer_mut(CONNECTION_MANAGER)).expect("every bootstrap has one")
}

fn filter(name: &str, message: &str, mut config: Value) -> Value {
    let message = format!("envoy.extensions.filters.http.{name}.v3.{message}");
    config["@type"] = type_url(&message).into();
    json!({ "name": format!("envoy.filters.http.{name}"), "typed_config": config })
}

fn list(value: &mut Value) -> &mut Vec<Value> {
    value.as_array_mut().expect("the bootstrap has this list")
}
