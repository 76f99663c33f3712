//! `surge` beside `two-level`: two budgets in one fleet, under the same traffic at the same time.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_protocol::PerClass;
use tidegate_rig::{Ceiling, Envoy, Load, Trial, wait_until};

use crate::EPOCH;
use crate::figure::Figure;
use crate::figure::Target::{AtLeast, AtMost};

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: EPOCH.checked_div(2).unwrap(),
};
const POLICIES: [&str; 2] = ["two-level", "surge"];

/// Requests a second in each region. The second needs more than its stake, so it has to compete
/// with a flood for what the others leave.
const USUAL: [[f64; 2]; 3] = [[5.0, 4.0], [45.0, 4.0], [10.0, 4.0]];
const FLOOD: f64 = 200.0;

pub fn measure() -> Result<Vec<Figure>> {
    let Ceiling { rpm, burst, .. } = CEILING;
    let domain = |policy| format!("{policy}.example.com");
    let budgets = POLICIES.map(|policy| {
        json!({ "domains": [domain(policy)], "rpm": rpm, "burst": burst, "policy": policy })
    });
    let regions = [("ap", 1), ("eu", 1), ("us", 1)];
    let trial = Trial::start(CEILING, &regions, json!({ "budgets": budgets }))?;
    let fleet = &trial.fleet;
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
    trial.run(20)?;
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
    trial.run(6)?;
    let period = trial.run(12)?.period;
    drop(streams);

    for loads in genuine.iter().zip(&attacks) {
        let (genuine, attack) = (loads.0.samples(), loads.1.samples());
        CEILING.check(&genuine.iter().chain(attack.iter()).collect())?;
    }
    let [two_level, surge] = genuine.map(|load| {
        let samples = load.during(&period);
        PerClass::from_fn(|class| samples.of(class).tally())
    });
    let gained = surge.high.served() - two_level.high.served();
    let lost = surge.best_effort.refused as f64 - two_level.best_effort.refused as f64;
    Ok(vec![
        Figure::new(
            gained,
            "points more of genuine high served than by two-level",
            AtLeast(6.0),
        ),
        // One request is over a point here, so each region is allowed one.
        Figure::new(lost, "more best-effort requests refused", AtMost(3.0)),
    ])
}
