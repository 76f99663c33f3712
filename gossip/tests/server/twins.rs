//! A region with a standby.

use std::thread;

use tidegate_protocol::status::{NoticeKind, ProblemKind, State};

use crate::client::{Connection, KEY, get, greet, signed_greeting};
use crate::process::{Reserved, Running, endpoint, wait_for};

/// Two endpoints of `eu` with the same flags: the one that serves, and its standby.
fn twins(flags: &[&str]) -> (Running, Running) {
    let ports = [Reserved::new(), Reserved::new()];
    let urls = ports
        .each_ref()
        .map(|it| format!("http://{}", it.address()));
    let [older, standby] = ports.each_ref().map(|port| {
        let mut command = endpoint("eu");
        command.args(["--listen", &port.address().to_string()]);
        Running::start(command.args(["--twin", &urls.join(",")]).args(flags))
    });
    standby.wait_for_notice(NoticeKind::StandingBy);
    wait_to_serve(&older);
    (older, standby)
}

fn wait_to_serve(endpoint: &Running) {
    wait_for("it to serve", || {
        (endpoint.status().state == State::Serving).then_some(())
    });
}

/// Waits for a series to reach `least`, since metrics lag a little.
fn wait_for_metric(endpoint: &Running, name: &str, label: &str, least: f64) {
    wait_for(name, || {
        (endpoint.metric(name, label) >= least).then_some(())
    });
}

#[test]
fn a_standby_passes_a_crowd_of_calls_on_and_asks_each_caller_to_reconnect() {
    // A long epoch gives each call time, on a busy machine too.
    let (older, standby) = twins(&["--epoch", "2s"]);
    thread::scope(|scope| {
        for _ in 0..50 {
            scope.spawn(|| {
                let reply = greet(standby.listen, "default", KEY);
                assert_eq!(reply.status, 200);
                assert!(reply.head.contains("connection: close"), "{}", reply.head);
            });
        }
    });
    assert_eq!(standby.metric("relayed_total", "answered"), 50.0);
    assert_eq!(standby.metric("received_total", "proxy"), 0.0);
    assert_eq!(older.metric("received_total", "proxy"), 50.0);
    let direct = greet(older.listen, "default", KEY);
    assert!(!direct.head.contains("connection:"), "{}", direct.head);
    greet(standby.listen, "default", &"another key".repeat(3)).assert_is(401, "TIDEGATE_KEY");
}

#[test]
fn a_peer_that_reaches_only_the_standby_hears_the_one_that_serves() {
    let port = Reserved::new();
    let (older, standby) = twins(&["--peer", &port.peer("us")]);
    let mut us = endpoint("us");
    us.args(["--listen", &port.address().to_string()]);
    let us = Running::start(us.args(["--peer", &format!("eu=http://{}", standby.listen)]));
    wait_for_metric(&standby, "relayed_total", "answered", 3.0);
    us.wait_to_hear("eu");
    older.wait_to_hear("us");
}

#[test]
fn a_call_is_passed_on_once_at_most() {
    let (older, standby) = twins(&[]);
    let call = signed_greeting();
    let mut connection = Connection::open(standby.listen);
    connection.send(format!(
        "POST /v1/proxy HTTP/1.1\r\nx-tidegate-relayed: 1\r\ncontent-length: {}\r\n\r\n",
        call.len()
    ));
    assert_eq!(connection.send(call).reply().status, 200);
    assert_eq!(standby.metric("received_total", "proxy"), 1.0);
    assert_eq!(older.metric("received_total", "proxy"), 0.0);
}

#[test]
fn a_healthy_standby_is_ready_and_shows_nothing_to_alert_on() {
    let nowhere = Reserved::new();
    let (older, standby) = twins(&["--peer", &nowhere.peer("us")]);
    older.wait_for_problem(ProblemKind::SilentRegion, "us");
    let epoch = standby.status().epoch;
    wait_for("the standby to be as old", || {
        (standby.status().epoch > epoch + 3).then_some(())
    });

    get(standby.admin, "/healthz").assert_is(200, "ok");
    assert_eq!(standby.status().problems, []);
    assert_eq!(standby.metric("notices", "standing-by"), 1.0);
    assert!(!get(standby.admin, "/metrics").text().contains("peer=\""));
    assert_eq!(standby.events("notice appeared")[0]["level"], "INFO");
    for endpoint in [&older, &standby] {
        assert_eq!(endpoint.metric("problems", "two-endpoints"), 0.0);
        assert_eq!(endpoint.metric("notices", "no-standby"), 0.0);
        assert_eq!(endpoint.metric("received_total", "\"peer\""), 0.0);
        assert!(endpoint.metric("received_total", "twin") > 0.0);
    }
}

#[test]
fn a_standby_answers_for_a_frozen_twin_then_takes_over_and_misses_it() {
    let (older, standby) = twins(&["--epoch", "1s"]);
    older.signal("STOP");
    assert_eq!(greet(standby.listen, "default", KEY).status, 200);
    assert_eq!(standby.metric("received_total", "proxy"), 1.0);

    wait_to_serve(&standby);
    let reply = greet(standby.listen, "default", KEY);
    assert!(!reply.head.contains("connection:"), "{}", reply.head);
    wait_for_metric(&standby, "notices", "no-standby", 1.0);
    let appeared = wait_for("the log to say so", || {
        let mut lines = standby.events("notice appeared").into_iter();
        lines.find(|line| line["kind"] == "no-standby")
    });
    assert_eq!(appeared["level"], "WARN");
    assert_eq!(standby.events("notice cleared")[0]["kind"], "standing-by");
}
