//! The last release, upgraded to this build in a flood and rolled back, by the changelog's steps.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde_json::json;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_protocol::status::NoticeKind;

use crate::{Artifacts, Ceiling, Published, Trial, wait_until};

/// Each proxy's region, and its place there.
const PROXIES: [(usize, usize); 4] = [(0, 0), (0, 1), (0, 2), (1, 0)];

/// Gives the trial with its load stopped. The high class wants 40% of each stake, and best-effort
/// three times the stake. Each step is left to stand for so many `epochs`.
pub fn upgrade_and_roll_back(ceiling: Ceiling, epochs: u32) -> Result<Trial> {
    let old = std::env::var_os("TIDEGATE_RELEASED").map(PathBuf::from);
    let old = old.context("set TIDEGATE_RELEASED to what scripts/released.sh prints")?;
    let (old_module, old_endpoint) = (old.join("tidegate.wasm"), old.join("tidegate-gossip"));
    let new = Artifacts::find()?;

    let config = json!({"gossip": {"expected_proxies": 3}});
    let mut trial = Trial::start(ceiling, &[("eu", 0), ("us", 0)], config)?;
    for region in &mut trial.fleet.regions {
        region.endpoint.restart_as(&old_endpoint)?;
    }
    let mut filters = Vec::new();
    for (region, _) in PROXIES {
        let filter = Published::new(&old_module, trial.fleet.config())?;
        (trial.fleet).add_proxies(&[region], |bootstrap| filter.install(bootstrap))?;
        filters.push(filter);
    }
    trial.fleet.wait_until_whole()?;

    let _streams = PROXIES.map(|(region, proxy)| {
        let share = ceiling.per_second() / 2.0 / trial.fleet.regions[region].proxies.len() as f64;
        [(High, 0.4), (BestEffort, 3.0)]
            .map(|(class, part)| trial.stream(region, proxy, class, part * share))
    });
    trial.run(epochs)?;

    let replace_modules = |trial: &Trial, region: usize, module: &Path| -> Result<()> {
        for ((_, proxy), filter) in PROXIES.iter().zip(&filters).filter(|it| it.0.0 == region) {
            let reloads =
                || trial.fleet.regions[region].proxies[*proxy].total("tidegate.config_reload");
            let before = reloads()?;
            filter.replace(module, trial.fleet.config())?;
            wait_until("the module to load", || Ok(reloads()? > before))?;
            trial.run(epochs)?;
        }
        Ok(())
    };
    for region in 0..2 {
        let endpoint = &mut trial.fleet.regions[region].endpoint;
        endpoint.restart_as(&new.gossip)?;
        endpoint.wait_for_notice(NoticeKind::UpgradeUnderWay)?;
        trial.run(epochs)?;
        replace_modules(&trial, region, &new.module)?;
    }
    settle(&trial, epochs)?;
    for region in 0..2 {
        replace_modules(&trial, region, &old_module)?;
        let endpoint = &mut trial.fleet.regions[region].endpoint;
        endpoint.restart_as(&old_endpoint)?;
        trial.run(epochs)?;
    }
    settle(&trial, epochs)?;
    Ok(trial)
}

/// Waits until the fleet has one version, and nothing to report.
fn settle(trial: &Trial, epochs: u32) -> Result<()> {
    trial.fleet.wait_until_whole()?;
    wait_until("the problems to clear", || {
        Ok((trial.fleet.statuses()?.iter()).all(|status| status.problems.is_empty()))
    })?;
    trial.run(epochs).map(drop)
}
