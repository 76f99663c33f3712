//! Who is let in, and that keys stay secret.

use std::process::Command;

use tidegate_protocol::Span;
use tidegate_protocol::status::{NoticeKind, ProblemKind};
use tidegate_protocol::wire::{Keyring, VERSION};

use crate::client::{KEY, get, greet, greeting, post, signed_greeting};
use crate::process::{Running, endpoint, pair, wait_for};

const OLD: &str = "3b1f07aa-91c4-4e2d-b8f3-the-old-key";
const NEW: &str = "9e44c2d1-6a0b-47e5-a3c9-the-new-key";

fn keyed(region: &str, (key, alt): (&str, &str)) -> Command {
    let mut command = endpoint(region);
    command.envs([("TIDEGATE_KEY", key), ("TIDEGATE_KEY_ALT", alt)]);
    command
}

#[test]
fn each_fault_in_a_message_has_its_own_status_and_words() {
    let eu = Running::start(&mut endpoint("eu"));
    assert_eq!(greet(eu.listen, "default", KEY).status, 200);
    greet(eu.listen, "default", NEW).assert_is(401, "does not match TIDEGATE_KEY");
    greet(eu.listen, "blue", KEY).assert_is(403, "another fleet");
    post(eu.listen, "/v1/proxy", b"{}").assert_is(400, "not a Tidegate message");
    let mut call = signed_greeting();
    post(eu.listen, "/v1/peer", &call).assert_is(400, "another kind");
    call[2] = VERSION + 1;
    post(eu.listen, "/v1/proxy", &call).assert_is(426, "wire version");
    assert_eq!(eu.metric("refused_total", "\"malformed\""), 2.0);
    assert_eq!(eu.metric("received_total", "\"proxy\""), 1.0);
}

#[test]
fn only_a_genuine_call_of_another_version_tells_of_an_upgrade() {
    let eu = Running::start(&mut endpoint("eu"));
    let mut call = greeting();
    let mut call_until = |key, kind| {
        let keyring = Keyring::new("default", key, None).unwrap();
        wait_for("a notice", || {
            call.sent = call.sent + Span::SECOND;
            post(
                eu.listen,
                "/v1/proxy",
                &keyring.sign_as(VERSION - 1, &call).0,
            );
            let kinds = Vec::from_iter(eu.status().notices.iter().map(|notice| notice.kind));
            kinds.contains(&kind).then_some(kinds)
        })
    };
    assert_eq!(call_until(OLD, NoticeKind::UnverifiedCaller).len(), 1);
    call_until(KEY, NoticeKind::UpgradeUnderWay);
}

#[test]
fn regions_one_step_apart_in_a_rotation_hear_each_other() {
    let steps = [(OLD, ""), (OLD, NEW), (NEW, OLD), (NEW, "")];
    for [behind, ahead] in steps.array_windows() {
        let (eu, us) = pair(&mut keyed("eu", *behind), &mut keyed("us", *ahead));
        eu.wait_to_hear("us");
        us.wait_to_hear("eu");
        for endpoint in [&eu, &us] {
            assert_eq!(endpoint.metric("refused_total", "\"signature\""), 0.0);
        }
    }
}

#[test]
fn proxies_may_sign_with_either_key_and_no_other() {
    let eu = Running::start(&mut keyed("eu", (NEW, OLD)));
    let statuses = [NEW, OLD, KEY].map(|key| greet(eu.listen, "default", key).status);
    assert_eq!(statuses, [200, 200, 401]);
}

#[test]
fn a_wrong_key_is_reported_and_no_key_is_shown() {
    let (eu, us) = pair(&mut keyed("eu", (KEY, OLD)), &mut keyed("us", (NEW, "")));
    eu.wait_for_problem(ProblemKind::WrongKey, "us");
    let logged = wait_for("the log to say so", || {
        let mut problems = eu.events("problem appeared").into_iter();
        problems.find(|line| line["kind"] == "wrong-key" && line["subject"] == "us")
    });
    assert!(logged["fix"].as_str().unwrap().contains("TIDEGATE_KEY"));

    let help = keyed("eu", (KEY, OLD)).arg("--help").output().unwrap();
    let mut shown = String::from_utf8(help.stdout).unwrap();
    assert!(shown.contains("TIDEGATE_KEY_ALT"), "{shown}");
    for endpoint in [eu, us] {
        shown += &endpoint.log();
        for path in ["/", "/overview", "/v1/status", "/metrics"] {
            shown += &get(endpoint.admin, path).text();
        }
    }
    for key in [KEY, OLD, NEW] {
        assert!(!shown.contains(key), "{shown}");
    }
}
