//! Which limit a client gets: by `except`, `overrides`, `rate_from` and `tiers`.

use serde_json::{Map, Value, json};
use tidegate_protocol::config::Config;
use tidegate_protocol::matching::View;

use crate::request::Request;
use crate::{accepted, assert_refused, merged, with_quota};

const USUAL: &str = "5/60+5";

/// Its clients are named by the header `k`, unless the `fields` say otherwise.
#[track_caller]
fn assert_limits(fields: Value, cases: &[(&[&str], &str)]) {
    let config = accepted(&with_quota(merged(
        json!({"client": {"header": "k"}}),
        fields,
    )));
    for (lines, expected) in cases {
        assert_eq!(Request(lines).limit(&config), *expected, "{lines:?}");
    }
}

#[test]
fn exceptions_are_networks_or_keys() {
    let except = [
        "10.1.2.3/8",
        "192.0.2.7",
        "[2001:db8::]/32",
        "alice",
        "a/b",
        "monitor-*",
    ];
    assert_limits(
        json!({"except": except}),
        &[
            (&["address=10.255.0.1"], "unlimited"),
            (&["address=::ffff:10.0.0.1"], "unlimited"),
            (&["address=64:ff9b::192.0.2.7"], "unlimited"),
            (&["address=2001:db8:9::1"], "unlimited"),
            (&["address=11.0.0.0"], USUAL),
            (&["address=192.0.2.8"], USUAL),
            (&["address=::a00:1"], USUAL),
            (&["k=alice"], "unlimited"),
            (&["k=a/b"], "unlimited"),
            (&["k=monitor-1"], "unlimited"),
            (&["k=Alice"], USUAL),
            (&["k=alice", "k=bob"], USUAL),
            (&["k=192.0.2.7"], USUAL),
        ],
    );
    assert_limits(
        json!({"except": "0.0.0.0/0"}),
        &[(&["address=2001:db8::1"], USUAL)],
    );
    assert_limits(
        json!({"except": "64:ff9b::/96"}),
        &[(&["address=64:ff9b::1.2.3.4"], "unlimited")],
    );
}

#[test]
fn a_listed_key_is_spelled_as_its_source_spells_it() {
    let by_token = json!({"client": {"header": "authorization"}, "except": ["one", "Bearer two"]});
    assert_limits(
        by_token,
        &[
            (&["authorization=bearer one"], "unlimited"),
            (&["authorization=BEARER  two"], "unlimited"),
        ],
    );
    let by_host = json!({"client": {"header": "host"}, "except": "*.Example.com."});
    assert_limits(
        by_host,
        &[
            (&[":authority=SHOP.example.com:443"], "unlimited"),
            (&[":authority=example.com"], USUAL),
        ],
    );
    let by_both =
        json!({"paths": "/{org}", "client": [{"header": "k"}, {"path": "org"}], "except": "Acme"});
    assert_limits(
        by_both,
        &[
            (&[":path=/acme"], "unlimited"),
            (&["k=Acme"], "unlimited"),
            (&["k=acme"], USUAL),
        ],
    );
}

#[test]
fn a_block_comes_first_then_unlimited_then_a_key_and_then_the_smallest_network() {
    let overrides = json!({
        "acme": {"rate": "1000/min", "burst": 100}, "monitor": "unlimited", "stolen": 0,
        "10.0.0.0/8": "2/s", "10.1.0.0/16": "unlimited", "10.1.2.0/24": 0, "10.1.2.3": "3/s",
    });
    assert_limits(
        json!({"overrides": overrides}),
        &[
            (&["k=acme", "address=10.0.0.1"], "1000/60+100"),
            (&["k=acme", "address=10.1.0.1"], "unlimited"),
            (&["k=monitor", "address=10.1.2.1"], "blocked"),
            (&["k=stolen", "address=10.1.0.1"], "blocked"),
            (&["k=other", "address=10.0.0.1"], "2/1+2"),
            (&["k=other", "address=10.1.2.3"], "3/1+3"),
            (&["k=other", "address=11.0.0.1"], USUAL),
        ],
    );
}

#[test]
fn a_blocked_key_gains_nothing_by_bringing_another() {
    let fields = json!({"client": {"header": "k", "query": "k"}, "overrides": {"stolen": 0}});
    let crowd = format!(
        "k={}",
        Vec::from_iter((0..40).map(|n| n.to_string())).join(",")
    );
    assert_limits(
        fields,
        &[
            (&["k=other, stolen"], "blocked"),
            (&["k=other", ":path=/?k=stolen"], "blocked"),
            (&[&crowd, "k=stolen"], "blocked"),
            (&["k=one, other"], USUAL),
        ],
    );
}

#[test]
fn networks_are_matched_against_the_clients_address_or_else_that_of_the_top_client() {
    let behind_cdn = json!({"address": {"header": "cf-connecting-ip"}});
    let own = with_quota(json!({"client": behind_cdn, "except": "10.0.0.0/8"}));
    let by_key = with_quota(json!({"client": {"header": "k"}, "except": "10.0.0.0/8"}));
    for config in [own, merged(by_key, json!({"client": behind_cdn}))]
        .iter()
        .map(accepted)
    {
        let limit = |lines: [&str; 2]| Request(&lines).limit(&config);
        assert_eq!(
            limit(["cf-connecting-ip=10.0.0.1", "address=192.0.2.1"]),
            "unlimited"
        );
        assert_eq!(
            limit(["cf-connecting-ip=192.0.2.1", "address=10.0.0.1"]),
            USUAL
        );
    }
}

