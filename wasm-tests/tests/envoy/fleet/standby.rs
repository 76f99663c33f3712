//! Two endpoints behind one Envoy cluster, and the loss of the one that serves.

use std::time::Duration;

use anyhow::{Context, Result};
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_protocol::status::NoticeKind;
use tidegate_rig::{Ceiling, Endpoint, Trial, http, wait_until};

use super::until_no_problem;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: Duration::from_secs(1),
};
const BUDGET: f64 = 100.0;
const FLOOD: f64 = 160.0;

/// Moves a flood to the other proxy at the moment that `lose` takes the serving endpoint away.
fn take_over(lose: impl FnOnce(&mut Endpoint) -> Result<()>) -> Result<()> {
    let mut trial = Trial::start(CEILING, &[("eu", 0), ("us", 1)], json!({}))?;
    let standby = trial.fleet.add_standby(0, 2)?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("one proxy borrows the whole budget", BUDGET)?;
    until_no_problem(&trial.fleet.regions[0])?;
    // Alerts and the dashboard sum over endpoints.
    wait_until("the standby to export no budget", || {
        Ok(!http::get(standby.admin(), "/metrics")?.contains("budget=\""))
    })?;

    drop(flood);
    lose(&mut trial.fleet.regions[0].endpoint)?;
    let moved = trial.stream(0, 1, BestEffort, FLOOD);
    // Without an endpoint it would stay at a quarter: an even share of one of two stakes.
    trial.until_rate("the other proxy admits the whole budget", BUDGET)?;
    standby.wait_for_notice(NoticeKind::NoStandby)?;
    drop(moved);
    trial.finish()
}

#[test]
fn a_standby_takes_over_from_an_endpoint_that_is_killed() -> Result<()> {
    take_over(|serving| {
        serving.kill();
        Ok(())
    })
}

#[test]
fn a_standby_takes_over_from_an_endpoint_that_goes_silent() -> Result<()> {
    take_over(|serving| serving.process().context("it does not run")?.freeze())
}
