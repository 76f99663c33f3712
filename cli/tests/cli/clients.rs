//! What the commands tell of clients and quotas.

use serde_json::Value;
use tidegate_protocol::ClientHasher;

use crate::run::{Ran, Scratch, command, tidegate};

const CONFIG: &str = "
client: {header: x-api-key}
quotas:
  - {name: login, domains: shop, paths: /login, rate: 5/min, client: {address: true}, except: 10.0.0.0/8}
  - name: api
    domains: shop
    rate: 10/min
    mode: shadow
    tiers: {metadata: [jwt, plan], rates: {pro: 20/min, max: 30/min}}
";

fn with_config(before: &[&str], after: &[&str]) -> Ran {
    let scratch = Scratch::new();
    tidegate([before, &[&scratch.file("tidegate.yaml", CONFIG)], after].concat())
}

#[test]
fn check_says_when_clients_can_choose_their_names_and_strict_lets_that_pass() {
    let ran = with_config(&["check", "--strict"], &[]);
    assert!(
        ran.stderr
            .contains(":2: client.header: a client can choose its own name")
    );
    assert!(
        ran.stderr
            .contains(":4: quotas[0].client.address: a client can choose")
    );
    assert!(
        ran.succeeds()
            .ends_with("ok, 2 quotas enforced by one proxy alone\n")
    );
}

#[test]
fn explain_names_each_quota_and_how_its_client_is_known() {
    let request = [
        "POST",
        "shop/login",
        "-H",
        "x-api-key: k",
        "--metadata",
        r#"plan=["pro", "max"]"#,
    ];
    let expected = "\
budget  none
          no budget covers it at shop
quota   login: 5/min, burst 5
          its client is known by the address
quota   api: 30/min, burst 30, in shadow
          its client is known by the header x-api-key, and its tier by the metadata [jwt, plan]
";
    let ran = with_config(&["explain"], &request);
    assert_eq!((&*ran.stdout, &*ran.stderr), (expected, ""));
    let inside = with_config(
        &["explain"],
        &["POST", "shop/login", "--address", "10.1.1.1"],
    )
    .succeeds();
    assert!(
        inside.contains("not     login") && inside.contains("not named"),
        "{inside}"
    );
}

#[test]
fn explain_says_that_keys_which_differ_name_no_client() {
    let request = ["GET", "shop/", "-H", "x-api-key: a", "-H", "x-api-key: b"];
    let said = with_config(&["explain"], &request).succeeds();
    assert!(said.contains("its client is not named"), "{said}");
}

#[test]
fn hash_gives_what_status_would_show_and_needs_the_key() {
    let hash = |key: &str, value| {
        Ran::from(
            command(["hash", value])
                .env("TIDEGATE_KEY", key)
                .output()
                .unwrap(),
        )
    };
    let key = "5e".repeat(32);
    let hasher = ClientHasher::new(&key).unwrap();
    let [header, metadata] = [hasher.header(b"-alice"), hasher.metadata(b"-alice")];
    let expected = format!("header    {header}\nmetadata  {metadata}\n");
    assert_eq!(hash(&format!("{key}\n"), "-alice ").succeeds(), expected);
    assert_eq!(
        hash(&key, "bearer  -alice").succeeds().lines().next(),
        expected.lines().next()
    );
    assert!(
        hash(&key, "Basic -alice")
            .succeeds()
            .ends_with(&format!("authorization  {header}\n"))
    );
    assert!(
        hash("", "alice")
            .fails()
            .contains("TIDEGATE_KEY is not set")
    );
    assert!(
        hash("...", "alice")
            .fails()
            .contains("shorter than 32 bytes")
    );
    assert!(hash(&key, " ").fails().contains("empty"));
}

#[test]
fn a_log_gives_the_replay_its_clients() {
    let refused = |heading: &str, row: fn(u32) -> String| {
        let rows = (0..60).map(|n| format!("{:.2},{}\n", f64::from(n) / 100.0 + 0.01, row(n)));
        let scratch = Scratch::new();
        let log = scratch.file(
            "log.csv",
            format!("time,{heading}\n{}", String::from_iter(rows)),
        );
        let json = with_config(&["simulate", "fleet"], &["--log", &log, "--json"]).succeeds();
        let report: Value = serde_json::from_str(&json).unwrap();
        let quotas = report["quotas"].as_array().unwrap().iter();
        Vec::from_iter(quotas.map(|quota| quota["fleet"]["refused"].as_u64().unwrap()))
    };
    assert_eq!(refused("client", |n| format!("host-{}", n % 2)), [40]);
    assert_eq!(
        refused("client,x-api-key", |n| format!("{n},key-{}", n % 3)),
        [30]
    );
    let logins = |n| format!("/login,192.0.2.{}:{n}", n % 4);
    assert_eq!(refused("path,remote_addr", logins), [40, 0]);
}

#[test]
fn a_command_that_needs_a_budget_says_that_there_is_none() {
    let split = ["--budget", "shop", "--demand", "examples/demand.json"];
    assert!(
        with_config(&["split"], &split)
            .fails()
            .contains("no budgets")
    );
    let traffic = ["--traffic", "examples/traffic.csv"];
    assert!(
        with_config(&["simulate", "fleet"], &traffic)
            .fails()
            .contains("--log")
    );
}
