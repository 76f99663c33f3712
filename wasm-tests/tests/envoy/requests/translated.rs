//! Requests that a filter in front has turned into gRPC.

use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};
use tidegate_deploy::envoy::type_url;
use tidegate_rig::http::{self, Reply, Request, Version};

use crate::gateway::{Gateway, budget, plugin};

static GATEWAY: LazyLock<Gateway> = LazyLock::new(|| {
    let transcoder = json!({ "name": "transcoder", "typed_config": {
        "@type": type_url("envoy.extensions.filters.http.grpc_json_transcoder.v3.GrpcJsonTranscoder"),
        "proto_descriptor_bin": BASE64.encode(descriptors()),
        "services": ["shop.Cart"],
        "auto_mapping": true,
    } });
    let behind = |name: &'static str, filter: Value| {
        let config = json!({ "budgets": [budget(name, 1, json!({}))] });
        (name, vec![filter, plugin(name, &config)])
    };
    let plain = |name: &str, message: &str| {
        let message = format!("envoy.extensions.filters.http.{name}.v3.{message}");
        json!({ "name": name, "typed_config": { "@type": type_url(&message) } })
    };
    let mut bridge = plain("grpc_http1_bridge", "Config");
    bridge["typed_config"]["upgrade_protobuf_to_grpc"] = json!(true);
    let mut native = plain("local_ratelimit", "LocalRateLimit");
    let always = json!({ "runtime_key": "always", "default_value": { "numerator": 100 } });
    let settings = &mut native["typed_config"];
    settings["stat_prefix"] = json!("native");
    settings["token_bucket"] = json!({ "max_tokens": 1, "fill_interval": "600s" });
    (settings["filter_enabled"], settings["filter_enforced"]) = (always.clone(), always);
    settings["rate_limited_as_resource_exhausted"] = json!(true);
    Gateway::with_filters([
        ("native", vec![plain("grpc_web", "GrpcWeb"), native]),
        behind("json", transcoder),
        behind("web", plain("grpc_web", "GrpcWeb")),
        behind("bridge", bridge),
    ])
});

/// A `FileDescriptorSet` with the call `shop.Cart/Add`, which takes and gives an empty message.
fn descriptors() -> Vec<u8> {
    let field = |number: u8, bytes: &[u8]| [&[number << 3 | 2, bytes.len() as u8], bytes].concat();
    let method = [
        field(1, b"Add"),
        field(2, b".shop.Item"),
        field(3, b".shop.Item"),
    ];
    let service = [field(1, b"Cart"), field(2, &method.concat())];
    let file = [
        field(1, b"shop.proto"),
        field(2, b"shop"),
        field(4, &field(1, b"Item")),
        field(6, &service.concat()),
        field(12, b"proto3"),
    ];
    field(1, &file.concat())
}

fn refusal(name: &str, version: Version, content_type: &str, body: &[u8]) -> Reply {
    let client = GATEWAY.client(name, name);
    client.exhaust();
    let host = format!("{name}.example.com");
    let call = match version {
        Version::HTTP_2 => Request::post(format!("http://{host}/shop.Cart/Add")),
        _ => Request::post("/shop.Cart/Add").header("host", host),
    };
    let call = call.version(version).header("content-type", content_type);
    http::send_with_body(client.address, call, body.into()).unwrap()
}

#[test]
fn a_json_client_of_a_transcoder_gets_429() {
    for version in [Version::HTTP_11, Version::HTTP_2] {
        let reply = refusal("json", version, "application/json", b"{}");
        assert_eq!(reply.status, 429, "{reply:?}");
    }
}

#[test]
fn a_grpc_client_of_a_transcoder_gets_resource_exhausted() {
    let reply = refusal("json", Version::HTTP_2, "application/grpc", &[0; 5]);
    assert_eq!(
        (reply.status, reply.header("grpc-status")),
        (200, Some("8"))
    );
}

#[test]
fn a_grpc_web_client_gets_429_just_as_from_envoys_own_limiter() {
    for (content_type, body) in [
        ("application/grpc-web+proto", &[0; 5][..]),
        ("application/grpc-web-text", b"AAAAAAA="),
    ] {
        let [ours, envoys] =
            ["web", "native"].map(|name| refusal(name, Version::HTTP_11, content_type, body));
        assert_eq!((ours.status, envoys.status), (429, 429), "{ours:?}");
        assert_eq!(ours.header("grpc-status"), envoys.header("grpc-status"));
        assert!(ours.header("retry-after").is_some(), "{ours:?}");
    }
}

#[test]
fn a_protobuf_client_of_the_bridge_gets_429() {
    let reply = refusal("bridge", Version::HTTP_11, "application/x-protobuf", b"");
    assert_eq!(reply.status, 429, "{reply:?}");
}
