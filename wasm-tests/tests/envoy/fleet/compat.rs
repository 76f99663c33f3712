//! The released module and endpoint beside today's. `make test-compat` builds them and runs these.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_rig::{Artifacts, Ceiling, Trial, is_about, wait_until};

use super::clumps::until_served_whole;
use super::{SHORT_EPOCH, until_no_problem};
use crate::published::Published;
use crate::stage::artifacts;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 400,
    epoch: SHORT_EPOCH,
};

fn released() -> Result<Artifacts> {
    let folder = std::env::var_os("TIDEGATE_RELEASED").context("run `make test-compat`")?;
    let folder = PathBuf::from(folder);
    Ok(Artifacts {
        envoy: artifacts().envoy.clone(),
        module: folder.join("tidegate.wasm"),
        gossip: folder.join("tidegate-gossip"),
    })
}

/// A region for each of `endpoints`, and for each of `modules` a proxy in the region given.
fn start(
    endpoints: [&Artifacts; 2],
    modules: &[(usize, &Artifacts)],
) -> Result<(Trial, Vec<Published>)> {
    let mut trial = Trial::start(CEILING, &[("eu", 0), ("us", 0)])?;
    let fleet = &mut trial.fleet;
    for (region, release) in fleet.regions.iter_mut().zip(endpoints) {
        region.endpoint.restart_as(&release.gossip)?;
    }
    let publish = |&(_, of): &(_, &Artifacts)| Published::new(&of.module, fleet.config());
    let published: Vec<_> = modules.iter().map(publish).collect();
    let homes: Vec<_> = modules.iter().map(|&(home, _)| home).collect();
    let mut next = published.iter();
    fleet.add_proxies_with(&homes, |bootstrap| next.next().unwrap().install(bootstrap))?;
    fleet.wait_until_whole()?;
    Ok((trial, published))
}

/// Waits until the fleet has no problem, uses its whole budget and serves its high class.
fn settle(trial: &Trial, what: &str) -> Result<()> {
    trial.fleet.wait_until_whole()?;
    trial.until(what, |recent| {
        is_about(recent.rate(), CEILING.per_second())
            && recent.samples.of(High).tally().served() >= 90.0
    })?;
    trial.fleet.regions.iter().try_for_each(until_no_problem)
}

#[test]
#[ignore = "needs the released build"]
fn a_flood_gets_the_whole_budget_through_either_module_and_either_endpoint() -> Result<()> {
    let (old, new) = (&released()?, artifacts());
    let (trial, _files) = start([old, new], &[(0, old), (0, new), (1, old), (1, new)])?;
    let proxies = [(0, 0), (1, 0), (0, 1), (1, 1)];
    let high = proxies.map(|(region, proxy)| trial.stream(region, proxy, High, 10.0));
    for (region, proxy) in proxies {
        let _flood = trial.stream(region, proxy, BestEffort, 200.0);
        let [endpoint, module] = [region, proxy].map(|index| ["old", "new"][index]);
        settle(
            &trial,
            &format!("the {module} module on the {endpoint} endpoint"),
        )?;
    }
    drop(high);
    trial.finish()
}

#[test]
#[ignore = "needs the released build"]
fn a_clump_is_served_from_savings_through_either_module_and_either_endpoint() -> Result<()> {
    let (old, new) = (&released()?, artifacts());
    let (trial, _files) = start([old, new], &[(0, old), (0, new), (1, old), (1, new)])?;
    // A region's part of the burst is 200.
    let fleet = &trial.fleet;
    (fleet.proxies()).try_for_each(|proxy| until_served_whole(fleet, proxy, 260))
}

#[test]
#[ignore = "needs the released build"]
fn a_flooded_fleet_is_upgraded_in_place_and_rolled_back() -> Result<()> {
    let (old, new) = (&released()?, artifacts());
    let (mut trial, published) = start([old, old], &[(0, old), (1, old)])?;
    let high = [0, 1].map(|region| trial.stream(region, 0, High, 10.0));
    let flood = trial.stream(0, 0, BestEffort, 200.0);
    settle(&trial, "the release alone")?;

    for (name, release) in [("today's", new), ("the released", old)] {
        // The one region changes its module first, and the other its endpoint.
        for (module, endpoint) in [(0, 1), (1, 0)] {
            let proxy = &trial.fleet.regions[module].proxies[0];
            let reloads = || proxy.total("tidegate.config_reload");
            let before = reloads()?;
            published[module].replace(&release.module, trial.fleet.config());
            wait_until("the module to load", || Ok(reloads()? > before))?;
            let restarted = &mut trial.fleet.regions[endpoint].endpoint;
            restarted.restart_as(&release.gossip)?;
            settle(
                &trial,
                &format!("{name} module in {module}, endpoint in {endpoint}"),
            )?;
        }
    }
    drop((high, flood));
    trial.finish()
}
