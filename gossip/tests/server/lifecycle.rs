//! Starting, logging and stopping.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, TcpStream};

use crate::client::{Connection, get, post, signed_greeting};
use crate::process::{Reserved, Running, endpoint, wait_for};

#[test]
fn either_signal_stops_it_cleanly_whatever_is_connected() {
    for signal in ["TERM", "INT"] {
        let mut eu = Running::start(&mut endpoint("eu"));
        let _silent = Connection::open(eu.listen);
        let mut stalled = Connection::open(eu.listen);
        stalled.begin("POST", "/v1/proxy", 100);
        let mut idle = Connection::open(eu.admin);
        idle.begin("GET", "/healthz", 0).reply();

        eu.signal(signal);
        assert_eq!(eu.exit().code(), Some(0));
        assert_eq!(eu.events("stopping")[0]["signal"], format!("SIG{signal}"));
        assert_eq!(eu.events("stopped").len(), 1);
    }
}

#[test]
fn a_call_under_way_at_sigterm_is_answered() {
    let mut eu = Running::start(&mut endpoint("eu"));
    let (call, mut connection) = (signed_greeting(), Connection::open(eu.listen));
    let length = call.len();
    connection.send(format!(
        "POST /v1/proxy HTTP/1.1\r\nexpect: 100-continue\r\ncontent-length: {length}\r\n\r\n"
    ));
    assert_eq!(connection.reply().status, 100);

    eu.signal("TERM");
    wait_for("the port to close", || TcpStream::connect(eu.listen).err());
    assert_eq!(connection.send(call).reply().status, 200);
    connection.assert_closes();
    assert!(eu.exit().success());
}

#[test]
fn a_problem_is_logged_once_when_it_appears_and_once_when_it_clears() {
    let port = Reserved::new();
    let eu = Running::start(endpoint("eu").args(["--peer", &port.peer("us")]));
    let lines = |message| {
        let lines = eu.events(message).into_iter();
        let silent = lines.filter(|line| line["kind"] == "silent-region");
        Some(Vec::from_iter(silent)).filter(|lines| !lines.is_empty())
    };
    let appeared = wait_for("it to appear", || lines("problem appeared"));
    assert_eq!(appeared[0]["subject"], "us");
    assert_eq!(appeared[0]["level"], "WARN");
    let epoch = eu.status().epoch;
    wait_for("a few epochs", || {
        (eu.status().epoch > epoch + 3).then_some(())
    });
    assert_eq!(lines("problem appeared"), Some(appeared));
    assert_eq!(lines("problem cleared"), None);

    let mut us = endpoint("us");
    us.args(["--listen", &port.address().to_string()]);
    let _us = Running::start(us.args(["--peer", &format!("eu=http://{}", eu.listen)]));
    let cleared = wait_for("it to clear", || lines("problem cleared"));
    assert_eq!(cleared[0]["subject"], "us");
}

#[test]
fn a_stream_of_refusals_makes_one_line() {
    let eu = Running::start(&mut endpoint("eu"));
    let lines = |reason: &str| {
        let lines = eu.events("refused requests");
        lines.iter().filter(|line| line["reason"] == reason).count()
    };
    let junk = || post(eu.listen, "/v1/peer", b"junk");
    junk();
    wait_for("a line", || (lines("malformed") > 0).then_some(()));
    (0..100).for_each(|_| drop(junk()));
    get(eu.listen, "/elsewhere");
    wait_for("a later line", || (lines("path") > 0).then_some(()));
    assert_eq!(lines("malformed"), 1);
    assert_eq!(eu.metric("refused_total", "\"malformed\""), 101.0);
}

#[test]
fn the_unspecified_ipv6_address_takes_calls_over_each_protocol_that_the_machine_has() {
    let eu = Running::start(endpoint("eu").arg("--listen=[::]:0"));
    let loopbacks: [IpAddr; 2] = [Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()];
    let usable = |&ip: &IpAddr| ip.is_ipv4() || TcpListener::bind((ip, 0)).is_ok();
    for ip in loopbacks.into_iter().filter(usable) {
        assert_eq!(get((ip, eu.listen.port()).into(), "/healthz").status, 200);
    }
}

#[test]
fn a_call_counts_even_if_its_sender_hangs_up_at_once() {
    let eu = Running::start(&mut endpoint("eu"));
    let (call, mut connection) = (signed_greeting(), Connection::open(eu.listen));
    connection.begin("GET", "/healthz", 0).reply();
    // On a busy machine, the endpoint finds the call and its end together.
    eu.signal("STOP");
    connection.begin("POST", "/v1/proxy", call.len()).send(call);
    connection.finish();
    eu.signal("CONT");
    assert_eq!(connection.reply().status, 200);
}
