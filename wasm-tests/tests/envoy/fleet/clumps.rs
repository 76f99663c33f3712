//! Thousands of requests at once on one worker.

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_protocol::Class;
use tidegate_rig::http::{self, Request};
use tidegate_rig::{Blueprint, Envoy, Fleet, wait_until};

use super::trial::{BUDGET, DOMAIN};
use crate::stage::{alone, artifacts};

/// How many responses, each inside the one before, overflow the stack of Envoy's V8.
const DEEPEST: u64 = 335;

/// One region of so many `proxies`, each with one worker.
fn start(mut budget: Value, max_wait: &str, proxies: usize) -> Result<Fleet> {
    (budget["name"], budget["domains"]) = (json!(BUDGET), json!(DOMAIN));
    let gossip = json!({ "expected_proxies": proxies, "max_wait": max_wait });
    let config = json!({ "gossip": gossip, "budgets": [budget] });
    let blueprint = Blueprint {
        workers: 1,
        ..Blueprint::new(config, &[("eu", proxies)])
    };
    Fleet::start(artifacts(), blueprint)
}

/// How many of so many requests, of each class in turn, are served. The rest must be refused.
fn served(proxy: &Envoy, count: usize, classes: &[Class]) -> Result<usize> {
    let request = |class: &Class| {
        Request::get(format!("http://{DOMAIN}/")).header("x-traffic-class", class.name())
    };
    let requests = classes.iter().cycle().take(count).map(request).collect();
    let statuses = http::send_at_once(proxy.address(), requests);
    assert!(!proxy.has_trapped(), "{}", proxy.log());
    let statuses = statuses?;
    let odd = Vec::from_iter(statuses.iter().filter(|it| ![200, 429].contains(it)));
    assert!(odd.is_empty(), "{odd:?}");
    Ok(statuses.iter().filter(|&&status| status == 200).count())
}

fn waited(proxy: &Envoy) -> Result<u64> {
    Ok(proxy.stats("tidegate.waited.")?.into_values().sum())
}

/// Waits until the savings hold that part of what they can.
fn until_saved(fleet: &Fleet, part: f64) -> Result<()> {
    let region = &fleet.regions[0];
    wait_until("savings", || {
        // An idle budget's savings are not shown.
        served(&region.proxies[0], 1, &[Class::High])?;
        let status = region.endpoint.full_status()?;
        let savings = status.savings_in(BUDGET).filter(|it| !it.flooded);
        Ok(savings.is_some_and(|it| it.saved >= it.capacity * part))
    })
}

#[test]
fn refusing_a_thousand_held_requests_traps_nothing_and_the_limit_stays() -> Result<()> {
    let _turn = alone();
    let mut fleet = start(json!({ "rpm": 600 }), "1s", 1)?;
    for is_endpoint_dead in [false, true] {
        // A tick may refuse the first few before the rest have come, and those are then not held.
        wait_until("more held at once than the stack has room for", || {
            let endpoint = &mut fleet.regions[0].endpoint;
            if endpoint.process().is_none() {
                endpoint.start()?;
            }
            until_saved(&fleet, 0.0)?;
            let region = &mut fleet.regions[0];
            if is_endpoint_dead {
                region.endpoint.kill();
            }
            let (proxy, before) = (&region.proxies[0], waited(&region.proxies[0])?);
            let served = served(proxy, 1_000, &Class::ALL)?;
            let held = waited(proxy)? - before;
            println!("{served} of 1,000 served, and {held} held");
            assert!(served < 300);
            Ok(held > DEEPEST)
        })?;
    }
    Ok(())
}

#[test]
fn two_thousand_requests_to_one_of_three_proxies_are_all_served() -> Result<()> {
    let _turn = alone();
    // The wait is long only so that a stalled machine refuses nothing.
    let fleet = start(json!({ "rpm": 60_000, "burst": 5_000 }), "10s", 3)?;
    until_saved(&fleet, 0.99)?;
    let proxy = &fleet.regions[0].proxies[0];
    assert_eq!(served(proxy, 2_000, &[Class::BestEffort])?, 2_000);
    assert!(waited(proxy)? > 0);
    Ok(())
}
