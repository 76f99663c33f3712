//! What each port serves, and what it does not.

use std::net::SocketAddr;

use bytes::Bytes;
use http_body_util::Full;
use hyper::{Request, Version};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;

use crate::client::{Connection, get, post, signed_greeting};
use crate::process::{ANY_PORT, Running, endpoint};

#[test]
fn each_port_keeps_to_its_own_paths_and_points_to_the_other() {
    let eu = Running::start(&mut endpoint("eu"));
    for port in [eu.listen, eu.admin] {
        get(port, "/healthz").assert_is(200, "ok");
    }
    for path in ["/", "/v1/status", "/metrics", "/overview"] {
        assert_eq!(get(eu.admin, path).status, 200);
        get(eu.listen, path).assert_is(404, "--admin");
        post(eu.admin, path, b"").assert_is(405, "GET");
    }
    post(eu.admin, "/v1/proxy", &signed_greeting()).assert_is(404, "--listen");
    get(eu.listen, "/v1/proxy").assert_is(405, "POST");
}

/// An endpoint, and its metrics port.
fn with_metrics() -> (Running, SocketAddr) {
    let eu = Running::start(endpoint("eu").args(["--metrics", ANY_PORT]));
    let listening = eu.events("listening").remove(0);
    (eu, listening["metrics"].as_str().unwrap().parse().unwrap())
}

#[test]
fn the_metrics_port_has_nothing_else_but_health() {
    let (_eu, port) = with_metrics();
    get(port, "/healthz").assert_is(200, "ok");
    get(port, "/metrics").assert_is(200, "tidegate_endpoint_info");
    for path in ["/", "/v1/status", "/overview", "/main.js"] {
        get(port, path).assert_is(404, "--admin");
    }
}

#[test]
fn no_crowd_of_idle_connections_keeps_a_probe_out() {
    let (eu, metrics) = with_metrics();
    for port in [metrics, eu.admin] {
        let crowd = (0..300).map(|_| {
            let mut connection = Connection::open(port);
            connection
                .begin("GET", "/healthz", 0)
                .reply()
                .assert_is(200, "ok");
            connection
        });
        let mut crowd = Vec::from_iter(crowd);
        crowd[0].assert_closes();
        assert_eq!(crowd[299].begin("GET", "/metrics", 0).reply().status, 200);
    }
    assert!(eu.metric("refused_total", "\"connections\"") >= 2.0 * (300.0 - 128.0));
}

#[test]
fn what_names_clients_is_served_only_under_a_known_host() {
    let eu = Running::start(endpoint("eu").args(["--admin-host", "Gossip.example.com"]));
    let get = |host: &str, path: &str| {
        let request = format!("GET {path} HTTP/1.1\r\nhost: {host}\r\n\r\n");
        Connection::open(eu.admin).send(request).reply()
    };
    for host in [
        "localhost:7947",
        "192.0.2.1",
        "[::1]:7947",
        "gossip.example.com:443",
    ] {
        assert_eq!(get(host, "/v1/status").status, 200, "{host}");
    }
    for host in [
        "evil.example",
        "localhost.evil.example",
        "127.0.0.1.evil.example:7947",
    ] {
        for path in ["/", "/v1/status", "/overview"] {
            get(host, path).assert_is(421, "--admin-host");
        }
        assert_eq!(
            ["/metrics", "/healthz"].map(|path| get(host, path).status),
            [200; 2]
        );
    }
}

#[test]
fn every_file_of_the_page_is_served_under_a_strict_policy() {
    let eu = Running::start(&mut endpoint("eu"));
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/page")).unwrap();
    for file in files.map(Result::unwrap) {
        let reply = match file.file_name().to_str().unwrap() {
            "types.d.ts" => continue,
            "index.html" => get(eu.admin, "/"),
            name => get(eu.admin, &format!("/{name}")),
        };
        assert_eq!(reply.body, std::fs::read(file.path()).unwrap(), "{file:?}");
        let policy = "content-security-policy: default-src 'none'; script-src 'self';";
        assert!(reply.head.contains(policy), "{}", reply.head);
    }
}

#[tokio::test]
async fn cleartext_http2_is_taken_too() {
    let eu = Running::start(&mut endpoint("eu"));
    let mut client = Client::builder(TokioExecutor::new());
    let client = client.http2_only(true).build_http();
    let call = Request::post(format!("http://{}/v1/proxy", eu.listen));
    let call = call.body(Full::<Bytes>::from(signed_greeting())).unwrap();
    let reply = client.request(call).await.unwrap();
    assert_eq!(reply.version(), Version::HTTP_2);
    assert_eq!(reply.status(), 200);
}
