//! The rendered bootstrap, under real Envoy.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};
use tidegate_rig::http::{self, Reply, Request};
use tidegate_rig::{Artifact, Artifacts, Endpoint, Envoy, Launch, Origin, wait_until};

use super::{HOSTILE, render, two_regions};
use crate::run::{ROOT, Ran};

pub const KEY: &str = "0123456789abcdef0123456789abcdef";

pub fn serve(config: &Value, origin: &Origin, flags: &str) -> Envoy {
    let ports = format!(
        "--listen 127.0.0.1:0 --admin 127.0.0.1:0 --origin {}",
        origin.address()
    );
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
    let envoy = serve(&config, &origin, "--node-id 1e3");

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
fn the_bootstrap_reaches_its_endpoint_by_name_and_labels_its_metrics() {
    let mut endpoint = Endpoint::new(&Artifacts::find().unwrap().gossip, "no", KEY).unwrap();
    endpoint.start().unwrap();
    let mut config = two_regions();
    config["regions"] = json!(["no"]);
    config["gossip"]["cluster"] = json!("off");
    let origin = Origin::start().unwrap();
    let envoy = serve(
        &config,
        &origin,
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
