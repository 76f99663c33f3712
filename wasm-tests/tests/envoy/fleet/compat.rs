//! The released module and endpoint beside today's, whose wire differs. They cannot share, so each
//! must keep to what is safe alone. `make test-compat` builds them and runs these.

use std::path::PathBuf;

use anyhow::{Context, Result};
use tidegate_protocol::Class::BestEffort;
use tidegate_rig::{Artifacts, Ceiling, Trial, is_about, wait_until};

use super::{SHORT_EPOCH, until_no_problem};
use crate::published::Published;
use crate::stage::artifacts;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: SHORT_EPOCH,
};
const STAKE: f64 = 50.0;

fn released() -> Result<Artifacts> {
    let folder = std::env::var_os("TIDEGATE_RELEASED").context("run `make test-compat`")?;
    let folder = PathBuf::from(folder);
    Ok(Artifacts {
        envoy: artifacts().envoy.clone(),
        module: folder.join("tidegate.wasm"),
        gossip: folder.join("tidegate-gossip"),
    })
}

#[test]
#[ignore = "needs the released build"]
fn a_flooded_fleet_keeps_its_budget_as_it_is_upgraded_in_place_and_rolled_back() -> Result<()> {
    let (old, new) = (&released()?, artifacts());
    let mut trial = Trial::start(CEILING, &[("eu", 0), ("us", 0)])?;
    let published = [0, 1].map(|_| Published::new(&old.module, trial.fleet.config()));
    for (region, published) in published.iter().enumerate() {
        trial.fleet.regions[region]
            .endpoint
            .restart_as(&old.gossip)?;
        (trial.fleet).add_proxies_with(&[region], |bootstrap| published.install(bootstrap))?;
    }
    trial.fleet.wait_until_whole()?;

    for release in [new, old] {
        let floods = [0, 1].map(|region| trial.stream(region, 0, BestEffort, 4.0 * STAKE));
        // The one region changes its module first, and the other its endpoint.
        for (module, endpoint) in [(0, 1), (1, 0)] {
            let proxy = &trial.fleet.regions[module].proxies[0];
            let reloads = || proxy.total("tidegate.config_reload");
            let before = reloads()?;
            published[module].replace(&release.module, trial.fleet.config());
            wait_until("the module to load", || Ok(reloads()? > before))?;
            let restarted = &mut trial.fleet.regions[endpoint].endpoint;
            restarted.restart_as(&release.gossip)?;
            for proxy in trial.fleet.proxies().filter(|_| module == 0) {
                wait_until("a proxy to notice the other version", || {
                    Ok(proxy.total("tidegate.gossip_fallback")? > 0)
                })?;
            }
            trial.until("each region serves its stake", |recent| {
                trial.fleet.regions.iter().all(|region| {
                    let admitted = recent.samples.at(&region.addresses()).tally().admitted;
                    let seconds = (recent.period.end - recent.period.start).as_secs_f64();
                    is_about(admitted as f64 / seconds, STAKE)
                })
            })?;
        }
        let [_flood, other] = floods;
        drop(other);
        trial.until_rate("with one version again, eu borrows", 2.0 * STAKE)?;
        trial.fleet.regions.iter().try_for_each(until_no_problem)?;
    }
    // Each of the four modules that were loaded has brought its proxy's half of the burst.
    trial.ceiling.burst += 4 * CEILING.burst / 2;
    trial.finish()
}
