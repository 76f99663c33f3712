//! `tidegate quota`, and quotas in `tidegate status`, against a real fleet.

use std::time::Duration;

use serde_json::{Value, json};
use tidegate_protocol::ClientHasher;
use tidegate_rig::quotas::admitted;
use tidegate_rig::{Artifacts, Blueprint, Fleet, Load, http, wait_until};

use crate::run::{Ran, command, tidegate};

const KEY: &str = "sk-live-4f9a1c";

fn start() -> Fleet {
    let config = json!({ "quotas": [
        { "name": "plans", "domains": "api", "client": { "header": Load::CLIENT }, "rate": "10/day" },
        { "name": "networks", "domains": "api", "client": { "address": { "prefix": 24 } }, "rate": "900/month" },
    ]});
    let mut blueprint = Blueprint::new(config, &[("east", 1), ("west", 1)]);
    (blueprint.epoch, blueprint.workers) = (Duration::from_millis(500), 1);
    Fleet::start(&Artifacts::find().unwrap(), blueprint).unwrap()
}

/// The words of each line.
fn words(text: &str) -> Vec<String> {
    let line = |line: &str| Vec::from_iter(line.split_whitespace()).join(" ");
    text.lines().map(line).collect()
}

#[test]
fn an_operator_finds_a_client_that_is_over_and_resets_it_from_another_region() {
    let fleet = start();
    let (east, west) = (
        fleet.regions[0].proxies[0].address(),
        fleet.regions[1].endpoint.admin(),
    );
    let url = &*west.to_string();
    let quota = |args: &[&str], key: &str| -> Ran {
        let mut command = command([&["quota"], args].concat());
        command.env("TIDEGATE_KEY", key).output().unwrap().into()
    };
    assert_eq!(admitted(east, "api", KEY, 12).unwrap(), 10);
    assert_eq!(admitted(east, "api", "bob", 3).unwrap(), 3);
    wait_until("the west to know all of it", || {
        let status = words(&tidegate(["status", url]).succeeds()).join("\n");
        let parts = [
            "minute: 13 admitted, 2 refused",
            "plans 10/day 3 7",
            "900/month 13 887",
            " over\n",
        ];
        Ok(parts.iter().all(|part| status.contains(part)) && status.contains("2, of which 1 over"))
    })
    .unwrap();

    let hash = ClientHasher::new(fleet.key())
        .unwrap()
        .header(KEY.as_bytes());
    let shown = words(&quota(&["show", url, KEY], fleet.key()).succeeds());
    assert_eq!(
        shown[0],
        "CLIENT QUOTA RATE SPENT REMAINING ROOM IN ALL BACK IN"
    );
    assert!(
        shown[1].starts_with(&format!("{hash} plans 10/day 10 0 14")) && shown.len() == 2,
        "{shown:?}"
    );
    let by_address = words(&quota(&["show", url, "127.0.0.1"], "").succeeds());
    assert!(
        by_address[1].starts_with("127.0.0.0/24 networks 900/month 13 887 now"),
        "{by_address:?}"
    );
    let top = quota(
        &["top", url, "--quota", "plans", "--count", "1", "--json"],
        "",
    )
    .succeeds();
    let top: Value = serde_json::from_str(&top).unwrap();
    let [only] = &top["quotas"][0]["top"].as_array().unwrap()[..] else {
        panic!("{top}")
    };
    assert_eq!(
        (&only["client"], &only["spent"]),
        (&json!(hash.to_string()), &json!(10))
    );

    let wrong = "0".repeat(32);
    for (args, key, cause) in [
        (&["show", url, KEY][..], "", "TIDEGATE_KEY is not set"),
        (
            &["show", url, KEY],
            &wrong,
            "not the one that the endpoint has",
        ),
        (&["reset", url, "127.0.0.1"], "", "TIDEGATE_KEY is not set"),
        (
            &["reset", url, "127.0.0.1"],
            &wrong,
            "not the one that the endpoint has",
        ),
        (
            &["top", url, "--quota", "plan"],
            "",
            r#"use one of "networks", "plans""#,
        ),
    ] {
        let error = quota(args, key).fails();
        assert!(error.contains(cause) && !error.contains(KEY), "{error}");
    }
    let unsigned = http::Request::post("/v1/reset").header("host", url);
    assert_eq!(
        http::send_with_body(west, unsigned, vec![0; 64])
            .unwrap()
            .status,
        400
    );
    assert_eq!(admitted(east, "api", KEY, 1).unwrap(), 0);

    let done = quota(&["reset", url, KEY, "--quota", "plans"], fleet.key()).succeeds();
    assert!(
        done.starts_with("Reset in west") && done.contains(&hash.to_string()),
        "{done}"
    );
    wait_until("the east to admit it again", || {
        Ok(admitted(east, "api", KEY, 1)? == 1)
    })
    .unwrap();
    assert_eq!(admitted(east, "api", KEY, 12).unwrap(), 9);
    assert_eq!(admitted(east, "api", "bob", 12).unwrap(), 7);
    let nobody = quota(&["show", url, "carol"], fleet.key()).succeeds();
    assert!(nobody.contains("has its whole burst"), "{nobody}");
}
