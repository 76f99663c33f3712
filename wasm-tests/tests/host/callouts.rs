//! Callouts that go wrong. Each fault leaves the region on its stake, is counted, is logged once,
//! and ends with no help.

use serde_json::json;
use tidegate_protocol::Span;
use tidegate_wasm_tests::{Cluster, Fleet, Flow, Level, Outcome, Proxy, Stage};

use crate::shop::{self, Flood, assert_near, high};

/// Returns the one line that the fault logged.
fn survives(fault: impl FnOnce(&mut Fleet)) -> String {
    let mut flood = Flood::borrowing();
    assert_eq!(
        gossip(flood.fleet.proxy(0)),
        Gossip {
            errors: 0,
            fallback: 0
        }
    );

    fault(&mut flood.fleet);
    flood.run(5);
    flood.assert_admits_the_stake();
    let proxy = flood.fleet.proxy(0);
    let during = gossip(proxy);
    assert!(during.errors > 1 && during.fallback == 1, "{during:?}");
    assert!(proxy.metric("gossip_age_ms.default") > 8_000);

    proxy.set_cluster(Fleet::CLUSTER, Some(Cluster::Sending));
    flood.fleet.mend();
    flood.run(8);
    let mended = gossip(flood.fleet.proxy(0));
    flood.assert_admits_the_budget();
    let proxy = flood.fleet.proxy(0);
    assert_eq!(
        gossip(proxy),
        Gossip {
            fallback: 0,
            ..mended
        }
    );
    assert!(proxy.metric("gossip_age_ms.default") < 2_000);

    let mut warnings = proxy.logs(Level::Warn);
    assert_eq!(warnings.len(), 1, "{warnings:#?}");
    warnings.remove(0)
}

#[derive(Debug, PartialEq)]
struct Gossip {
    errors: u64,
    fallback: u64,
}

fn gossip(proxy: &Proxy) -> Gossip {
    Gossip {
        errors: proxy.metric("gossip_errors.default"),
        fallback: proxy.metric("gossip_fallback.default"),
    }
}

fn survives_always(outcome: Outcome) -> String {
    survives(|fleet| fleet.script(move |_, _| Some(outcome.clone())))
}

#[test]
fn reset() {
    survives_always(Outcome::Reset);
}

#[test]
fn timeout() {
    survives(|fleet| fleet.script(|_, _| None));
}

#[test]
fn unreachable_endpoint() {
    let warning = survives_always(Outcome::unreachable());
    assert!(warning.contains("503"), "{warning}");
}

#[test]
fn refused_key() {
    let warning = survives_always(Outcome::Response(401, Vec::new()));
    assert!(warning.contains("TIDEGATE_KEY"), "{warning}");
}

#[test]
fn empty_reply() {
    survives_always(Outcome::Response(200, Vec::new()));
}

#[test]
fn garbage_stays_out_of_the_log() {
    let garbage = b"\xff\xfe\x00\n[critical] forged line\x1b[2J".repeat(2_000);
    for status in [200, 500] {
        let warning = survives_always(Outcome::Response(status, garbage.clone()));
        assert!(warning.len() < 1_000, "{} bytes", warning.len());
        assert!(!warning.contains(char::is_control), "{warning:?}");
    }
}

#[test]
fn altered_replies() {
    let mut position = 0;
    survives(|fleet| {
        fleet.script(move |_, deliver| {
            let Outcome::Response(status, mut body) = deliver() else {
                unreachable!("an endpoint responds");
            };
            position = (position + 7) % body.len();
            body[position] ^= 1;
            Some(Outcome::Response(status, body))
        });
    });
}

#[test]
fn replayed_reply() {
    let mut first = None;
    survives(|fleet| {
        fleet.script(move |_, deliver| Some(first.get_or_insert_with(deliver).clone()));
    });
}

#[test]
fn reflected_call() {
    survives(|fleet| fleet.script(|callout, _| Some(Outcome::Response(200, callout.body.clone()))));
}

#[test]
fn removed_cluster() {
    let warning = survives(|fleet| fleet.proxy(0).set_cluster(Fleet::CLUSTER, None));
    assert!(warning.contains(Fleet::CLUSTER), "{warning}");
}

#[test]
fn immediate_failure() {
    survives(|fleet| {
        fleet
            .proxy(0)
            .set_cluster(Fleet::CLUSTER, Some(Cluster::Failing));
    });
}

#[test]
fn largest_response_that_envoy_allows_is_not_copied_into_the_vm() {
    let mut fleet = Fleet::new(&[1], shop::config(json!({"rpm": 600})));
    let mut huge = Some(Outcome::Response(200, vec![0; 32 << 20]));
    fleet.script(move |_, _| huge.take());
    fleet.advance(Span::from_millis(500));
    let proxy = fleet.proxy(0);
    assert!(gossip(proxy).errors > 0);
    assert!(proxy.vm_memory() < 16 << 20, "{} bytes", proxy.vm_memory());
}

#[test]
fn proxy_whose_cluster_does_not_exist_yet_serves_its_expected_part() {
    let mut config = shop::config(json!({"rpm": 12_000, "burst": 40}));
    config["gossip"] = json!({"expected_proxies": 4});
    let mut fleet = Fleet::new(&[2, 1], config);
    fleet.proxy(0).set_cluster(Fleet::CLUSTER, None);
    let flows = [Flow::new(300, high())];

    fleet.offer(2, &flows);
    assert_near(fleet.offer(8, &flows)[0].admitted(), 200);
    let proxy = fleet.proxy(0);
    assert!(gossip(proxy).errors > 1);
    assert_eq!(gossip(proxy).fallback, 2);
    assert_eq!(
        proxy.logs(Level::Warn).len(),
        1,
        "{:#?}",
        proxy.logs(Level::Warn)
    );

    proxy.set_cluster(Fleet::CLUSTER, Some(Cluster::Sending));
    fleet.offer(10, &flows);
    assert_near(fleet.offer(5, &flows)[0].admitted(), 1_000);
    assert_eq!(gossip(fleet.proxy(0)).fallback, 0);
}
