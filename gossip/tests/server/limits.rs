//! The limits on size, connections, buffers and time.

use std::process::Command;

use tidegate_protocol::limits::MESSAGE_BYTES;

use crate::client::{Connection, KEY, get, greet, post, signed_greeting};
use crate::process::{Running, endpoint, wait_for};

#[test]
fn the_largest_message_is_read_and_a_larger_one_is_refused_unsent() {
    let eu = Running::start(&mut endpoint("eu"));
    let largest = post(eu.listen, "/v1/peer", &vec![0; MESSAGE_BYTES]);
    largest.assert_is(400, "not a Tidegate message");
    let mut larger = Connection::open(eu.listen);
    let reply = larger.begin("POST", "/v1/peer", MESSAGE_BYTES + 1).reply();
    reply.assert_is(413, "larger than 8388608 bytes");
}

#[test]
fn a_message_of_unstated_length_is_refused_at_the_limit() {
    let eu = Running::start(&mut endpoint("eu"));
    let mut connection = Connection::open(eu.listen);
    connection.send("POST /v1/peer HTTP/1.1\r\ntransfer-encoding: chunked\r\n\r\n");
    connection.send(format!("{:x}\r\n", 2 * MESSAGE_BYTES));
    connection.send(vec![0; MESSAGE_BYTES + 1]);
    connection.reply().assert_is(413, "larger than");
}

#[test]
fn endless_headers_are_refused() {
    let eu = Running::start(&mut endpoint("eu"));
    let endless = format!("GET /healthz HTTP/1.1\r\nx: {}", "x".repeat(40_000));
    let first = Connection::open(eu.listen).send(&endless).reply();
    first.assert_is(431, "larger than 16384 bytes");
    let mut kept = Connection::open(eu.listen);
    kept.begin("GET", "/healthz", 0).reply();
    assert_eq!(kept.send(&endless).reply().status, 431);
}

#[test]
fn slow_senders_are_told_so_and_hold_up_nobody() {
    let eu = Running::start(&mut endpoint("eu"));
    let mut slow = [eu.listen, eu.listen, eu.listen, eu.admin].map(Connection::open);
    slow[1].send("POST /v1/proxy HTTP/1.1\r\nhost");
    slow[2].begin("POST", "/v1/proxy", 100).send("TG");
    let mut kept = Connection::open(eu.listen);
    assert_eq!(kept.begin("GET", "/healthz", 0).reply().status, 200);
    assert_eq!(greet(eu.listen, "default", KEY).status, 200);

    for connection in &mut slow {
        connection
            .reply()
            .assert_is(408, "did not arrive within 5s");
        connection.assert_closes();
    }
    assert_eq!(eu.metric("refused_total", "\"slow\""), 4.0);
    // Resting between requests is not slowness.
    assert_eq!(kept.begin("GET", "/healthz", 0).reply().status, 200);
}

#[test]
fn a_connection_too_many_is_refused_until_one_leaves() {
    let eu = Running::start(endpoint("eu").args(["--max-connections", "3"]));
    let mut held = Vec::from([eu.listen; 3].map(Connection::open));
    for connection in &mut held {
        assert_eq!(connection.begin("GET", "/healthz", 0).reply().status, 200);
    }
    greet(eu.listen, "default", KEY).assert_is(503, "already holds 3 connections");
    assert_eq!(held[0].begin("GET", "/healthz", 0).reply().status, 200);
    assert_eq!(eu.metric("_connections", ""), 3.0);

    held.pop();
    let healthy = || (get(eu.listen, "/healthz").status == 200).then_some(());
    wait_for("room", healthy);
}

#[test]
fn a_thousand_proxies_of_four_workers_fit_under_the_usual_file_limit() {
    const CONNECTIONS: usize = 4_000;
    rlimit::increase_nofile_limit(2 * CONNECTIONS as u64).unwrap();
    let usual = endpoint("eu");
    let mut limited = Command::new("/bin/sh");
    limited.args(["-c", "ulimit -Sn 1024 && exec \"$0\""]);
    limited.arg(usual.get_program()).env_clear();
    limited.envs(usual.get_envs().map(|(name, value)| (name, value.unwrap())));
    let eu = Running::start(&mut limited);

    let call = signed_greeting();
    let connect = |_| {
        let mut connection = Connection::open(eu.listen);
        connection.begin("POST", "/v1/proxy", call.len());
        assert_eq!(connection.send(&call).reply().status, 200);
        connection
    };
    let held: Vec<_> = (0..CONNECTIONS).map(connect).collect();
    assert_eq!(eu.metric("_connections", ""), held.len() as f64);
}

#[test]
fn unfinished_messages_fill_a_bounded_room_that_small_ones_still_pass() {
    let eu = Running::start(&mut endpoint("eu"));
    let nearly_all = vec![0; MESSAGE_BYTES - 8_192];
    let mut unfinished = Vec::new();
    // Six fit. A busy machine may take so long that the first time out, and then it takes more.
    wait_for("the room to fill", || {
        let mut connection = Connection::open(eu.listen);
        connection
            .begin("POST", "/v1/peer", MESSAGE_BYTES)
            .send(&nearly_all);
        unfinished.push(connection);
        let reply = post(eu.listen, "/v1/peer", &[0; 100_000]);
        (reply.status != 400).then_some(reply)
    })
    .assert_is(503, "already fill the 64 MiB");
    assert!(unfinished.len() >= 6);
    assert_eq!(greet(eu.listen, "default", KEY).status, 200);

    drop(unfinished);
    let read = || (post(eu.listen, "/v1/peer", &nearly_all).status == 400).then_some(());
    wait_for("the room to be given back", read);
}
