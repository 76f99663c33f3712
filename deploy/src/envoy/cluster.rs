use serde_json::{Value, json};

use super::{IDLE_TIMEOUT, ejection, socket_address, type_url};
use crate::Address;

const PROTOCOL_OPTIONS: &str = "envoy.extensions.upstreams.http.v3.HttpProtocolOptions";

/// An Envoy cluster of one HTTP/1.1 server.
#[derive(Clone, Debug)]
pub struct Cluster {
    /// What routes and callouts call it.
    pub name: String,
    /// The server.
    pub address: Address,
    /// The roots that an `https` server's certificate must chain to.
    pub ca_file: String,
}

impl Cluster {
    /// Where Debian, Ubuntu, Alpine and Envoy's own images keep their roots.
    pub const SYSTEM_ROOTS: &str = "/etc/ssl/certs/ca-certificates.crt";

    /// A cluster that trusts the system's roots.
    pub fn new(name: impl Into<String>, address: impl Into<Address>) -> Self {
        Self {
            name: name.into(),
            address: address.into(),
            ca_file: Self::SYSTEM_ROOTS.into(),
        }
    }

    /// An entry of `static_resources.clusters`.
    pub fn to_value(&self) -> Value {
        self.over(&[&self.address])
    }

    /// The same under another `name`, for a server that speaks HTTP/2.
    pub(super) fn over_http2(&self, name: &str) -> Value {
        let name = name.to_owned();
        let mut cluster = Self {
            name,
            ..self.clone()
        }
        .to_value();
        let options = &mut cluster["typed_extension_protocol_options"][PROTOCOL_OPTIONS];
        options["explicit_http_config"] = json!({ "http2_protocol_options": {} });
        if self.address.tls() {
            let context = &mut cluster["transport_socket"]["typed_config"]["common_tls_context"];
            context["alpn_protocols"] = json!(["h2"]);
        }
        cluster
    }

    /// The same for an endpoint with a standby: a cluster that leaves out whichever is dead.
    ///
    /// Without a `twin`, the address must lead to both. A `twin` is reached with the address's
    /// scheme, and must have its certificate.
    pub fn with_standby(&self, twin: Option<&Address>) -> Value {
        let mut cluster = self.over(&Vec::from_iter([&self.address].into_iter().chain(twin)));
        cluster["connect_timeout"] = json!(ejection::CONNECT_TIMEOUT);
        cluster["outlier_detection"] = json!({
            "consecutive_5xx": ejection::FAILURES,
            "interval": ejection::INTERVAL,
            "base_ejection_time": ejection::TIME,
            "max_ejection_time": ejection::TIME,
            "max_ejection_percent": ejection::PERCENT,
        });
        cluster
    }

    fn over(&self, servers: &[&Address]) -> Value {
        let entry = |server: &&Address| json!({ "endpoint": { "address": socket_address(server.host(), server.port()) } });
        let mut cluster = json!({
            "name": self.name,
            "type": "STATIC",
            "connect_timeout": "1s",
            "typed_extension_protocol_options": { PROTOCOL_OPTIONS: {
                "@type": type_url(PROTOCOL_OPTIONS),
                "common_http_protocol_options": { "idle_timeout": IDLE_TIMEOUT },
                "explicit_http_config": { "http_protocol_options": {} },
            } },
            "load_assignment": {
                "cluster_name": self.name,
                "endpoints": [{ "lb_endpoints": Value::from_iter(servers.iter().map(entry)) }],
            },
        });
        if servers.iter().any(|server| server.ip().is_none()) {
            cluster["type"] = json!("STRICT_DNS");
            cluster["dns_lookup_family"] = json!("V4_PREFERRED");
        }
        if self.address.tls() {
            cluster["transport_socket"] = self.tls();
        }
        cluster
    }

    /// Envoy checks neither the chain nor the name unless it is told to.
    fn tls(&self) -> Value {
        let host = self.address.host();
        let named = self.address.ip().is_none();
        let mut context = json!({
            "@type": type_url("envoy.extensions.transport_sockets.tls.v3.UpstreamTlsContext"),
            "common_tls_context": {
                "tls_params": { "tls_maximum_protocol_version": "TLSv1_3" },
                "validation_context": {
                    "trusted_ca": { "filename": self.ca_file },
                    "match_typed_subject_alt_names": [{
                        "san_type": if named { "DNS" } else { "IP_ADDRESS" },
                        "matcher": { "exact": host },
                    }],
                },
            },
        });
        if named {
            context["sni"] = json!(host);
        }
        json!({ "name": "envoy.transport_sockets.tls", "typed_config": context })
    }
}
