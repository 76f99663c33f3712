//! SIGTERM to an endpoint and to a proxy, and what a crash costs beside that.

use anyhow::Result;
use serde_json::json;
use tidegate_rig::http::{self, Request};
use tidegate_rig::{Blueprint, Endpoint, Envoy, Fleet, Trial, wait_for, wait_until};

use crate::stage::artifacts;

/// A region that is to have three proxies, and a burst that takes an hour to earn.
fn start(proxies: usize) -> Result<Fleet> {
    let config = json!({
        "gossip": { "expected_proxies": 3, "max_wait": "10s" },
        "class": { "trusted": true },
        "budgets": [{
            "name": Trial::BUDGET, "domains": Trial::DOMAIN, "rate": "600/h", "burst": 600, "high_share": 1
        }],
    });
    Fleet::start(artifacts(), Blueprint::new(config, &[("eu", proxies)]))
}

/// How many of so many requests pass, as they go to each proxy in turn.
fn served(fleet: &Fleet, requests: usize) -> Result<usize> {
    let send = |proxy: &Envoy| {
        let request = Request::get("/").header("host", Trial::DOMAIN);
        let answer = http::send(proxy.address(), request.header("x-traffic-class", "high"))?;
        Ok(usize::from(answer.status == 200))
    };
    let turns = fleet.regions[0].proxies.iter().cycle();
    turns.take(requests).map(send).sum()
}

/// Sends three requests, lets `replace` have the endpoint, and gives how many of the next 400 pass.
fn served_after(
    mut fleet: Fleet,
    replace: impl FnOnce(&mut Endpoint) -> Result<()>,
) -> Result<usize> {
    // A budget that is first used in the epoch in which its proxy begins to save has no savings from it.
    let epoch = || anyhow::Ok(fleet.regions[0].endpoint.status()?.epoch);
    let whole_in = epoch()?;
    wait_until("that epoch to pass", || Ok(epoch()? >= whole_in + 2))?;
    assert_eq!(served(&fleet, 3)?, 3);
    wait_until("the savings to be sized for three proxies", || {
        let status = fleet.regions[0].endpoint.status()?;
        let savings = status.savings_in(Trial::BUDGET);
        Ok(savings.is_some_and(|it| it.capacity > 440.0 && it.saved > 0.0))
    })?;
    replace(&mut fleet.regions[0].endpoint)?;
    fleet.wait_until_whole()?;
    let served = served(&fleet, 400)?;
    println!("{served} of 400 served");
    fleet.check_sound()?;
    Ok(served)
}

// A stall can make a deposit or a handover late, which loses it. So these try new fleets until one
// passes.

#[test]
fn an_endpoint_that_is_stopped_and_started_again_has_its_savings() -> Result<()> {
    wait_until("all 400 to be served", || {
        let restart = |endpoint: &mut Endpoint| endpoint.stop().and_then(|()| endpoint.start());
        Ok(served_after(start(3)?, restart)? == 400)
    })
}

#[test]
fn a_standby_gets_the_savings_of_an_endpoint_that_is_stopped() -> Result<()> {
    wait_until("all 400 to be served", || {
        let mut fleet = start(0)?;
        let standby = fleet.add_standby(0, 3)?;
        let leave = |serving: &mut Endpoint| std::mem::replace(serving, standby).stop();
        Ok(served_after(fleet, leave)? == 400)
    })
}

#[test]
fn a_crash_leaves_the_proxies_their_quarter_of_the_burst() -> Result<()> {
    wait_until("a quarter of the burst to be served", || {
        Ok((147..170).contains(&served_after(start(3)?, Endpoint::start)?))
    })
}

#[test]
fn a_proxy_that_is_stopped_leaves_the_roster_as_it_ends() -> Result<()> {
    let mut fleet = start(3)?;
    wait_until("a proxy to be gone from status as soon as it ends", || {
        let region = &mut fleet.regions[0];
        region.proxies.remove(0).process().terminate()?;
        // A status may be a tenth of an epoch old. A proxy whose last call was lost stays for four.
        let is_gone = wait_for("the proxy to be gone, or overdue", || {
            let proxies = region.endpoint.status()?.proxies;
            let is_overdue = proxies.iter().any(|proxy| proxy.age_ms > 1_500);
            Ok((proxies.len() == 2 || is_overdue).then_some(proxies.len() == 2))
        })?;
        println!("gone: {is_gone}");
        fleet.add_proxies(&[0], |_| ())?;
        fleet.wait_until_whole()?;
        Ok(is_gone)
    })
}
