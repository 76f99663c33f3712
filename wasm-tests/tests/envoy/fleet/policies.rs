//! `surge` beside `two-level`: two budgets in one fleet, under the same traffic at the same time.

use std::time::Instant;

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_protocol::PerClass;
use tidegate_rig::{Blueprint, Ceiling, Envoy, Fleet, Load, Tally, pause, wait_until};

use super::trial::SHORT_EPOCH;
use crate::stage::{alone, artifacts};

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: SHORT_EPOCH,
};
const POLICIES: [&str; 2] = ["two-level", "surge"];

/// Requests a second in each region. The second needs more than its stake, so it has to compete
/// with a flood for what the others leave.
const USUAL: [[f64; 2]; 3] = [[5.0, 4.0], [45.0, 4.0], [10.0, 4.0]];
const FLOOD: f64 = 200.0;

#[test]
fn surge_serves_more_genuine_high_requests_in_a_high_class_flood() -> Result<()> {
    let _turn = alone();
    let Ceiling { rpm, burst, epoch } = CEILING;
    let domain = |policy| format!("{policy}.example.com");
    let budgets = POLICIES.map(|policy| {
        json!({ "domains": [domain(policy)], "rpm": rpm, "burst": burst, "policy": policy })
    });
    let regions = [("ap", 1), ("eu", 1), ("us", 1)];
    let blueprint = Blueprint::new(json!({ "budgets": budgets }), &regions);
    let fleet = Fleet::start(artifacts(), Blueprint { epoch, ..blueprint })?;
    let proxies: Vec<_> = fleet.proxies().map(Envoy::address).collect();

    // The filter cannot tell the two loads on a domain apart.
    let [genuine, attacks] = [(); 2].map(|()| POLICIES.map(|policy| Load::new(&domain(policy))));
    let mut streams = Vec::new();
    for load in &genuine {
        for (&proxy, [high, best_effort]) in proxies.iter().zip(USUAL) {
            streams.push(load.stream(proxy, High, high));
            streams.push(load.stream(proxy, BestEffort, best_effort));
        }
    }
    pause(20 * epoch)?;
    wait_until("surge to learn", || {
        let budgets = fleet.regions[0].endpoint.status()?.budgets;
        let holdings = budgets.iter().flat_map(|budget| &budget.regions);
        Ok(holdings.filter(|holding| holding.normal.is_some()).count() >= regions.len())
    })?;

    streams.extend(
        attacks
            .iter()
            .map(|load| load.stream(proxies[0], High, FLOOD)),
    );
    pause(6 * epoch)?;
    let start = Instant::now();
    pause(12 * epoch)?;
    let period = start..Instant::now();
    drop(streams);

    let [two_level, surge] = [0, 1].map(|n| {
        let samples = genuine[n].during(&period);
        let tallies = PerClass::from_fn(|class| samples.of(class).tally());
        let all = [&genuine[n], &attacks[n]].map(Load::samples);
        let window = CEILING
            .tightest(&all.iter().flat_map(|s| s.iter()).collect())
            .unwrap();
        let (policy, PerClass { high, best_effort }) = (POLICIES[n], tallies.map(Tally::served));
        println!("{policy} served {high:.1}% of genuine high, {best_effort:.1}% of best-effort");
        assert!(window.holds(), "{policy}: {window}");
        tallies
    });
    assert!(surge.high.served() >= two_level.high.served() + 6.0);
    // One request is over a point here, so each region is allowed one.
    assert!(surge.best_effort.refused <= two_level.best_effort.refused + regions.len() as u64);
    Ok(())
}
