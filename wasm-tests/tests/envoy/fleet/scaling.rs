//! Proxies that come and go under load.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_rig::{Ceiling, Stream, Trial};

use super::SHORT_EPOCH;

/// 100 requests a second.
const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: SHORT_EPOCH,
};

/// Twice the budget on the first region, with nine tenths of it on the first proxy.
fn lopsided(trial: &Trial) -> Vec<Stream> {
    let others = trial.fleet.regions[0].proxies.len() - 1;
    let rate = |proxy| match (proxy, others) {
        (0, 0) => 200.0,
        (0, _) => 180.0,
        _ => 20.0 / others as f64,
    };
    (0..=others)
        .map(|proxy| trial.stream(0, proxy, BestEffort, rate(proxy)))
        .collect()
}

#[test]
fn scaling_from_one_to_three_to_two_proxies_keeps_the_budget_and_uses_it() -> Result<()> {
    let mut trial = Trial::start(CEILING, &[("eu", 1), ("us", 1)], json!({}))?;
    let mut streams = lopsided(&trial);
    trial.until_rate("one proxy admits the budget", 100.0)?;

    trial.fleet.add_proxies(&[0; 2], |_| ())?;
    drop(streams);
    streams = lopsided(&trial);
    trial.fleet.wait_until_whole()?;
    trial.until_rate("three proxies admit the budget", 100.0)?;

    drop(streams);
    trial.fleet.regions[0].proxies.truncate(2);
    streams = lopsided(&trial);
    trial.fleet.wait_until_whole()?;
    trial.until_rate("two proxies admit the budget", 100.0)?;
    drop(streams);
    // A proxy that starts may bring its part of the burst, but these have too little traffic to
    // spend it, so the plain ceiling must hold.
    trial.finish()
}
