//! The rendered bootstrap, under real Envoy.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Command;
use std::time::Duration;
use std::{fs, thread};

use serde_json::{Value, json};
use tidegate_rig::http::{self, Reply, Request};
use tidegate_rig::{Artifact, Artifacts, Endpoint, Envoy, Launch, Origin, wait_until};

use super::{HOSTILE, render, two_regions};
use crate::run::{ROOT, Ran, command};

pub const KEY: &str = "0123456789abcdef0123456789abcdef";

pub fn serve(config: &Value, origin: SocketAddr, flags: &str) -> Envoy {
    let ports = format!("--listen 127.0.0.1:0 --admin 127.0.0.1:0 --origin {origin}");
    let bootstrap = render("envoy", config, &format!("{ports} {flags}")).succeeds();
    let launch = Launch::new(bootstrap).env("TIDEGATE_KEY", KEY);
    Envoy::start(&Artifact::ENVOY.find(None).unwrap(), &launch).unwrap()
}

fn request(envoy: &Envoy) -> Reply {
    http::send(
        envoy.address(),
        Request::get("/").header("host", "shop.example.com"),
    )
    .unwrap()
}

#[test]
fn the_bootstrap_serves_and_then_refuses_in_the_users_own_words() {
    let body = HOSTILE.join("\n") + "\n---\n\t \u{85}\u{a0}\u{2028}\u{feff}\u{7f}\n";
    let config = json!({
        "refusal": { "body": body },
        "budgets": [{ "name": "no", "domains": "shop.example.com", "rpm": 0.01, "burst": 4 }],
    });
    let origin = Origin::start().unwrap();
    let envoy = serve(&config, origin.address(), "--node-id 1e3");

    let replies: Vec<Reply> = (0..8).map(|_| request(&envoy)).collect();
    assert_eq!((replies[0].status, replies[7].status), (200, 429));
    assert_eq!(replies[7].body, body);
    assert!((1..=4).contains(&origin.received()));
    assert!(
        http::get(envoy.admin(), "/server_info")
            .unwrap()
            .contains(r#""id": "1e3""#)
    );
}

#[test]
fn only_the_configs_domains_reach_the_origin_and_no_spelling_of_them_is_unlimited() {
    let blocked = ["shop.example.com", "*.example.org", "2001:db8::1"];
    let config = json!({
        "budgets": [{ "domains": blocked, "rate": 0 }],
        "quotas": [{ "domains": ["api.example.com", blocked[0]], "client": { "address": true }, "rpm": 100 }],
    });
    let origin = Origin::start().unwrap();
    let envoy = serve(&config, origin.address(), "");
    let status = |host| {
        let reply = http::send(envoy.address(), Request::get("/").header("host", host));
        reply.unwrap().status
    };
    for host in [
        "127.0.0.1",
        "example.com",
        "example.org",
        "shop.example.com.evil.example",
    ] {
        assert_eq!(status(host), 404, "{host}");
    }
    for host in [
        "Shop.example.com.:8443",
        "a.b.example.org",
        "[2001:db8::1]:80",
    ] {
        assert_eq!(status(host), 429, "{host}");
    }
    for host in [
        "shop.example.com:@x",
        "a:b.example.org:80",
        "[a].example.org",
    ] {
        let status = status(host);
        assert!([400, 429].contains(&status), "{host}: {status}");
    }
    assert_eq!(origin.received(), 0);
    let served = ["api.example.com", "API.example.com.:80"].map(status);
    assert_eq!(served, [200; 2]);
}

/// Envoy's own timeout for a route is 15 s.
#[test]
fn a_response_that_streams_for_20_seconds_runs_to_its_end() {
    const PIECES: usize = 20;
    let origin = TcpListener::bind("127.0.0.1:0").unwrap();
    let config = json!({ "budgets": two_regions()["budgets"] });
    let envoy = serve(&config, origin.local_addr().unwrap(), "");
    thread::spawn(move || {
        let (mut stream, _) = origin.accept().unwrap();
        let mut lines = BufReader::new(&stream).lines();
        lines.find(|line| line.as_ref().unwrap().is_empty());
        write!(
            stream,
            "HTTP/1.1 200 OK\r\ncontent-length: {PIECES}\r\n\r\n"
        )
        .unwrap();
        for _ in 0..PIECES {
            thread::sleep(Duration::from_secs(1));
            stream.write_all(b"#").unwrap();
        }
    });
    let (mut client, mut reply) = (TcpStream::connect(envoy.address()).unwrap(), String::new());
    let request = "GET / HTTP/1.1\r\nhost: shop.example.com\r\nconnection: close\r\n\r\n";
    client.write_all(request.as_bytes()).unwrap();
    client.read_to_string(&mut reply).unwrap();
    assert!(reply.ends_with(&"#".repeat(PIECES)), "{reply}");
}

#[test]
fn the_bootstrap_reaches_its_endpoint_by_name_and_labels_its_metrics() {
    let mut endpoint = Endpoint::new(&Artifacts::find().unwrap().gossip, "no", KEY).unwrap();
    endpoint.start().unwrap();
    let mut config = two_regions();
    config["regions"] = json!(["no"]);
    config["gossip"]["cluster"] = json!("off");
    let origin = Origin::start().unwrap();
    let envoy = serve(
        &config,
        origin.address(),
        &format!("--gossip localhost:{}", endpoint.address().port()),
    );

    assert_eq!(request(&envoy).status, 200);
    for line in [
        r#"tidegate_gossip_fallback{fleet="default"} 0"#,
        r#"tidegate_admitted{budget="shop",class="best-effort"} 1"#,
    ] {
        wait_until(line, || {
            Ok(http::get(envoy.admin(), "/stats/prometheus")?.contains(line))
        })
        .unwrap();
    }
    assert!(
        !http::get(envoy.admin(), "/config_dump")
            .unwrap()
            .contains(KEY)
    );
}

#[test]
fn nothing_listens_beyond_loopback_unless_told_to() {
    let addresses = |flags: &str| {
        let bootstrap: Value =
            serde_saphyr::from_str(&render("envoy", &two_regions(), flags).succeeds()).unwrap();
        [
            &bootstrap["static_resources"]["listeners"][0],
            &bootstrap["admin"],
        ]
        .map(|server| server["address"]["socket_address"]["address"].clone())
    };
    assert_eq!(addresses("--region eu-west"), ["127.0.0.1", "127.0.0.1"]);
    assert_eq!(
        addresses("--region eu-west --listen [::]:80"),
        ["::", "127.0.0.1"]
    );
}

#[test]
fn the_module_is_the_one_installed_with_the_cli() {
    let prefix = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
    let prefix = prefix.path().canonicalize().unwrap();
    let cli = prefix.join("bin/tidegate");
    fs::create_dir(prefix.join("bin")).unwrap();
    fs::create_dir_all(prefix.join("share/tidegate")).unwrap();
    // A copy could still be open for writing in another test's child when it is run.
    fs::hard_link(env!("CARGO_BIN_EXE_tidegate"), &cli).unwrap();

    for place in ["share/tidegate/tidegate.wasm", "bin/tidegate.wasm"] {
        let module = prefix.join(place);
        fs::write(&module, "").unwrap();
        let mut command = Command::new(&cli);
        command.current_dir(ROOT).env_remove("TIDEGATE_WASM");
        command.args([
            "render",
            "envoy",
            "envoy-config/istio/tidegate.yaml",
            "--region=eu-west",
        ]);
        let bootstrap = Ran::from(command.output().unwrap()).succeeds();
        assert!(bootstrap.contains(module.to_str().unwrap()), "{bootstrap}");
    }
}

#[test]
fn what_envoy_would_refuse_is_refused_first() {
    let error = render(
        "envoy",
        &two_regions(),
        "--region eu-west --listen 127.0.0.1:9901",
    )
    .fails();
    assert!(error.contains("give each its own port"), "{error}");
    let mut config = two_regions();
    config["gossip"]["cluster"] = json!("origin");
    let error = render("envoy", &config, "--region eu-west").fails();
    assert!(error.contains("gossip.cluster"), "{error}");
}

#[test]
fn a_config_that_reads_bodies_gets_the_module_that_does() {
    let config = json!({
        "rate_limit_headers": "legacy",
        "budgets": [{"domains": "shop.example.com", "rate": "60000/min", "unit": "tokens"}],
    });
    let origin = Origin::start().unwrap();
    let reply = request(&serve(&config, origin.address(), ""));
    assert_eq!(reply.header("x-ratelimit-limit-tokens"), Some("60000"));
}

#[test]
fn its_access_log_says_why_a_request_was_refused_and_holds_no_key() {
    let quota = json!({ "name": "free plan", "domains": "shop", "client": { "query": "key" }, "rate": "1/h" });
    let origin = Origin::start().unwrap();
    let envoy = serve(&json!({ "quotas": [quota] }), origin.address(), "");
    let send = || {
        http::send(
            envoy.address(),
            Request::get("/a?key=secret").header("host", "shop"),
        )
    };
    assert_eq!([send(), send()].map(|it| it.unwrap().status), [200, 429]);

    let mut hash = command(["hash", "secret"]);
    let hashes = Ran::from(hash.env("TIDEGATE_KEY", KEY).output().unwrap()).succeeds();
    let hash = hashes.split_whitespace().nth(1).unwrap();
    let line = format!(
        r#""GET /a HTTP/1.1" 429 - tidegate_rate_limited{{quota=free_plan,client={hash}}} "#
    );
    wait_until(&line, || Ok(envoy.log().contains(&line))).unwrap();
    assert!(!envoy.log().contains("secret"));

    let silent = render("envoy", &json!({ "quotas": [quota] }), "--access-log none");
    assert!(!silent.succeeds().contains("access_log"));
}
