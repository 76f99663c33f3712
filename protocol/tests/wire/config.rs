//! A config that an earlier release took means the same to this one.
//!
//! Some fields exclude each other, so it takes two samples to use them all.

use tidegate_allocator::{Policy, Rate, Share, apportion};
use tidegate_protocol::config::{AccessLog, Charge, Config, RateLimitHeaders};
use tidegate_protocol::matching::{Kind, Readings, Source};

fn stakes(config: &Config) -> Vec<(&str, Rate)> {
    let weights: Vec<u64> = config.regions.iter().map(|region| region.weight).collect();
    let names = config.regions.iter().map(|region| region.name.as_str());
    names
        .zip(apportion(config.budgets[0].rate, &weights))
        .collect()
}

fn metadata(path: &[&str]) -> Source {
    Kind::Metadata(path.iter().map(|&key| key.to_owned()).collect()).into()
}

fn full() -> Config {
    Config::from_json(include_bytes!("samples/config.json")).unwrap()
}

#[test]
fn the_fleets_fields_keep_their_meaning() {
    let config = full();
    assert_eq!(config.fleet, "storefront");
    assert_eq!(config.resolve_region(&[Some("us-east")]).unwrap(), Some(0));
    let [eu, us] = [6_000, 3_000].map(Rate::from_rpm);
    assert_eq!(stakes(&config), [("eu-west", eu), ("us-east", us)]);
    let gossip = config.gossip.unwrap();
    assert_eq!(gossip.cluster, "tidegate_gossip");
    assert_eq!(gossip.authority, "gossip.example.com");
    assert_eq!(gossip.expected_proxies, 2);
}

#[test]
fn the_fields_for_requests_keep_their_meaning() {
    let Config {
        class,
        refusal,
        rate_limit_headers,
        access_log,
        ..
    } = full();
    assert_eq!(class.header(), Some("x-tier"));
    assert!(class.is_high(b"gold") && class.is_high(b"silver") && !class.is_high(b"high"));
    assert_eq!(
        (class.strip, class.forward.as_deref()),
        (true, Some("x-class"))
    );
    assert_eq!((refusal.status, refusal.body.as_str()), (503, "Busy\n"));
    assert_eq!(
        refusal.headers,
        [("cache-control".into(), "no-store".into())]
    );
    assert_eq!(
        (rate_limit_headers, access_log),
        (RateLimitHeaders::Ietf, AccessLog::All)
    );
}

#[test]
fn a_budgets_fields_keep_their_meaning() {
    let config = full();
    let [shop, api] = config.budgets.as_slice() else {
        panic!("{:?}", config.budgets)
    };
    assert_eq!(config.budget_for(b"eu.shop.example.com"), Some(0));
    assert_eq!(config.budget_for(b"example.org"), Some(1));
    assert_eq!((shop.rate, shop.burst), (Rate::from_rpm(9_000), 600));
    assert_eq!(
        (shop.high_share, shop.enforced),
        (Share::ratio(4, 5), Share::ratio(1, 2))
    );
    assert_eq!((shop.policy, api.policy), (Policy::Surge, Policy::MaxMin));
    assert_eq!(
        shop.costs.paths.charge(&Readings::of(b"/healthz")),
        Charge::Exempt
    );
    assert_eq!(
        shop.costs.paths.charge(&Readings::of(b"/search")),
        Charge::Cost(5)
    );
    assert_eq!(
        shop.costs.source,
        Some(Kind::Header("x-cost".into()).into())
    );
    assert_eq!(
        (api.rate, api.enforced),
        (Rate::from_micro_rpm(500_000), Share::NONE)
    );
}

/// Records and shared data name these by their hashes, so releases must agree on them.
#[test]
fn names_keep_their_ids() {
    let config = full();
    assert_eq!(config.budgets[0].id.to_string(), "8d9001d32c6a703d");
    assert_eq!(config.regions[0].id.to_string(), "50121d09");
}

#[test]
fn the_alternatives_and_the_defaults_keep_their_meaning() {
    let config = Config::from_json(include_bytes!("samples/config-alternatives.json")).unwrap();
    let half = Rate::from_rpm(3_000);
    assert_eq!(stakes(&config), [("eu-west", half), ("us-east", half)]);
    assert_eq!(
        (config.fleet.as_str(), config.refusal.status),
        ("default", 429)
    );
    assert_eq!(
        config.class.source,
        Some(metadata(&["classifier", "verdict", "tier"]))
    );
    assert_eq!(config.rate_limit_headers, RateLimitHeaders::Legacy);
    assert_eq!(config.access_log, AccessLog::None);
    let budget = &config.budgets[0];
    assert_eq!(
        (budget.name.as_str(), budget.burst),
        ("shop.example.com", 1_000)
    );
    assert_eq!(
        (budget.high_share, budget.enforced),
        (Share::ratio(3, 4), Share::ALL)
    );
    assert_eq!(budget.policy, Policy::TwoLevel);
    assert_eq!(budget.costs.source, Some(metadata(&["classifier", "cost"])));
}
