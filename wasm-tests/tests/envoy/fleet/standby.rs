//! Two endpoints behind one Envoy cluster, and the loss of the one that serves.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use serde_json::Value;
use tidegate_deploy::envoy::{Cluster, GOSSIP_ENTRY};
use tidegate_protocol::Class::BestEffort;
use tidegate_protocol::status::NoticeKind;
use tidegate_rig::{Ceiling, Endpoint, GOSSIP_CLUSTER, Route, http, wait_until};

use super::trial::Trial;
use crate::stage::alone;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: Duration::from_secs(1),
};
const BUDGET: f64 = 100.0;
const FLOOD: f64 = 160.0;

fn until_noticed(endpoint: &Endpoint, kind: NoticeKind) -> Result<()> {
    wait_until(&format!("{kind:?}"), || {
        Ok(endpoint
            .full_status()?
            .notices
            .iter()
            .any(|it| it.kind == kind))
    })
}

/// Gives `eu` a standby, and two proxies that call both. `us` reaches the standby alone.
fn start() -> Result<(Trial, Endpoint)> {
    let mut trial = Trial::start(CEILING, &[("eu", 0), ("us", 1)])?;
    let serving = &mut trial.fleet.regions[0].endpoint;
    let mut standby = serving.twin()?;
    serving.start()?;
    standby.start()?;
    let cluster = Cluster::new(GOSSIP_CLUSTER, serving.address());
    let cluster = cluster.with_standby(Some(&standby.address().into()));
    trial.fleet.link(1, 0).set(Route::To(standby.address()));
    trial
        .fleet
        .add_proxies_with(&[0, 0], |bootstrap: &mut Value| {
            *bootstrap.pointer_mut(GOSSIP_ENTRY).unwrap() = cluster.clone();
        })?;
    trial.fleet.wait_until_whole()?;
    until_noticed(&standby, NoticeKind::StandingBy)?;
    Ok((trial, standby))
}

/// Moves a flood to the other proxy at the moment that `lose` takes the serving endpoint away.
fn take_over(lose: impl FnOnce(&mut Endpoint) -> Result<()>) -> Result<()> {
    let _turn = alone();
    let (mut trial, standby) = start()?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("one proxy borrows the whole budget", BUDGET)?;
    assert_eq!(trial.fleet.regions[0].endpoint.status()?.problems, []);
    // Alerts and the dashboard sum over endpoints.
    wait_until("the standby to export no budget", || {
        Ok(!http::get(standby.admin(), "/metrics")?.contains("budget=\""))
    })?;

    drop(flood);
    lose(&mut trial.fleet.regions[0].endpoint)?;
    let (lost, moved) = (Instant::now(), trial.stream(0, 1, BestEffort, FLOOD));
    let proxy = &trial.fleet.regions[0].proxies[1];
    // Without an endpoint it would stay at a quarter: an even share of one of two stakes.
    let has_over = |part: f64| {
        let limits = proxy.stats("tidegate.limit_rpm")?;
        Ok(limits.values().sum::<u64>() as f64 > part * CEILING.rpm as f64)
    };
    trial.within(8, lost, "its limit follows its demand", || has_over(0.4))?;
    trial.within(10, lost, "it has borrowed too", || has_over(0.8))?;
    trial.until_rate("the other proxy admits the whole budget", BUDGET)?;
    until_noticed(&standby, NoticeKind::NoStandby)?;
    drop(moved);
    trial.finish()
}

#[test]
fn a_standby_takes_over_within_eight_epochs_of_a_kill() -> Result<()> {
    take_over(|serving| {
        serving.kill();
        Ok(())
    })
}

#[test]
fn a_standby_takes_over_from_an_endpoint_that_goes_silent() -> Result<()> {
    take_over(|serving| serving.process().context("it does not run")?.freeze())
}
