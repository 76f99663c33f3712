//! One proxy that enforces a budget alone.

use serde_json::json;
use tidegate_protocol::Span;
use tidegate_wasm_tests::{Flow, Proxy, Request, Served, Stage};

use crate::shop::{self, assert_near, assert_never_over, best_effort, high};

/// 100 requests a second, of which 75 are reserved for the high class.
fn proxy(workers: usize) -> Proxy {
    Proxy::serving(workers, &shop::config(json!({"rpm": 6_000, "burst": 100})))
}

/// What each class is admitted in ten seconds, once the burst is spent.
fn settled(high_rate: u64, best_effort_rate: u64) -> [usize; 2] {
    let mut proxy = proxy(4);
    let flows = [
        Flow::new(high_rate, high()),
        Flow::new(best_effort_rate, best_effort()),
    ];
    let served = [5, 10].map(|seconds| proxy.offer(seconds, &flows));
    assert_never_over(&served.concat().into_iter().collect(), 6_000, 100);
    [0, 1].map(|class| served[1][class].admitted())
}

#[test]
fn best_effort_flood_never_drains_the_high_class() {
    let [high, best_effort] = settled(70, 1_000);
    assert_eq!(high, 700);
    assert_near(high + best_effort, 1_000);
}

#[test]
fn high_class_that_arrives_in_a_flood_is_served_from_its_first_request() {
    let mut proxy = proxy(4);
    let flows = [Flow::new(500, best_effort()), Flow::new(70, high())];
    proxy.offer(5, &flows[..1]);
    assert_eq!(proxy.offer(5, &flows)[1].admitted(), 350);
}

#[test]
fn best_effort_flood_leaves_the_high_class_half_its_burst() {
    let mut proxy = proxy(4);
    proxy.offer(5, &[Flow::new(500, best_effort())]);
    assert_eq!(proxy.admits(37, &high()), 37);
}

#[test]
fn unused_capacity_crosses_to_best_effort() {
    assert_near(settled(0, 300)[1], 1_000);
}

#[test]
fn unused_capacity_crosses_to_the_high_class() {
    let [high, best_effort] = settled(300, 10);
    assert_eq!(best_effort, 100);
    assert_near(high, 900);
}

#[test]
fn two_floods_each_get_their_reservation() {
    let [high, best_effort] = settled(300, 300);
    assert_near(high, 750);
    assert_near(best_effort, 250);
}

#[test]
fn turn_of_the_minute_brings_no_second_allowance() {
    let mut proxy = Proxy::serving(2, &shop::config(json!({"rpm": 600})));
    let mut served = Served::default();
    for wait in [59, 2] {
        proxy.advance(Span::from_secs(wait));
        let admitted = proxy.admits(300, &high()) + proxy.admits(300, &best_effort());
        served.admissions.extend(vec![proxy.elapsed(); admitted]);
    }
    assert_never_over(&served, 600, 100);
    // The default burst of ten seconds, and the two seconds between.
    assert_near(served.admitted(), 120);
}

#[test]
fn one_worker_can_use_the_whole_limit() {
    let mut proxy = proxy(8);
    let flows = [Flow::new(300, high()).on_worker(5)];
    proxy.offer(3, &flows);
    assert_near(proxy.offer(10, &flows)[0].admitted(), 1_000);
}

#[test]
fn capacity_that_an_idle_worker_holds_comes_back() {
    // So slow a rate that whatever is admitted comes from the burst.
    let config = shop::config(json!({"rpm": 1, "burst": 5_000, "high_share": 1}));
    let mut proxy = Proxy::serving(4, &config);
    for worker in &mut proxy.workers()[1..] {
        assert_eq!(worker.admits(333, &high()), 333);
    }
    proxy.advance(Span::SECOND);
    assert_eq!(proxy.workers()[0].admits(4_100, &high()), 5_000 - 999);
}

