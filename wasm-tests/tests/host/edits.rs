//! Config edits, module upgrades, and several plugins in one proxy.

use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_wasm_tests::{Flow, Level, Module, Plugin, Proxy, Request, Stage};

use crate::shop::{self, Flood, assert_near, high};

/// A burst of 100, and a rate too slow to matter.
fn scarce() -> Value {
    shop::config(json!({"rpm": 1, "burst": 100, "high_share": 1}))
}

/// The same budgets behind a new one, so that every index moves.
fn edited(config: &Value) -> Plugin {
    let mut config = config.clone();
    let blog = json!({"name": "blog", "domains": ["blog.example.com"], "rpm": 60});
    config["budgets"].as_array_mut().unwrap().insert(0, blog);
    Plugin::from(&config)
}

fn upgraded(config: &Value) -> Plugin {
    Plugin {
        module: Module::shipped().upgraded(),
        ..config.into()
    }
}

fn assert_keeps_counts(successor: Plugin) {
    let mut proxy = Proxy::serving(4, &scarce());
    assert_eq!(proxy.admits(60, &high()), 60);
    proxy.load(successor).unwrap();
    assert_eq!(proxy.admits(200, &high()), 40);

    proxy.advance(Span::from_secs(2));
    assert_eq!(proxy.metric("admitted.high.shop"), 100);
    assert_eq!(proxy.metric("refused.high.shop"), 160);
    assert_eq!(proxy.roots(), 5);
}

#[test]
fn edit_keeps_counts_and_brings_no_fresh_burst() {
    assert_keeps_counts(edited(&scarce()));
}

#[test]
fn upgrade_keeps_counts_and_brings_no_fresh_burst() {
    assert_keeps_counts(upgraded(&scarce()));
}

#[test]
fn larger_burst_fills_at_the_rate_and_smaller_one_applies_at_once() {
    let with_burst = |burst| shop::config(json!({"rpm": 1, "burst": burst, "high_share": 1}));
    let mut proxy = Proxy::serving(2, &with_burst(100));
    assert_eq!(proxy.admits(10, &high()), 10);
    proxy.load(&with_burst(20)).unwrap();
    assert_eq!(proxy.admits(100, &high()), 20);
    proxy.load(&with_burst(1_000)).unwrap();
    assert_eq!(proxy.admits(100, &high()), 0);
}

#[test]
fn new_rate_applies_while_the_old_root_lingers() {
    let with_rpm = |rpm| shop::config(json!({"rpm": rpm, "burst": 20}));
    let mut proxy = Proxy::serving(2, &with_rpm(12_000));
    let flows = [Flow::new(300, high())];
    let long_lived = proxy.workers()[0].open(&high());
    proxy.offer(2, &flows);

    proxy.load(&with_rpm(3_000)).unwrap();
    assert_near(proxy.offer(10, &flows)[0].admitted(), 500);
    assert_eq!(proxy.roots(), 4);
    assert_eq!(
        proxy.metric("limit_rpm.high.shop") + proxy.metric("limit_rpm.best-effort.shop"),
        3_000
    );

    assert_eq!(proxy.workers()[0].close(long_lived).status, 200);
    assert_eq!(proxy.roots(), 3);
}

#[test]
fn rejected_edit_leaves_the_old_config_serving() {
    let mut proxy = Proxy::serving(2, &scarce());
    assert_eq!(proxy.admits(60, &high()), 60);
    let before = proxy.shared_data();
    proxy
        .load(&shop::config(json!({"rpm": 6_000, "high_share": 75})))
        .unwrap_err();
    assert_eq!(proxy.shared_data(), before);
    assert_eq!(proxy.admits(200, &high()), 40);
}

#[test]
fn many_edits_leave_keys_and_memory_flat() {
    let mut proxy = Proxy::serving(1, &scarce());
    let mut footprint_after = |edits: std::ops::Range<u64>| {
        for burst in edits {
            proxy
                .load(&shop::config(json!({"rpm": 600, "burst": burst})))
                .unwrap();
            proxy.send(&high());
            proxy.advance(Span::from_millis(200));
        }
        (
            proxy.shared_data().keys().len(),
            proxy.metrics().len(),
            proxy.vm_memory(),
        )
    };
    assert_eq!(footprint_after(100..120), footprint_after(120..420));
}

fn assert_keeps_borrowing(successor: fn(&Value) -> Plugin) {
    let mut flood = Flood::borrowing();
    let plugin = successor(&flood.fleet.config);
    for proxy in &mut flood.fleet.proxies {
        proxy.load(plugin.clone()).unwrap();
    }
    let across = flood.run(5);
    assert!(across >= 250, "{across} is below the stake");
    flood.assert_admits_the_budget();
    assert_eq!(flood.fleet.status(0).proxies.len(), 1);
    assert_eq!(flood.fleet.proxy(0).logs(Level::Warn), [""; 0]);
}

#[test]
fn edited_proxy_keeps_its_place_in_the_fleet() {
    assert_keeps_borrowing(edited);
}

#[test]
fn upgraded_proxy_keeps_its_place_in_the_fleet() {
    assert_keeps_borrowing(upgraded);
}

#[test]
fn lingering_root_does_not_speak_for_the_new_config() {
    let mut flood = Flood::borrowing();
    // The main thread serves no streams, so only a worker's root can linger.
    let main_thread = flood.fleet.proxy(0).workers().len();
    flood.fleet.proxy(0).stall(main_thread);
    flood.run(8);
    flood.fleet.proxy(0).resume(main_thread);
    let holder = flood.fleet.caller(0);
    let _long_lived = flood.fleet.proxy(0).workers()[holder].open(&Request::to("example.org"));

    let mut config = flood.fleet.config.clone();
    config["budgets"][0]["rpm"] = json!(3_000);
    for proxy in &mut flood.fleet.proxies {
        proxy.load(&config).unwrap();
    }
    flood.run(8);
    assert_near(flood.run(5), 250);
    assert_eq!(flood.fleet.status(0).budgets[0].rpm.as_f64(), 3_000.0);
}

#[test]
fn two_plugins_with_one_budget_name_do_not_mix() {
    let mut proxy = Proxy::serving(2, &scarce());
    let config = shop::config(json!({"rpm": 1, "burst": 30, "high_share": 1}));
    proxy
        .load(Plugin {
            name: "internal".into(),
            ..Plugin::from(&config)
        })
        .unwrap();

    assert_eq!(proxy.admits(200, &high()), 100);
    assert_eq!(proxy.admits(200, &high().through("internal")), 30);
    assert_eq!(proxy.admits(200, &high()), 0);
}

#[test]
fn plugin_names_cannot_be_spelled_to_collide() {
    let mut proxy = Proxy::serving(1, &scarce());
    let names = [
        ("a/b", "c"),
        ("a", "b/c"),
        ("a.b", "c"),
        ("a", "b.c"),
        ("ab", "c"),
        ("a", "bc"),
    ];
    for (name, root_id) in names {
        let (name, root_id) = (name.to_owned(), root_id.to_owned());
        let request = high().through(&name);
        proxy
            .load(Plugin {
                name,
                root_id,
                ..Plugin::from(&scarce())
            })
            .unwrap();
        assert_eq!(proxy.admits(120, &request), 100, "{request:?}");
    }
}
