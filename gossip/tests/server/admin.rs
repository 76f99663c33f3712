//! What each port serves, and what it does not.

use bytes::Bytes;
use http_body_util::Full;
use hyper::{Request, Version};
use hyper_util::client::legacy::Client;
use hyper_util::rt::TokioExecutor;

use crate::client::{get, post, signed_greeting};
use crate::process::{Running, endpoint};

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
