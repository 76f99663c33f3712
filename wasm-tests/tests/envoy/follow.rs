//! Which of real Envoy's responses count against an origin.

use std::collections::BTreeSet;
use std::io::Write;
use std::net::{Shutdown, TcpStream};

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_deploy::envoy::{CONNECTION_MANAGER, type_url};
use tidegate_rig::{Blueprint, Fleet, Lockstep, wait_until};

use crate::stage::artifacts;

/// So many bad responses are beyond chance.
const ENOUGH: usize = 12;

const GUILTY: [&str; 4] = ["errors", "resets", "silent", "silent-after-upload"];
const INNOCENT: [&str; 4] = ["other-filter", "hung-up", "not-found", "uploading"];

fn budget(name: &str) -> Value {
    let is_timed = name.starts_with("silent") || name == "uploading";
    json!({"domains": name, "rpm": 6_000, "follow": {"latency": if is_timed { "100ms" } else { "10m" }}})
}

/// It answers 503 in the origin's place, after Tidegate.
fn other_filter() -> Value {
    let script = r#"function envoy_on_request(handle)
        if handle:headers():get(":authority") == "other-filter" then
            handle:respond({[":status"] = "503"}, "")
        end
    end"#;
    json!({"name": "lua", "typed_config": {
        "@type": type_url("envoy.extensions.filters.http.lua.v3.Lua"),
        "default_source_code": {"inline_string": script},
    }})
}

#[test]
fn only_what_the_origin_does_lowers_its_budget() -> Result<()> {
    let budgets = Vec::from_iter(GUILTY.into_iter().chain(INNOCENT).map(budget));
    let mut fleet = Fleet::start(
        artifacts(),
        Blueprint::new(json!({"budgets": budgets}), &[("eu", 0)]),
    )?;
    let origin = Lockstep::start()?;
    fleet.add_proxies_before(origin.address()?, &[0], |bootstrap| {
        let filters = &mut bootstrap.pointer_mut(CONNECTION_MANAGER).unwrap()["http_filters"];
        filters.as_array_mut().unwrap().insert(1, other_filter());
    })?;
    let proxy = fleet.regions[0].proxies[0].address();
    let post = |host: &str, body: &[u8]| origin.call(proxy, &format!("host: {host}\r\n"), body);
    let call = |host, body| post(host, body).map(|call| call.expect("it is admitted"));

    let (mut calls, mut uploads) = (Vec::new(), Vec::new());
    for _ in 0..ENOUGH {
        assert!(post("other-filter", b"")?.unwrap_err().contains(" 503 "));
        call("not-found", b"")?.respond(404, "")?;
        let hung_up = call("hung-up", b"")?;
        hung_up.client.shutdown(Shutdown::Both)?;
        calls.push(hung_up);
    }
    for _ in 0..ENOUGH {
        call("errors", b"")?.respond(503, "")?;
        let reset = call("resets", b"")?;
        reset.origin.shutdown(Shutdown::Both)?;
        calls.extend([
            reset,
            call("silent", b"")?,
            call("silent-after-upload", b"whole")?,
        ]);
    }
    for _ in 0..ENOUGH {
        let mut upload = TcpStream::connect(proxy)?;
        upload.write_all(b"POST / HTTP/1.1\r\nhost: uploading\r\ncontent-length: 5\r\n\r\nwhol")?;
        uploads.push(upload);
    }

    let (endpoint, mut lowered) = (&fleet.regions[0].endpoint, BTreeSet::new());
    let first = endpoint.status()?.epoch;
    wait_until("the budgets to be lowered", || {
        let status = endpoint.status()?;
        lowered.extend(status.problems.into_iter().map(|problem| problem.subject));
        Ok(status.epoch > first + 6 && GUILTY.iter().all(|&name| lowered.contains(name)))
    })?;
    assert!(
        INNOCENT.iter().all(|&name| !lowered.contains(name)),
        "{lowered:?}"
    );
    Ok(())
}
