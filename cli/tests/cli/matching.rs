//! What the commands make of patterns, conditions and overrides.

use serde_json::Value;
use tidegate_protocol::ClientHasher;

use crate::run::{Ran, Scratch, command};

const KEY: &str = "a key that is long enough to be used";
const CONFIG: &str = r#"
budgets:
  - {name: api, domains: api, rpm: 6000}
  - {name: office, domains: api, rate: unlimited, when: {address: true, is: 10.0.0.0/8}}
  - {name: large, domains: api, paths: "/v1/{kind}", rpm: 600, when: {header: x-model, is: "large-*"}}
quotas:
  - name: export
    domains: api
    paths: ["/orgs/{org}/export"]
    client: [{cookie: sid}, {path: org}]
    rate: 3/h
    overrides: {acme: {rate: 5/h, burst: 4}, 203.0.113.0/24: 0}
  - name: scripts
    domains: api
    when: {header: user-agent, is: "python-*"}
    client: {address: {header: x-forwarded-for, prefix: [24, 48]}}
    rate: 2/h
    rate_from: {metadata: [authz, limit]}
"#;

fn run(config: &str, before: &[&str], after: &[&str]) -> Ran {
    let scratch = Scratch::new();
    let mut command = command([before, &[&scratch.file("tidegate.yaml", config)], after].concat());
    command.env("TIDEGATE_KEY", KEY).output().unwrap().into()
}

#[track_caller]
fn assert_explains(request: &[&str], phrases: &[&str]) {
    let said = run(CONFIG, &["explain"], &[&["GET"], request].concat()).succeeds();
    for phrase in phrases {
        assert!(said.contains(phrase), "no {phrase:?} in:\n{said}");
    }
}

#[test]
fn explain_gives_the_pattern_and_the_conditions_that_chose_a_budget_or_ruled_one_out() {
    assert_explains(
        &["api/v1/chat", "-H", "x-model: large-2"],
        &[
            "budget  large: 600/min",
            "the path /v1/{kind} and the condition that the header x-model is large-*",
            "only when the address is 10.0.0.0/8, and no address is given; see --address",
            "only when the header user-agent is python-*, and the request has no header user-agent",
        ],
    );
    assert_explains(
        &[
            "api/v1/chat",
            "-H",
            "x-model: small",
            "--address",
            "10.0.0.1",
        ],
        &[
            "budget  office: unlimited",
            r#"is large-*, and the header x-model is "small""#,
            "its budget is unlimited",
        ],
    );
    assert_explains(
        &["api/v1/chat", "-H", "x-model: small, large-2"],
        &["budget  large", "values that differ"],
    );
}

#[test]
fn explain_names_the_client_as_status_would_and_says_what_gave_it_its_rate() {
    let hasher = ClientHasher::new(KEY).unwrap();
    let client = hasher.combination(&[hasher.header(b"s1"), hasher.header(b"acme")]);
    assert_explains(
        &["api/orgs/acme/export", "-H", "cookie: sid=s1"],
        &[
            "quota   export: 5/h, burst 4",
            &format!("known by the cookie sid and the segment {{org}}, as {client}; `overrides`"),
        ],
    );
    assert_explains(
        &["api/orgs/b/export", "--address", "203.0.113.9"],
        &["export: blocked"],
    );
    let forwarded = "x-forwarded-for: 10.0.0.1, 192.0.2.7:80";
    assert_explains(
        &[
            "api",
            "-H",
            "user-agent: python-x",
            "-H",
            forwarded,
            "--metadata",
            "limit=9/s",
        ],
        &[
            "quota   scripts: 9/s",
            "as 192.0.2.0/24, and its rate by the metadata [authz, limit]",
        ],
    );
}

#[test]
fn check_points_to_the_spelling_that_works() {
    let quota = |fields| format!("quotas:\n  - domains: api\n    rate: 3/h\n    {fields}\n");
    let by_text = run(
        &quota("client: {header: cf-connecting-ip}"),
        &["check", "--strict"],
        &[],
    );
    assert!(
        by_text
            .fails()
            .contains(":4: quotas[0].client.header: this reads cf-connecting-ip as text")
    );
    let express = run(&quota("paths: /users/:id/reset"), &["check"], &[]);
    assert!(express.fails().contains(r#"write "/users/{id}/reset""#));
    let unquoted = run(&quota("paths: [/users/{id}/reset]"), &["check"], &[]).fails();
    assert!(unquoted.contains("quotes"), "{unquoted}");
    let version = quota("client: {address: true}\n    when: {header: x-version, is: [1, 2.10]}");
    let version = run(&version, &["check", "--strict"], &[]).fails();
    assert!(
        version.contains(r#"when.is[1]: this is a number, so it matches only "2.1""#),
        "{version}"
    );
    let split = ["--budget", "office", "--demand", "examples/demand.json"];
    assert!(
        run(CONFIG, &["split"], &split)
            .fails()
            .contains("unlimited")
    );
}

#[test]
fn a_replay_applies_them_to_a_log_and_names_what_that_lacks() {
    let line = |n: usize| {
        let (org, agent) = (
            ["acme", "other"][n % 2],
            ["python-requests", "curl", "curl"][n % 3],
        );
        format!(
            "[2026-03-02T09:00:{n:02}.5Z] \"GET /orgs/{org}/export HTTP/2\" 200 - 0 1 1 1 \"192.0.2.1\" \
             \"{agent}\" \"id\" \"api\" \"10.0.0.5:80\"\n"
        )
    };
    let scratch = Scratch::new();
    let log = scratch.file("access.log", String::from_iter((0..30).map(line)));
    let replay = |config: &str| {
        let json = run(config, &["simulate", "fleet"], &["--log", &log, "--json"]).succeeds();
        serde_json::from_str::<Value>(&json).unwrap()
    };
    let by_segment = replay(&CONFIG.replace("python-*", "none"));
    assert_eq!(by_segment["quotas"][0]["fleet"]["refused"], 30 - 4 - 3);
    let by_agent = replay(&CONFIG.replace("/export", "/none"));
    assert_eq!(by_agent["quotas"][0]["fleet"]["refused"], 10 - 2);
    let lacking = serde_json::json!(["header x-model", "metadata [authz, limit]"]);
    assert_eq!(by_agent["lines"]["lacking"], lacking, "{by_agent}");
}
