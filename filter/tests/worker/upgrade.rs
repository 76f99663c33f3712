//! Shared data outlives a module, so this release carries on from what another of its wire version
//! left there.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use tidegate_filter::{Memory, Version};
use tidegate_protocol::wire::{ProxyId, Stage};
use tidegate_protocol::{BudgetId, Class, PerClass, Span, Time};

use crate::gateway::{AHEAD, Gateway, SLICE};
use crate::sample::committed;

const FIRST_WORKER: u64 = 0xfeed_face_cafe_f00d;

#[derive(Serialize, Deserialize)]
struct Snapshot {
    now: Time,
    /// What the release that wrote it would have admitted at once, of either class.
    admits: PerClass<usize>,
    /// In hex, by key.
    values: BTreeMap<String, String>,
}

impl Snapshot {
    fn take() -> Self {
        let mut gateway = Gateway::busy(FIRST_WORKER);
        gateway.drain(Class::BestEffort);
        gateway.flood(Span::from_millis(200));
        gateway.idle(Span::from_millis(800));
        let Gateway { data, now, .. } = gateway;
        let admits = PerClass::from_fn(|class| Gateway::over(data.clone(), 2, now).drain(class));
        let hex = |bytes: Vec<u8>| bytes.iter().map(|byte| format!("{byte:02x}")).collect();
        let values = data
            .0
            .into_iter()
            .map(|(key, (value, _))| (key, hex(value)))
            .collect();
        Self {
            now,
            admits,
            values,
        }
    }

    fn committed() -> Self {
        let fresh = || format!("{:#}\n", serde_json::json!(Self::take())).into_bytes();
        serde_json::from_slice(&committed("worker/samples/v6/shared-data.json", fresh)).unwrap()
    }

    fn resume(&self) -> Gateway {
        let entry = |(key, hex): (&String, &String)| {
            let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
            (
                key.clone(),
                ((0..hex.len()).step_by(2).map(byte).collect(), Version(1)),
            )
        };
        Gateway::over(Memory(self.values.iter().map(entry).collect()), 2, self.now)
    }
}

#[test]
fn a_new_worker_finds_the_same_levels() {
    let snapshot = Snapshot::committed();
    for class in Class::ALL {
        let admitted = snapshot.resume().drain(class);
        assert_eq!(admitted, snapshot.admits[class], "{class}");
        assert!(
            (1..100).contains(&admitted),
            "{class} is neither empty nor full: {admitted}"
        );
    }
}

#[test]
fn a_new_worker_enforces_the_same_plan() {
    let mut gateway = Snapshot::committed().resume();
    assert_eq!(gateway.slice(), SLICE);
    assert_eq!(gateway.worker.stage(gateway.now), Some(Stage::Planned));
}

#[test]
fn a_new_worker_calls_as_the_same_proxy_with_the_counts_that_were_left() {
    let mut gateway = Snapshot::committed().resume();
    gateway.idle(Span::from_secs(2));
    let first = &gateway.calls[0];
    assert_eq!(first.proxy, ProxyId(FIRST_WORKER));
    assert_eq!(first.clock, Some(first.sent + AHEAD));
    let counts = gateway.calls.iter().find_map(|call| call.counts.as_ref());
    let (budget, left) = counts.unwrap().budgets[0];
    assert_eq!(budget, BudgetId::of("shop"));
    assert!(left.high.demand >= 40, "{left:?}");
}

#[test]
fn a_new_worker_uses_the_same_keys() {
    let snapshot = Snapshot::committed();
    let mut gateway = snapshot.resume();
    gateway.flood(Span::from_secs(3));
    let keys: BTreeMap<_, _> = gateway.data.0.iter().collect();
    assert!(
        keys.keys().copied().eq(snapshot.values.keys()),
        "{:?}",
        keys.keys()
    );
}

#[test]
fn another_build_of_the_module_takes_the_lease_at_once_under_the_same_config() {
    let has_lease = |module| {
        let Gateway { data, now, .. } = Gateway::busy(1);
        let lease = |data: &Memory| {
            data.0
                .iter()
                .find(|it| it.0.contains("/lease"))
                .map(|it| it.1.clone())
        };
        let mut gateway = Gateway::built_as(module, data.clone(), 2, now);
        gateway.idle(Span::from_millis(50));
        lease(&gateway.data) != lease(&data)
    };
    assert_eq!(["this build", "the next"].map(has_lease), [false, true]);
}
