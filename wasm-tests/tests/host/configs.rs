//! Which configs the module takes, and what it says of the others.

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use rand_pcg::Pcg64;
use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_protocol::config::Config;
use tidegate_wasm_tests::{Cluster, Fleet, Level, Options, Plugin, Proxy};

use crate::shop::{self, high};

fn proxy(environment: &[(&str, &str)], locality: Option<&str>) -> Proxy {
    Proxy::new(Options {
        workers: 1,
        environment: environment
            .iter()
            .map(|&(k, v)| (k.into(), v.into()))
            .collect(),
        region: locality.map(Into::into),
        ..Options::default()
    })
}

#[track_caller]
fn assert_refused(mut proxy: Proxy, plugin: impl Into<Plugin>, naming: &str) {
    let error = proxy.load(plugin).expect_err(naming).0;
    assert!(error.contains(naming), "{error:?} does not name {naming}");
    assert_eq!(proxy.shared_data().keys(), [""; 0]);
    assert_eq!(proxy.metrics(), Default::default());
}

/// The stakes are 1 and 3 parts of a burst of 100.
fn two_regions() -> Value {
    let mut config = shop::config(json!({"rpm": 4, "burst": 100, "high_share": 1}));
    config["weights"] = json!({"eu": 1, "us": 3});
    config["gossip"] = json!({"cluster": "gossip", "expected_proxies": 1});
    config
}

#[test]
fn bad_config_is_refused_by_field_and_writes_nothing() {
    for (fields, field) in [
        (json!({}), "rpm"),
        (json!({"rpm": -5}), "budgets[0].rpm"),
        (
            json!({"rpm": 60, "high_share": 75}),
            "budgets[0].high_share",
        ),
        (json!({"rpm": 60, "burst": "lots"}), "budgets[0].burst"),
        (json!({"rpm": 60, "polcy": "surge"}), "polcy"),
    ] {
        assert_refused(proxy(&[], None), &shop::config(fields), field);
    }
}

#[test]
fn config_that_is_no_json_is_refused_without_a_trap() {
    let nested = "[".repeat(100_000);
    for bytes in [
        &b""[..],
        b"\xff\xfe\x00",
        b"budgets: []",
        b"{\"budgets\": [",
        nested.as_bytes(),
    ] {
        let error = Config::from_json(bytes).unwrap_err().to_string();
        assert_refused(proxy(&[], None), Plugin::new(bytes), &error);
    }
}

#[test]
fn proxy_without_a_key_says_so_and_serves_its_stake_alone() {
    for environment in [
        &[][..],
        &[("TIDEGATE_KEY", " \n")],
        &[("TIDEGATE_KEY", "...")],
    ] {
        let mut proxy = proxy(environment, Some("eu"));
        proxy.set_cluster("gossip", Some(Cluster::Sending));
        proxy.load(&two_regions()).unwrap();
        assert_eq!(proxy.admits(100, &high()), 25);

        proxy.advance(Span::from_secs(10));
        assert_eq!(proxy.take_callouts().len(), 0);
        assert_eq!(proxy.metric("gossip_fallback.default"), 2);
        let warnings = proxy.logs(Level::Warn);
        assert!(
            matches!(&warnings[..], [one] if one.contains("TIDEGATE_KEY")),
            "{warnings:#?}"
        );
    }
}

#[test]
fn region_that_is_unknown_or_unlisted_is_refused() {
    let key = [("TIDEGATE_KEY", Fleet::KEY)];
    assert_refused(proxy(&key, None), &two_regions(), "TIDEGATE_REGION");
    assert_refused(proxy(&key, Some("mars")), &two_regions(), "mars");
}

#[test]
fn region_comes_from_the_config_then_the_environment_then_the_locality() {
    for (configured, variable, locality, burst) in [
        (Some("eu"), "us", "us", 25),
        (None, "eu", "us", 25),
        (None, "", "us", 75),
    ] {
        let environment = [("TIDEGATE_KEY", Fleet::KEY), ("TIDEGATE_REGION", variable)];
        let (mut proxy, mut config) = (proxy(&environment, Some(locality)), two_regions());
        if let Some(region) = configured {
            config["region"] = json!(region);
        }
        proxy.load(&config).unwrap();
        assert_eq!(
            proxy.admits(100, &high()),
            burst,
            "{configured:?}, {variable:?}"
        );
    }
}

fn every_field() -> Value {
    json!({
        "fleet": "edge", "region": "eu", "weights": {"eu": 2, "us": 1},
        "gossip": {"cluster": "gossip", "authority": "gossip.example.com", "expected_proxies": 3},
        "class": {"header": "x-traffic-class", "high": ["high"], "strip": true, "forward": "x-class"},
        "refusal": {"status": 503, "body": "busy", "headers": {"x-reason": "budget"}},
        "rate_limit_headers": "ietf", "access_log": "all",
        "budgets": [{
            "name": "shop", "domains": [shop::DOMAIN, "*.bücher.example"], "rpm": 600,
            "high_share": 0.5, "burst": 2, "policy": "surge", "mode": "enforce",
            "enforce_percent": 90, "exempt": ["/healthz"],
            "cost": {"paths": {"/search": 2}, "header": "x-cost", "trusted": true},
        }],
    })
}

/// The JSON pointer of every value within `value`.
fn places(value: &Value, at: &str) -> Vec<String> {
    let children: Vec<_> = match value {
        Value::Object(map) => map.iter().map(|(k, v)| (k.replace('/', "~1"), v)).collect(),
        Value::Array(list) => (0..).map(|i: u32| i.to_string()).zip(list).collect(),
        _ => Vec::new(),
    };
    let within = children
        .into_iter()
        .flat_map(|(key, child)| places(child, &format!("{at}/{key}")));
    within.chain([at.to_owned()]).collect()
}

/// The module is 32-bit, so the numbers here straddle what a `usize` holds there.
#[test]
fn module_and_native_parser_agree_and_what_they_take_is_served() {
    let values = json!([
        null,
        true,
        0,
        1,
        -1,
        0.000_001,
        0.75,
        429,
        6000.0,
        "6000",
        1e9,
        4_294_967_295_u64,
        4_294_967_297_u64,
        u64::MAX,
        1e300,
        "",
        "*",
        "eu",
        "shadow",
        "legacy",
        "a\nb",
        "ü",
        "/",
        [],
        {},
    ]);
    let mut rng = Pcg64::seed_from_u64(0);
    let (mut taken, mut refused) = (0, 0);
    for place in places(&every_field(), "") {
        for value in values.as_array().unwrap().choose_multiple(&mut rng, 15) {
            let mut config = every_field();
            *config.pointer_mut(&place).unwrap() = value.clone();
            let mut proxy = proxy(&[("TIDEGATE_KEY", Fleet::KEY)], None);
            let native = Config::from_json(config.to_string().as_bytes());
            match native.and_then(|native| native.resolve_region(&[])) {
                Err(error) => {
                    assert_refused(proxy, &config, &error.to_string());
                    refused += 1;
                }
                Ok(_) => {
                    let loaded = proxy.load(&config);
                    assert!(loaded.is_ok(), "{place} = {value}: {loaded:?}");
                    proxy.admits(5, &high());
                    proxy.advance(Span::from_millis(300));
                    taken += 1;
                }
            }
        }
    }
    assert!(
        taken > 50 && refused > 50,
        "{taken} taken, {refused} refused"
    );
}
