//! Ceilings on what requests and epochs cost. `cargo bench --bench meters` prints the figures.
//!
//! Fuel depends on the compiler, so its ceilings leave about a quarter of room.

use serde_json::{Value, json};
use tidegate_wasm_tests::scene::{Epochs, RequestCost, Traffic};
use tidegate_wasm_tests::{Flow, Meter, Module, Proxy, Request, Stage};

use crate::shop;

#[test]
fn module_is_under_1_350_000_bytes() {
    let bytes = Module::shipped().bytes();
    assert!(bytes < 1_350_000, "{bytes} bytes");
}

/// Envoy spends thousands of instructions on entering each, and this host calls no others.
#[test]
fn module_exports_only_the_callbacks_that_it_needs() {
    let needed = [
        "proxy_on_configure",
        "proxy_on_context_create",
        "proxy_on_delete",
        "proxy_on_http_call_response",
        "proxy_on_memory_allocate",
        "proxy_on_request_headers",
        "proxy_on_response_headers",
        "proxy_on_tick",
    ];
    assert_eq!(Module::shipped().callbacks(), needed);
}

/// Returns the part of the requests that was admitted.
fn assert_costs_at_most(traffic: Traffic, hostcalls: f64, fuel: f64) -> f64 {
    let [one, many] = [1, 10_000].map(|budgets| traffic.measure(budgets));
    for cost @ RequestCost { shared_calls, .. } in [one, many] {
        assert!(shared_calls < 0.1, "{cost:?}");
        // Every request fetches its headers, so a meter below 1 is broken.
        assert!((1.0..=hostcalls).contains(&cost.hostcalls), "{cost:?}");
        // The SDK allocates for each stream and each answer. Only a trip to shared data adds to that.
        assert!((2.0..2.05).contains(&cost.allocations), "{cost:?}");
        assert!((1.0..=fuel).contains(&cost.fuel), "{cost:?}");
    }
    // A fuller hash table can cost a probe or two more, depending on the name.
    assert!(many.fuel <= one.fuel * 1.15, "{one:?} grew to {many:?}");
    many.admitted
}

#[test]
fn admitted_request_is_cheap_whatever_the_number_of_budgets() {
    assert_eq!(assert_costs_at_most(Traffic::Admitted, 2.1, 6_000.0), 1.0);
}

#[test]
fn refused_request_is_cheap_whatever_the_number_of_budgets() {
    assert!(assert_costs_at_most(Traffic::Refused, 6.1, 6_300.0) < 0.01);
}

#[test]
fn unmatched_request_is_cheap_whatever_the_number_of_budgets() {
    assert_eq!(assert_costs_at_most(Traffic::Unmatched, 1.0, 4_400.0), 1.0);
}

/// A second of a `request` that is admitted, on one worker that is used to it.
fn second_of(per_second: u64, request: Request, config: &Value) -> (Meter, Proxy) {
    let (mut proxy, flows) = (Proxy::serving(1, config), [Flow::new(per_second, request)]);
    proxy.offer(1, &flows);
    proxy.take_meters();
    assert_eq!(proxy.offer(1, &flows)[0].admitted() as u64, per_second);
    (proxy.take_meters().requests, proxy)
}

#[test]
fn a_class_in_metadata_takes_one_more_hostcall() {
    let (mut config, path) = (shop::config(json!({"rpm": 600_000})), ["jwt", "plan"]);
    let (by_header, _) = second_of(1_000, shop::high(), &config);
    config["class"] = json!({"metadata": path});
    let request = shop::best_effort().with_metadata(&path, "high");
    let (by_metadata, proxy) = second_of(1_000, request, &config);
    assert!(proxy.metric("admitted.high.shop") > 1_000);
    assert_eq!(by_metadata.hostcalls, by_header.hostcalls + 1_000);
}

#[test]
fn a_fast_worker_with_plenty_makes_ten_trips_a_second_to_shared_data() {
    let (cost, _) = second_of(1_000, shop::high(), &shop::config(json!({"rpm": 600_000})));
    assert_eq!(cost.shared_calls, 10 * 2);
}

#[test]
fn a_request_on_a_slow_worker_makes_one_cheap_trip_to_shared_data() {
    let (cost, _) = second_of(50, shop::high(), &shop::config(json!({"rpm": 6_000})));
    assert_eq!(cost.shared_calls, 50 * 2);
    assert!(cost.fuel < 50 * 16_500, "{cost:?}");
}

#[test]
fn idle_budgets_cost_an_epoch_nothing() {
    let [few, many] = [10, 10_000].map(|budgets| {
        Epochs {
            regions: 3,
            budgets,
            active: 10,
            contended: 1,
        }
        .measure()
    });
    assert_eq!([few.borrowing, many.borrowing], [1, 1]);
    assert!(many.fuel <= few.fuel * 11 / 10, "{few:?} grew to {many:?}");
    assert!(
        many.link_bytes <= few.link_bytes * 11 / 10,
        "{few:?} grew to {many:?}"
    );
    assert!(
        many.shared_bytes <= few.shared_bytes * 11 / 10,
        "{few:?} grew to {many:?}"
    );
}

#[test]
fn large_fleet_stays_within_its_memory_its_links_and_short_callbacks() {
    let cost = Epochs::LARGE.measure();
    assert_eq!(cost.borrowing, Epochs::LARGE.contended);
    assert!(cost.vm_memory < 32 << 20, "{cost:?}");
    assert!(cost.link_bytes < 31_000, "{cost:?}");
    assert!(cost.fuel < 52_000_000, "{cost:?}");
    assert!(cost.peak_fuel < 6_000_000, "{cost:?}");
}

#[test]
fn matching_takes_fuel_in_proportion_to_a_requests_size() {
    let config = include_str!("../../../protocol/tests/wire/samples/config-matching.json");
    let mut proxy = Proxy::serving(1, &serde_json::from_str(config).unwrap());
    for (name, start, piece) in [
        (":path", "/v1/orgs/", "a"),
        (":path", "/v1/orgs", "/;%2e"),
        (":path", "/report.csv?", "api_key=a+&"),
        ("x-model", "large-", "-"),
        ("x-model", "", "(a),"),
        ("cookie", "", "beta=%61;"),
        ("x-forwarded-for", "", "::1,"),
    ] {
        let [_, short, long] = [1, 500, 5_000].map(|times| {
            let value = [start, &piece.repeat(times)].concat();
            let request = shop::best_effort().with("x-model", "large");
            proxy.send(&request.without(name).with(name, value));
            proxy.take_meters().requests.fuel
        });
        assert!(
            short < long && long < 11 * short,
            "{piece}: {short} grew to {long}"
        );
    }
}
