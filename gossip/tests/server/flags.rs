//! Flags and the environment.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::process::{Command, Stdio};

use tidegate_protocol::limits;

use crate::client::KEY;
use crate::process::{ANY_PORT, Reserved, Running, bare, endpoint, wait_for};

/// What an endpoint that will not start says.
#[track_caller]
fn refusal(command: &mut Command) -> String {
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let exit = wait_for("a refusal", || child.try_wait().unwrap());
    assert!(matches!(exit.code(), Some(1 | 2)), "{exit}");
    String::from_utf8(child.wait_with_output().unwrap().stderr).unwrap()
}

#[test]
fn it_does_not_start_without_a_key() {
    let unset = refusal(endpoint("eu").env_remove("TIDEGATE_KEY"));
    let blank = refusal(endpoint("eu").env("TIDEGATE_KEY", " \n"));
    for error in [unset, blank] {
        assert!(error.contains("TIDEGATE_KEY is not set"), "{error}");
    }
}

#[test]
fn nor_with_one_that_could_be_guessed() {
    for variable in ["TIDEGATE_KEY", "TIDEGATE_KEY_ALT"] {
        let error = refusal(endpoint("eu").env(variable, "..."));
        let cause = format!("{variable} is shorter than 32 bytes");
        assert!(
            error.contains(&cause) && error.contains("openssl rand -hex 32"),
            "{error}"
        );
    }
}

#[test]
fn a_key_that_is_not_text_is_refused_unseen() {
    let error = refusal(endpoint("eu").env("TIDEGATE_KEY_ALT", OsStr::from_bytes(b"secret\xff")));
    assert!(error.contains("TIDEGATE_KEY_ALT is not UTF-8"), "{error}");
    assert!(!error.contains("secret"), "{error}");
}

#[test]
fn each_bad_flag_is_named_with_its_fix() {
    let nowhere = Reserved::new();
    let (at, us) = (nowhere.address(), nowhere.peer("us"));
    let long = "x".repeat(limits::NAME_BYTES + 1);
    let no_pem = concat!(env!("CARGO_MANIFEST_DIR"), "/Cargo.toml");
    for (flag, value, words) in [
        ("--peer", nowhere.peer("eu"), "this endpoint's own --region"),
        ("--peer", format!("{us},{us}"), "\"us\" is given twice"),
        ("--peer", format!("http://{at}"), "is not NAME=URL"),
        ("--peer", format!("=http://{at}"), "a name has 1 to 253"),
        ("--peer", format!("us={at}"), "must begin with http://"),
        (
            "--peer",
            format!("us=ftp://{at}"),
            "must begin with http://",
        ),
        ("--peer", "us=http://".into(), "the URL"),
        ("--peer", "us=http://:80".into(), "has no host"),
        ("--peer", "us=http://127.0.0.1:70000".into(), "port"),
        ("--peer", format!("{us}/a b"), "malformed"),
        ("--peer", format!("{us}/?a"), "no query"),
        ("--peer", format!("us=http://me:hunter2@{at}"), "password"),
        ("--twin", at.to_string(), "must begin with http://"),
        ("--twin", us.clone(), "like http://10.0.0.6:7946"),
        ("--twin", format!("http://me:hunter2@{at}"), "password"),
        ("--twin", format!("http://{at},http://{at}/"), "twice"),
        ("--epoch", "499ms".into(), "from 500ms to 10s"),
        ("--epoch", "11s".into(), "from 500ms to 10s"),
        ("--epoch", "1".into(), "with its unit"),
        ("--region", long, "this one has 254"),
        ("--fleet", String::new(), "a name has 1 to 253"),
        ("--listen", "7946".into(), "like 0.0.0.0:7946"),
        ("--max-connections", "0".into(), "not in 1.."),
        ("--peer-ca", format!("{no_pem}.absent"), "No such file"),
        ("--peer-ca", no_pem.into(), "no PEM certificate"),
    ] {
        let error = refusal(endpoint("eu").args([flag, &value]));
        assert!(error.contains(flag) && error.contains(words), "{error}");
        assert!(!error.contains("hunter2"), "{error}");
    }
}

#[test]
fn a_port_in_use_is_named() {
    let first = Running::start(&mut endpoint("eu"));
    let error = refusal(endpoint("eu").args(["--admin", &first.admin.to_string()]));
    let words = format!("--admin {}: Address already in use", first.admin);
    assert!(error.contains(&words), "{error}");
}

#[test]
fn the_largest_fleet_starts_and_one_more_region_does_not() {
    let nowhere = Reserved::new();
    let peers = (1..limits::REGIONS).map(|i| format!("--peer={}", nowhere.peer(&format!("r{i}"))));
    let largest = Running::start(endpoint("eu").args(peers.clone()));
    assert_eq!(largest.status().regions.len(), limits::REGIONS);
    let error = refusal(
        endpoint("eu")
            .args(peers)
            .args(["--peer", &nowhere.peer("us")]),
    );
    assert!(error.contains("at most 128 regions"), "{error}");
}

#[test]
fn the_environment_does_what_flags_do() {
    let nowhere = Reserved::new();
    let peers = format!("{}, {}", nowhere.peer("us"), nowhere.peer("ap"));
    let twins = format!("http://{0}/a, http://{0}/b", nowhere.address());
    let (mut by_flag, mut by_variable) = (bare(), bare());
    for (flag, variable, value) in [
        ("--region", "TIDEGATE_REGION", "eu"),
        ("--listen", "TIDEGATE_LISTEN", ANY_PORT),
        ("--admin", "TIDEGATE_ADMIN", ANY_PORT),
        ("--peer", "TIDEGATE_PEERS", &peers),
        ("--twin", "TIDEGATE_TWINS", &twins),
        ("--fleet", "TIDEGATE_FLEET", "blue"),
        ("--epoch", "TIDEGATE_EPOCH", "1.5s"),
        ("--max-connections", "TIDEGATE_MAX_CONNECTIONS", "9"),
    ] {
        by_flag.args([flag, value]);
        by_variable.env(variable, value);
    }
    for command in [&mut by_flag, &mut by_variable] {
        let endpoint = Running::start(command.env("TIDEGATE_KEY", KEY));
        let status = endpoint.status();
        assert_eq!((&*status.region, &*status.fleet), ("eu", "blue"));
        assert_eq!(status.epoch_ms, 1_500);
        let regions = status.regions.iter().map(|region| &region.name);
        assert_eq!(Vec::from_iter(regions), ["ap", "eu", "us"]);
        assert_eq!(endpoint.events("listening")[0]["twins"], 2);
        assert_eq!(endpoint.metric("connections_limit", ""), 9.0);
    }
}

#[test]
fn an_optional_variable_may_be_empty() {
    let empty = [
        "TIDEGATE_PEERS",
        "TIDEGATE_TWINS",
        "TIDEGATE_PEER_CA",
        "TIDEGATE_KEY_ALT",
    ]
    .map(|name| (name, ""));
    let alone = Running::start(endpoint("eu").envs(empty));
    assert_eq!(alone.status().regions.len(), 1);
}
