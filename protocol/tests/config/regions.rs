use serde_json::{Value, json};
use tidegate_protocol::limits;

use crate::{accepted, assert_refused, merged, with, with_gossip};

fn weights(fields: Value) -> Vec<(String, u64)> {
    let regions = accepted(&with_gossip(fields)).regions.into_iter();
    regions.map(|region| (region.name, region.weight)).collect()
}

#[test]
fn regions_come_in_name_order_with_their_weights() {
    let expected = |eu, us| [("eu".to_owned(), eu), ("us".to_owned(), us)];
    assert_eq!(weights(json!({"regions": ["us", "eu"]})), expected(1, 1));
    assert_eq!(
        weights(json!({"weights": {"us": 0, "eu": 2.0}})),
        expected(2, 0)
    );
    assert_eq!(
        weights(json!({"weights": {"us": 0.25, "eu": 1}})),
        expected(1000, 250)
    );
    let both = json!({"regions": ["us", "eu"], "weights": {"us": 1, "eu": 3}});
    assert_eq!(weights(both), expected(3, 1));
}

#[test]
fn a_proxy_takes_its_region_from_the_config_then_from_each_fallback() {
    let config = accepted(&with_gossip(json!({"regions": ["eu", "us"]})));
    assert_eq!(
        config.resolve_region(&[Some("us"), Some("eu")]),
        Ok(Some(1))
    );
    assert_eq!(
        config.resolve_region(&[None, Some(""), Some("eu\n")]),
        Ok(Some(0))
    );
    let named = accepted(&with_gossip(
        json!({"regions": ["eu", "us"], "region": "us"}),
    ));
    assert_eq!(named.resolve_region(&[Some("eu")]), Ok(Some(1)));
}

#[test]
fn a_proxy_never_guesses_its_region() {
    let config = accepted(&with_gossip(json!({"regions": ["eu", "us"]})));
    let error = |fallbacks| config.resolve_region(fallbacks).unwrap_err().to_string();
    assert!(error(&[None, Some("")]).contains("TIDEGATE_REGION"));
    let wrong = error(&[Some("ap"), Some("eu")]);
    assert!(
        wrong.starts_with(r#"region: "ap" is missing from `regions` (eu, us)"#),
        "{wrong}"
    );
}

#[test]
fn a_lone_proxy_or_region_needs_no_name() {
    let alone = accepted(&with(json!({"regions": [], "weights": {}})));
    assert_eq!(alone.resolve_region(&[Some("eu")]), Ok(None));
    let single = accepted(&with_gossip(json!({"regions": "eu"})));
    assert_eq!(single.resolve_region(&[]), Ok(Some(0)));
}

#[test]
fn callouts_get_a_valid_authority_whatever_the_cluster_is_called() {
    for (gossip, authority) in [
        (json!({"cluster": "a|b c"}), "tidegate-gossip"),
        (
            json!({"cluster": "outbound|7946||gossip.example.com"}),
            "gossip.example.com:7946",
        ),
        (json!({"cluster": "c", "authority": "[::1]:80"}), "[::1]:80"),
    ] {
        let gossip = merged(json!({"expected_proxies": 1}), gossip);
        let config = accepted(&with(json!({"regions": "eu", "gossip": gossip})));
        assert_eq!(config.gossip.unwrap().authority, authority);
    }
}

#[test]
fn regions_and_gossip_come_together() {
    assert_refused(
        &with(json!({"regions": ["eu"]})),
        "regions",
        &["add `gossip"],
    );
    assert_refused(
        &with(json!({"weights": {"eu": 1}})),
        "weights",
        &["add `gossip"],
    );
    assert_refused(&with_gossip(json!({})), "gossip", &["add `regions`"]);
}

#[test]
fn a_fleet_that_does_not_add_up_is_refused() {
    let too_many: Vec<_> = (0..=limits::REGIONS).map(|n| format!("r{n}")).collect();
    accepted(&with_gossip(json!({"regions": too_many[1..]})));
    for (fields, place, phrase) in [
        (
            json!({"regions": ["eu-west"], "region": "eu_west"}),
            "region",
            "mean \"eu-west\"?",
        ),
        (
            json!({"regions": ["eu", "us", "eu"]}),
            "regions[2]",
            "twice",
        ),
        (json!({"regions": "eu, us"}), "regions[0]", "ASCII letters"),
        (json!({"regions": too_many}), "regions", "at most 128"),
        (
            json!({"regions": ["r50007", "r102831"]}),
            "regions",
            "same id, 2161baab",
        ),
        (
            json!({"regions": ["eu", "us"], "weights": {"eu": 2}}),
            "weights",
            "only one",
        ),
        (
            json!({"weights": {"eu": 0}}),
            "weights",
            "every weight is 0",
        ),
        (
            json!({"weights": {"eu": -1}}),
            "weights.eu",
            "-1 is out of range",
        ),
        (
            json!({"regions": "eu", "fleet": "a.b"}),
            "fleet",
            "ASCII letters",
        ),
    ] {
        assert_refused(&with_gossip(fields), place, &[phrase]);
    }
}

#[test]
fn gossip_that_envoy_could_not_send_is_refused() {
    for (gossip, place, phrase) in [
        (
            json!({"cluster": "http://gossip:7946"}),
            "gossip.cluster",
            "is a URL",
        ),
        (json!({"cluster": ""}), "gossip.cluster", "tidegate_gossip"),
        (
            json!({"cluster": "c", "authority": "a\r\nb: c"}),
            "gossip.authority",
            "HOST:PORT",
        ),
        (
            json!({"cluster": "c", "expected_proxies": 0}),
            "gossip.expected_proxies",
            "1 to 1000",
        ),
        (
            json!({"cluster": "c", "clusters": {"eu": "http://a"}}),
            "gossip.clusters.eu",
            "is a URL",
        ),
        (
            json!({"cluster": "c", "clusters": {"us": "d"}}),
            "gossip.clusters.us",
            "missing from `regions`",
        ),
        (json!({}), "gossip", "`cluster` is required"),
    ] {
        assert_refused(
            &with(json!({"regions": "eu", "gossip": gossip})),
            place,
            &[phrase],
        );
    }
}
