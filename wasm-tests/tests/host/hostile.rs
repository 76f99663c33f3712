//! Input that nobody should send. The host panics if any of it traps a VM.

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64;
use serde_json::json;
use tidegate_protocol::Span;
use tidegate_wasm_tests::{Flow, Proxy, Request, Stage};

use crate::shop::{self, DOMAIN, Flood, assert_near, best_effort, high};

const FRAGMENTS: &[&[u8]] = &[
    b"",
    b" ",
    b"\t",
    b".",
    b"..",
    b"/",
    b"//",
    b"%",
    b"%2e",
    b"%2F",
    b"%ff",
    b"%0",
    b"\\",
    b"?",
    b"#",
    b";",
    b":",
    b":443",
    b":99999999999",
    b"[",
    b"]",
    b"[::1]",
    b"*",
    b",",
    b"-1",
    b"0",
    b"1e309",
    b"NaN",
    b"18446744073709551616",
    b"\xff",
    b"\xc3",
    b"\xed\xa0\x80",
    b"\xf0\x9f\x8c\x8a",
    b"\xc4\xb0",
    b"high",
    b"HIGH",
    b"xn--",
    b"/healthz",
    b"/search",
    b"application/grpc",
    DOMAIN.as_bytes(),
];

fn nonsense(rng: &mut Pcg64) -> Vec<u8> {
    let count = rng.random_range(0..6);
    let value: Vec<_> = (0..count)
        .flat_map(|_| *FRAGMENTS.choose(rng).unwrap())
        .copied()
        .collect();
    // Now and then, about as much as Envoy lets through.
    let times = if rng.random_ratio(1, 100) {
        60_000 / (value.len() + 1)
    } else {
        1
    };
    value.repeat(times)
}

fn hostile_request(rng: &mut Pcg64) -> Request {
    let mut request = best_effort();
    for name in [
        ":authority",
        ":path",
        ":method",
        "content-type",
        "x-traffic-class",
        "x-cost",
    ] {
        if rng.random() {
            request = request.without(name);
            for _ in 0..rng.random_range(0..3) {
                request = request.with(name, nonsense(rng));
            }
        }
    }
    let eight_bytes = rng.random::<[u8; 8]>().to_vec();
    let cost = if rng.random() {
        eight_bytes
    } else {
        nonsense(rng)
    };
    (request.with_metadata(&["auth", "cost"], cost)).with_metadata(&["auth", "tier"], nonsense(rng))
}

#[test]
fn hostile_values_never_trap_any_pattern_source_or_override() {
    let config = include_str!("../../../protocol/tests/wire/samples/config-matching.json");
    let mut proxy = Proxy::serving(1, &serde_json::from_str(config).unwrap());
    let (mut rng, mut admitted) = (Pcg64::seed_from_u64(1), 0);
    for _ in 0..1_000 {
        let mut piece = |start: &str| [start.as_bytes(), &nonsense(&mut rng)].concat();
        let path = [piece("/v1/orgs/"), piece("/export"), piece("?api_key=")].concat();
        let mut request = best_effort().without(":path").with(":path", path);
        for (name, start) in [
            ("authorization", "Bearer"),
            ("cookie", "sid="),
            ("x-model", "large-"),
            ("x-rate", ""),
            ("x-forwarded-for", ""),
            ("cloudfront-viewer-address", ""),
        ] {
            request = request.with(name, piece(start));
        }
        let request = request.with_metadata(&["jwt", "plan"], piece(""));
        admitted += usize::from(proxy.send(&request).admitted());
        proxy.advance(Span::from_millis(100));
    }
    assert!((1..1_000).contains(&admitted), "{admitted}");
}

#[test]
fn hostile_requests_never_trap_and_are_each_decided_once() {
    let sources = [
        (
            json!({"trusted": true, "strip": true, "forward": "x-class"}),
            json!({"header": "x-cost", "trusted": true}),
            "ietf",
        ),
        (
            json!({"metadata": ["auth", "tier"]}),
            json!({"metadata": ["auth", "cost"]}),
            "legacy",
        ),
    ];
    for (seed, (class, mut cost, headers)) in (0..).zip(sources) {
        cost["paths"] = json!({"/search": 3});
        let budget = |name, domains| {
            json!({
                "name": name, "domains": domains, "rpm": 6_000, "exempt": ["/healthz"], "cost": cost,
            })
        };
        let config = json!({
            "class": class, "rate_limit_headers": headers, "access_log": "all",
            "budgets": [budget("shop", [DOMAIN, "*.example.com"]), budget("rest", ["*", "[::1]"])],
        });
        let (mut proxy, mut rng) = (Proxy::serving(2, &config), Pcg64::seed_from_u64(seed));
        let mut refused = 0;
        for _ in 0..3_000 {
            let request = hostile_request(&mut rng);
            let response = proxy.send(&request);
            let decision = response.filter_state.get("wasm.tidegate.decision");
            let decision = str::from_utf8(decision.expect("`*` covers every request")).unwrap();
            assert_eq!(
                response.admitted(),
                decision != "refused",
                "{decision}: {request:?}"
            );
            refused += usize::from(!response.admitted());
            proxy.advance(Span::from_millis(1));
        }
        assert!((1..3_000).contains(&refused), "{refused} were refused");
    }
}

#[test]
fn class_that_is_not_utf8_is_best_effort() {
    let config = shop::config(json!({"rpm": 600}));
    let mut proxy = Proxy::serving(1, &config);
    for value in [&b"\xff"[..], b"high\xff", b"\xc3high"] {
        assert!(
            proxy
                .send(&best_effort().with("x-traffic-class", value))
                .admitted()
        );
        assert!(
            proxy
                .send(&high().with("x-traffic-class", value))
                .admitted()
        );
    }
    assert!(proxy.send(&high().with("x-other", b"\xff")).admitted());
    proxy.advance(Span::from_secs(2));
    assert_eq!(proxy.metric("admitted.best-effort.shop"), 6);
    assert_eq!(proxy.metric("admitted.high.shop"), 1);
}

#[test]
fn distinct_hosts_leave_keys_metrics_and_memory_flat() {
    let budgets = json!([{"name": "shops", "domains": ["*.shop.example.com"], "rpm": 60_000}]);
    let mut proxy = Proxy::serving(2, &json!({"budgets": budgets}));
    let mut footprint_after = |hosts: std::ops::Range<u32>| {
        for host in hosts {
            let parent = if host % 3 == 0 { "example.org" } else { DOMAIN };
            proxy.send(&Request::to(format!("host-{host:06}.{parent}")));
            if host % 100 == 0 {
                proxy.advance(Span::from_millis(20));
            }
        }
        let data = proxy.shared_data();
        (
            data.keys().join(" "),
            proxy.metrics().into_keys().collect::<Vec<_>>(),
            proxy.vm_memory(),
        )
    };
    assert_eq!(footprint_after(0..10_000), footprint_after(10_000..110_000));
    assert!(proxy.metric("refused.best-effort.shops") > 10_000);
}

/// Istio puts every plugin in one namespace, and a newer release may have written there before a
/// rollback.
#[test]
fn unreadable_shared_data_is_replaced() {
    for garbage in [Vec::new(), vec![0xff; 3], vec![0xff; 4_096]] {
        let mut flood = Flood::borrowing();
        let proxy = flood.fleet.proxy(0);
        for key in proxy.shared_data().keys() {
            proxy.overwrite(key, garbage.clone());
        }
        let flows = [Flow::new(200, high())];
        flood.fleet.offer(20, &flows);
        assert_near(flood.fleet.offer(5, &flows)[0].admitted(), 500);
    }
}
