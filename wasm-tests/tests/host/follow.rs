//! A lone proxy whose budget follows its origin.

use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_wasm_tests::{OpenStream, Proxy, Request};

const HOST: &str = "shop.example.com";
const WHOLE: u64 = 600;
const FLOOR: u64 = 120;

fn shop() -> Value {
    json!({"name": "shop", "domains": HOST, "rpm": WHOLE, "follow": {"latency": "250ms"}})
}

fn proxy() -> Proxy {
    Proxy::serving(2, &json!({"budgets": [shop()]}))
}

/// Opens a few requests on each worker. Only together are they beyond chance.
fn open(proxy: &mut Proxy, request: &Request) -> Vec<(usize, OpenStream)> {
    let open = |turn: usize| (turn % 2, proxy.workers()[turn % 2].open(request));
    (0..12).map(open).collect()
}

fn respond(
    proxy: &mut Proxy,
    streams: &[(usize, OpenStream)],
    status: u32,
    headers: &[(&str, &str)],
) {
    for (worker, stream) in streams {
        proxy.workers()[*worker].respond(stream, status, headers);
    }
}

fn rpm_after(proxy: &mut Proxy, seconds: u64) -> u64 {
    proxy.advance(Span::from_secs(seconds));
    proxy.metric("limit_rpm.best-effort.shop")
}

#[test]
fn requests_that_are_overdue_lower_it_before_they_are_answered_and_it_comes_back() {
    let mut proxy = proxy();
    let streams = open(&mut proxy, &Request::to(HOST));
    assert!((FLOOR..FLOOR + 5).contains(&rpm_after(&mut proxy, 3)));
    respond(&mut proxy, &streams, 200, &[]);
    assert_eq!(rpm_after(&mut proxy, 60), WHOLE);
}

#[test]
fn a_long_stream_whose_headers_came_in_time_is_good() {
    let mut proxy = proxy();
    let streams = open(&mut proxy, &Request::to(HOST));
    proxy.advance(Span::from_millis(240));
    respond(&mut proxy, &streams, 200, &[]);
    assert!((0..10).all(|_| rpm_after(&mut proxy, 1) == WHOLE));
}

#[test]
fn its_own_refusals_are_not_the_origins() {
    let mut proxy = proxy();
    assert_eq!(proxy.admits(1_000, &Request::to(HOST)), 100);
    assert!((0..5).all(|_| rpm_after(&mut proxy, 1) == WHOLE));
    let streams = open(&mut proxy, &Request::to(HOST));
    respond(&mut proxy, &streams, 429, &[]);
    assert!(rpm_after(&mut proxy, 3) < WHOLE);
}

#[test]
fn an_upload_of_unknown_length_is_timed_from_its_end() {
    for (millis, is_lowered) in [("250", false), ("251", true)] {
        let mut proxy = proxy();
        let mut request = Request::to(HOST);
        request.has_body = true;
        let streams = open(&mut proxy, &request);
        assert_eq!(rpm_after(&mut proxy, 30), WHOLE);
        respond(
            &mut proxy,
            &streams,
            200,
            &[("x-envoy-upstream-service-time", millis)],
        );
        assert_eq!(rpm_after(&mut proxy, 3) < WHOLE, is_lowered);
    }
}

#[test]
fn a_config_that_is_draining_leaves_the_verdicts_that_it_does_not_know() {
    let blog = json!({"domains": "blog.example.com", "rpm": 60, "follow": {"latency": "600s"}});
    let mut proxy = Proxy::serving(2, &json!({"budgets": [blog]}));
    let long_lived = Request::to("blog.example.com");
    let _draining = [0, 1].map(|worker| proxy.workers()[worker].open(&long_lived));
    proxy.load(&json!({"budgets": [blog, shop()]})).unwrap();
    open(&mut proxy, &Request::to(HOST));
    assert!((FLOOR..FLOOR + 5).contains(&rpm_after(&mut proxy, 3)));
}
