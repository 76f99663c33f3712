//! One root of a proxy talks to the endpoint, and another takes over when it stops.

use std::collections::BTreeSet;
use std::sync::mpsc;

use serde_json::json;
use tidegate_protocol::Span;
use tidegate_wasm_tests::{Fleet, Stage};

use crate::shop::{self, Flood};

#[test]
fn one_root_makes_all_the_callouts() {
    let mut fleet = Fleet::new(&[8], shop::config(json!({"rpm": 600})));
    let (record, callers) = mpsc::channel();
    fleet.script(move |callout, deliver| {
        record.send(callout.thread).unwrap();
        Some(deliver())
    });
    fleet.advance(Span::from_secs(20));

    let callers: Vec<_> = callers.try_iter().collect();
    assert!(
        (15..=120).contains(&callers.len()),
        "{} callouts",
        callers.len()
    );
    assert_eq!(BTreeSet::from_iter(&callers).len(), 1, "{callers:?}");
}

#[test]
fn one_of_the_roots_that_race_for_a_free_lease_wins() {
    for seed in 0..20 {
        let mut fleet = Fleet::new(&[8], shop::config(json!({"rpm": 600})));
        let proxy = fleet.proxy(0);
        proxy.race(seed, |worker| {
            for _ in 0..4 {
                worker.idle(Span::from_millis(15));
            }
        });
        let callers: BTreeSet<_> = proxy.take_callouts().iter().map(|c| c.thread).collect();
        assert_eq!(callers.len(), 1, "seed {seed}: {callers:?}");
    }
}

#[test]
fn another_root_takes_over_from_a_stalled_one() {
    let mut flood = Flood::borrowing();
    let first = flood.fleet.caller(0);
    flood.fleet.proxy(0).stall(first);
    flood.run(8);
    let second = flood.fleet.caller(0);
    assert_ne!(second, first);
    flood.assert_admits_the_budget();

    flood.fleet.proxy(0).resume(first);
    flood.assert_admits_the_budget();
    assert_eq!(flood.fleet.caller(0), second);
    assert_eq!(flood.fleet.status(0).proxies.len(), 1);
}

#[test]
fn reply_that_reaches_a_deposed_root_changes_nothing() {
    let mut flood = Flood::borrowing();
    let first = flood.fleet.caller(0);
    let (hold, held) = mpsc::channel();
    flood.fleet.script(move |callout, deliver| {
        hold.send((callout.clone(), deliver())).unwrap();
        None
    });
    let call = (0..200).find_map(|_| {
        flood.fleet.advance(Span::from_millis(10));
        held.try_recv().ok()
    });
    let (callout, reply) = call.expect("the proxy calls every epoch");
    flood.fleet.mend();
    let proxy = flood.fleet.proxy(0);
    proxy.stall(first);
    proxy.answer(&callout, reply);
    flood.run(10);

    flood.fleet.proxy(0).resume(first);
    flood.assert_admits_the_budget();
    assert_eq!(flood.fleet.proxy(0).metric("gossip_fallback.default"), 0);
}
