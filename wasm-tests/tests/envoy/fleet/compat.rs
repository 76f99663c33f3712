//! The released module and endpoint beside today's. `make test-compat` builds them and runs these.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_rig::{Artifacts, Ceiling, wait_until};

use super::trial::{SHORT_EPOCH, Trial};
use crate::published::Published;
use crate::stage::{alone, artifacts};

const CEILING: Ceiling = Ceiling {
    rpm: 12_000,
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
    ceiling: Ceiling,
    endpoints: [&Artifacts; 2],
    modules: &[(usize, &Artifacts)],
) -> Result<(Trial, Vec<Published>)> {
    let mut trial = Trial::start(ceiling, &[("eu", 0), ("us", 0)])?;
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
        (0.97..1.1).contains(&(recent.rate() / CEILING.per_second()))
            && recent.samples.of(High).tally().served() >= 99.0
    })?;
    wait_until("no problems", || {
        let statuses = trial.fleet.statuses()?;
        Ok(statuses.iter().all(|status| status.problems.is_empty()))
    })
}

#[test]
#[ignore = "needs the released build"]
fn a_flood_gets_the_whole_budget_through_either_module_and_either_endpoint() -> Result<()> {
    let _turn = alone();
    let (old, new) = (&released()?, artifacts());
    let (trial, _files) = start(
        CEILING,
        [old, new],
        &[(0, old), (0, new), (1, old), (1, new)],
    )?;
    let proxies = [(0, 0), (1, 0), (0, 1), (1, 1)];
    let high = proxies.map(|(region, proxy)| trial.stream(region, proxy, High, 10.0));
    for (region, proxy) in proxies {
        let _flood = trial.stream(region, proxy, BestEffort, 400.0);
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
fn page_loads_fare_no_worse_in_a_mixed_fleet_than_in_an_old_one() -> Result<()> {
    let _turn = alone();
    let (old, new) = (&released()?, artifacts());
    // The k-th proxy gets the same pages in either fleet. Its part of the burst is 30 requests.
    let ceiling = Ceiling {
        rpm: 6_000,
        burst: 120,
        ..CEILING
    };
    let served = |other: &Artifacts| {
        let modules = [(0, old), (0, other), (1, old), (1, other)];
        let (trial, _files) = start(ceiling, [other, old], &modules)?;
        let visitors = trial.browse(0.3 * ceiling.per_second());
        trial.run(80)?;
        drop(visitors);
        let served = trial.load.samples().tally().served();
        trial.finish().map(|()| served)
    };
    let (before, mixed) = (served(old)?, served(new)?);
    println!("served: {before:.1}% in the old fleet, and {mixed:.1}% in the mixed one");
    assert!(before < 95.0 && mixed >= before - 1.0);
    Ok(())
}

#[test]
#[ignore = "needs the released build"]
fn a_flooded_fleet_is_upgraded_in_place_and_rolled_back() -> Result<()> {
    let _turn = alone();
    let (old, new) = (&released()?, artifacts());
    let (mut trial, published) = start(CEILING, [old, old], &[(0, old), (1, old)])?;
    let high = [0, 1].map(|region| trial.stream(region, 0, High, 10.0));
    let flood = trial.stream(0, 0, BestEffort, 400.0);
    settle(&trial, "the release alone")?;

    for (name, release) in [("today's", new), ("the released", old)] {
        // The one region changes its module first, and the other its endpoint.
        for (module, endpoint) in [(0, 1), (1, 0)] {
            let proxy = &trial.fleet.regions[module].proxies[0];
            let reloads = || anyhow::Ok(proxy.stats("tidegate.config_reload")?.into_values().sum());
            let before: u64 = reloads()?;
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