#[test]
fn a_tier_may_have_a_wildcard_and_a_burst_of_its_own() {
    let rates = json!({"Business": "100/s", "vip": "Unlimited", "python-*": "1/s", "python-3.*": {"rate": "200/min", "burst": 20}});
    assert_limits(
        json!({"burst": 2, "tiers": {"metadata": ["a", "b"], "rates": rates}}),
        &[
            (&["a/b=business"], "100/1+100"),
            (&["a/b=VIP"], "unlimited"),
            (&["a/b=Python-requests/2"], "1/1+1"),
            (&["a/b=python-3.12"], "200/60+20"),
            (&["a/b=python-2", "a/b=business"], "100/1+100"),
            (&["a/b=free"], "5/60+2"),
        ],
    );
}

#[test]
fn a_stated_rate_comes_after_an_override_and_before_a_tier() {
    let fields = json!({
        "overrides": {"acme": "9/s"},
        "rate_from": {"header": "x-rate", "trusted": true},
        "tiers": {"metadata": ["a", "b"], "rates": {"pro": "7/s"}},
    });
    assert_limits(
        fields,
        &[
            (&["k=acme", "x-rate=500/h"], "9/1+9"),
            (&["a/b=pro", "x-rate=500/h"], "500/3600+500"),
            (&["x-rate=500"], "500/60+500"),
            (&["x-rate=0"], "blocked"),
            (&["x-rate=unlimited"], "unlimited"),
            (&["a/b=pro", "x-rate=lots"], "7/1+7"),
            (&["x-rate=-1"], USUAL),
            (&["x-rate=1e99/s"], USUAL),
            (&["x-rate=1/s", "x-rate=unlimited"], USUAL),
        ],
    );
}

#[test]
fn a_quota_takes_ten_thousand_overrides_and_no_more() {
    let entry = |n: u32| match n % 2 {
        0 => (format!("key-{n}"), json!(format!("{n}/s"))),
        _ => (format!("10.{}.{}.0/24", n / 256, n % 256), json!(0)),
    };
    let overrides = |count| json!({"overrides": Map::from_iter((0..count).map(entry))});
    assert_limits(
        overrides(10_000),
        &[
            (&["k=key-9998"], "9998/1+9998"),
            (&["address=10.39.15.200"], "blocked"),
            (&["address=10.39.14.200"], USUAL),
        ],
    );
    assert_refused(
        &with_quota(overrides(10_001)),
        "quotas[0].overrides",
        &["10000 or fewer"],
    );
}

#[test]
fn an_override_that_could_not_work_is_refused_with_the_fix() {
    for (fields, place, fix) in [
        (
            json!({"overrides": {"alice": "1/s"}}),
            "overrides.alice",
            "have no keys",
        ),
        (
            json!({"overrides": {"::1": 5}}),
            r#"overrides["::1"]"#,
            "30/min",
        ),
        (
            json!({"overrides": {"::1": null}}),
            r#"overrides["::1"]"#,
            "found nothing",
        ),
        (
            json!({"overrides": {"::1": {"burst": 5}}}),
            r#"overrides["::1"]"#,
            "`rate` is required",
        ),
        (
            json!({"overrides": {"::1": 0}, "except": "0::1"}),
            r#"overrides["::1"]"#,
            "listed already",
        ),
        (
            json!({"rate": "unlimited", "burst": 5}),
            "burst",
            "no burst",
        ),
        (json!({"rate_from": {}}), "rate_from", "add `metadata`"),
    ] {
        assert_refused(&with_quota(fields), &format!("quotas[0].{place}"), &[fix]);
    }
}

#[test]
fn another_rate_has_a_burst_in_proportion_to_the_quotas() {
    for (rate, burst, other, expected) in [
        ("100/min", Some(10), "200/min", 20),
        ("100/min", Some(10), "12000/h", 20),
        ("100/min", Some(10), "1/min", 1),
        ("100/min", Some(10), "50/s", 50),
        ("10/s", Some(100), "20/s", 200),
        ("100/min", None, "5000/day", 5_000),
        ("0", Some(10), "7/min", 7),
    ] {
        let tiers = json!({"header": "x-plan", "trusted": true, "rates": {"pro": other}});
        let quota = json!({
            "domains": "*", "client": {"header": "x-key"}, "rate": rate, "burst": burst, "tiers": tiers,
            "overrides": {"acme": other}, "rate_from": {"header": "x-rate", "trusted": true},
        });
        let config = Config::from_json(json!({"quotas": quota}).to_string().as_bytes()).unwrap();
        for header in [("x-plan", "pro"), ("x-key", "acme"), ("x-rate", other)] {
            let headers = &[header][..];
            let limit = config.quotas()[0]
                .limit_for(&View::new(&headers))
                .0
                .unwrap();
            assert_eq!(limit.allowance.burst, expected, "{header:?} beside {rate}");
        }
    }
}
