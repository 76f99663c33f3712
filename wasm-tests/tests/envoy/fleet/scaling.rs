//! Proxies that come and go under load.

use anyhow::Result;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_rig::{Ceiling, Stream};

use super::trial::{SHORT_EPOCH, Trial};
use crate::stage::{alone, in_company};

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
fn scaling_from_one_to_five_to_two_proxies_keeps_the_budget_and_uses_it() -> Result<()> {
    let _turn = in_company();
    let mut trial = Trial::start(CEILING, &[("eu", 1), ("us", 1)])?;
    let mut streams = lopsided(&trial);
    trial.until_rate("one proxy admits the budget", 100.0)?;

    trial.fleet.add_proxies(&[0; 4])?;
    drop(streams);
    streams = lopsided(&trial);
    trial.fleet.wait_until_whole()?;
    trial.until_rate("five proxies admit the budget", 100.0)?;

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

#[test]
fn a_rolling_restart_at_half_load_refuses_nothing() -> Result<()> {
    let _turn = alone();
    // Three seconds of burst: the default would cover the whole restart even if no slice came.
    let ceiling = Ceiling {
        burst: 300,
        ..CEILING
    };
    let mut trial = Trial::start(ceiling, &[("eu", 2), ("us", 2)])?;
    let serve = |trial: &Trial, region, proxy| {
        [(High, 8.5), (BestEffort, 4.0)]
            .map(|(class, rate)| trial.stream(region, proxy, class, rate))
    };
    let homes = [0, 0, 1, 1];
    let mut streams: Vec<_> = (0..4).map(|n| serve(&trial, homes[n], n % 2)).collect();
    trial.run(4)?;
    for (stream, home) in streams.iter_mut().zip(homes) {
        trial.fleet.add_proxies(&[home])?;
        *stream = serve(&trial, home, 2);
        trial.fleet.regions[home].proxies.remove(0);
        trial.run(2)?;
    }
    trial.fleet.wait_until_whole()?;
    trial.run(2)?;
    drop(streams);
    let tally = trial.load.samples().tally();
    assert_eq!(tally.refused, 0, "{tally}");
    trial.finish()
}
