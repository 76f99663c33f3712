//! A lone proxy whose budget follows its origin.

use serde_json::json;
use tidegate_protocol::Span;
use tidegate_wasm_tests::{OpenStream, Plugin, Proxy, Request};

const HOST: &str = "shop.example.com";
const WHOLE: u64 = 600;
const FLOOR: u64 = 120;

fn proxy() -> Proxy {
    let budget =
        json!({"name": "shop", "domains": HOST, "rpm": WHOLE, "follow": {"latency": "250ms"}});
    Proxy::serving(2, Plugin::from(&json!({"budgets": [budget]})))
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
