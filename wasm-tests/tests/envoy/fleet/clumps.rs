//! More requests at once than their proxy has room for, on one worker.

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_protocol::Class;
use tidegate_rig::http::{self, Request};
use tidegate_rig::{Blueprint, Envoy, Fleet, Trial, wait_until};

use crate::stage::artifacts;

/// How many responses, each inside the one before, overflow the stack of Envoy's V8.
const DEEPEST: u64 = 335;
const WAITED: &str = "tidegate.waited.";

/// Regions of so many `proxies`, each with one worker.
fn start(mut budget: Value, max_wait: &str, regions: &[&str], proxies: usize) -> Result<Fleet> {
    (budget["name"], budget["domains"]) = (json!(Trial::BUDGET), json!(Trial::DOMAIN));
    let gossip = json!({ "expected_proxies": proxies, "max_wait": max_wait });
    let config = json!({ "gossip": gossip, "budgets": [budget] });
    let regions = Vec::from_iter(regions.iter().map(|&name| (name, proxies)));
    let blueprint = Blueprint {
        workers: 1,
        ..Blueprint::new(config, &regions)
    };
    Fleet::start(artifacts(), blueprint)
}

/// How many of so many requests at once, of each class in turn, get `status`.
fn answered(status: u16, proxy: &Envoy, count: usize, classes: &[Class]) -> Result<usize> {
    let url = format!("http://{}/", Trial::DOMAIN);
    let request = |class: &Class| Request::get(&url).header("x-traffic-class", class.name());
    let requests = classes.iter().cycle().take(count).map(request).collect();
    let statuses = http::send_at_once(proxy.address(), requests);
    assert!(!proxy.has_trapped(), "{}", proxy.log());
    Ok(statuses?.iter().filter(|&&it| it == status).count())
}

/// Waits until every region's savings hold that part of what they can.
fn until_saved(fleet: &Fleet, part: f64) -> Result<()> {
    fleet.regions.iter().try_for_each(|region| {
        wait_until("savings", || {
            let status = region.endpoint.status()?;
            let Some(savings) = status.savings_in(Trial::BUDGET) else {
                // An idle budget's savings are not shown.
                return answered(200, &region.proxies[0], 1, &[Class::High]).map(|_| false);
            };
            Ok(!savings.flooded && savings.saved >= savings.capacity * part)
        })
    })
}

/// Waits until `proxy` serves the whole of a clump, and has held some of it. A stall can end a wait
/// in a refusal, so it tries again once the savings are full.
fn until_served_whole(fleet: &Fleet, proxy: &Envoy, count: usize) -> Result<()> {
    wait_until(&format!("{count} at once to be served"), || {
        until_saved(fleet, 0.95)?;
        let before = proxy.total(WAITED)?;
        let served = answered(200, proxy, count, &[Class::High])?;
        println!("{served} of {count} served");
        Ok(served == count && proxy.total(WAITED)? > before)
    })
}

#[test]
fn refusing_a_thousand_held_requests_traps_nothing_and_the_limit_stays() -> Result<()> {
    let mut fleet = start(json!({ "rpm": 600 }), "1s", &["eu"], 1)?;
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
            let (proxy, before) = (&region.proxies[0], region.proxies[0].total(WAITED)?);
            let refused = answered(429, proxy, 1_000, &Class::ALL)?;
            let held = proxy.total(WAITED)? - before;
            println!("{refused} of 1,000 refused, and {held} held");
            assert!(refused > 600);
            Ok(held > DEEPEST)
        })?;
    }
    Ok(())
}

#[test]
fn two_thousand_requests_to_one_of_three_proxies_are_all_served() -> Result<()> {
    let fleet = start(json!({ "rpm": 60_000, "burst": 5_000 }), "10s", &["eu"], 3)?;
    until_served_whole(&fleet, &fleet.regions[0].proxies[0], 2_000)
}

#[test]
fn a_clump_that_is_over_its_regions_part_of_the_burst_is_served_from_anothers() -> Result<()> {
    let fleet = start(
        json!({ "rpm": 3_000, "burst": 400 }),
        "10s",
        &["eu", "us"],
        1,
    )?;
    let eu = &fleet.regions[0];
    until_served_whole(&fleet, &eu.proxies[0], 280)?;
    wait_until("status to show the advance", || {
        let status = eu.endpoint.status()?;
        let savings = status.savings_in(Trial::BUDGET);
        Ok(savings.is_some_and(|it| it.from_peers > 0.0 && it.to_proxies > it.from_peers))
    })
}