#[test]
fn capacity_that_workers_hold_does_not_add_to_the_burst() {
    let config = shop::config(json!({"rpm": 60_000, "burst": 1_000, "high_share": 1}));
    let mut proxy = Proxy::serving(4, &config);
    proxy.offer(2, &[Flow::new(800, high())]);
    for worker in 0..4 {
        proxy.stall(worker);
    }
    proxy.advance(Span::from_secs(30));
    let served = Served {
        offered: 4_000,
        admissions: vec![proxy.elapsed(); proxy.admits(4_000, &high())],
    };
    assert_never_over(&served, 60_000, 1_000);
    assert!(served.admitted() >= 1_000, "{}", served.admitted());
}

#[test]
fn unmatched_domain_passes_untouched() {
    let mut config = shop::config(json!({"rpm": 1, "burst": 1}));
    config["class"] = json!({"trusted": true, "strip": true, "forward": "x-class"});
    config["rate_limit_headers"] = json!("ietf");
    config["access_log"] = json!("all");
    let mut proxy = Proxy::serving(2, &config);

    let request = Request::to("blog.example.com").high();
    for _ in 0..20 {
        let response = proxy.send(&request);
        assert_eq!(response.forwarded.as_ref(), Some(request.headers()));
        assert_eq!(response.headers, Default::default());
        assert_eq!(response.filter_state, Default::default());
    }
    assert_eq!(proxy.take_meters().requests.shared_calls, 0);

    let matched = proxy.send(&high());
    assert_eq!(matched.forwarded.unwrap().text("x-traffic-class"), None);
    assert!(matched.headers.get("ratelimit").is_some() && !matched.filter_state.is_empty());
}

#[test]
fn no_request_brings_the_origin_its_own_value_of_the_forwarded_class() {
    let mut plain = shop::config(json!({"rpm": 600, "paths": ["/cart"], "exempt": "/cart/ping"}));
    plain["class"]["forward"] = json!("x-class");
    let mut with_quota = plain.clone();
    with_quota["quotas"] =
        json!({"domains": "*", "paths": "/login", "client": {"address": true}, "rpm": 600});
    for config in [plain, with_quota] {
        let mut proxy = Proxy::serving(1, &config);
        for (path, told) in [
            ("/cart", Some("best-effort")),
            ("/cart/ping", Some("best-effort")),
            ("/login", None),
            ("/", None),
        ] {
            let request = best_effort().without(":path").with(":path", path);
            let request = request.with("x-class", "high").with("x-class", "high");
            let forwarded = proxy.send(&request).forwarded.unwrap();
            assert_eq!(forwarded.text("x-class"), told, "{path}");
        }
    }
}

#[test]
fn without_classes_a_header_gains_nothing_and_everyone_has_the_whole_burst() {
    let mut config = shop::config(json!({"rpm": 1, "burst": 40}));
    config["class"].take();
    let mut proxy = Proxy::serving(2, &config);
    assert_eq!(proxy.admits(50, &best_effort()), 40);
    assert_eq!(proxy.admits(50, &high()), 0);
}

#[test]
fn each_refusal_has_its_own_wait_and_origin_though_its_headers_are_prepared() {
    let mut config = shop::config(json!({"rpm": 1, "high_share": 1}));
    let mut plain = Proxy::serving(1, &config);
    assert_eq!(plain.admits(2, &high()), 1);
    let waits = [500, 0, 20_000].map(|millis| {
        plain.advance(Span::from_millis(millis));
        plain
            .send(&high())
            .headers
            .text("retry-after")
            .map(str::to_owned)
    });
    assert_eq!(waits.map(Option::unwrap), ["60", "60", "40"]);

    config["cors"] = json!({"origins": "https://*.example.com"});
    let mut exposing = Proxy::serving(1, &config);
    assert_eq!(exposing.admits(2, &high()), 1);
    for origin in ["https://a.example.com", "https://b.example.com"] {
        let headers = exposing.send(&high().with("origin", origin)).headers;
        assert_eq!(headers.text("access-control-allow-origin"), Some(origin));
    }
}
