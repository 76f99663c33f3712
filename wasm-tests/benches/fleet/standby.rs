//! The loss of an endpoint that has a standby, just as a flood moves to another proxy.

use std::time::Instant;

use anyhow::{Context, Result};
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_rig::{Ceiling, Endpoint, Trial, wait_until};

use crate::figure::Figure;
use crate::figure::Target::{AtLeast, AtMost};
use crate::{EPOCH, run_calmly};

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: EPOCH,
};
const FLOOD: f64 = 160.0;

fn take_over(loss: &str, lose: impl FnOnce(&mut Endpoint) -> Result<()>) -> Result<[Figure; 3]> {
    let mut trial = Trial::start(CEILING, &[("eu", 0), ("us", 1)], json!({}))?;
    let _standby = trial.fleet.add_standby(0, 2)?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("one proxy borrows", CEILING.per_second())?;

    drop(flood);
    lose(&mut trial.fleet.regions[0].endpoint)?;
    let (lost, moved) = (Instant::now(), trial.stream(0, 1, BestEffort, FLOOD));
    let proxy = &trial.fleet.regions[0].proxies[1];
    let until_it_has = |percent: u64, most| {
        let what = format!("epochs after {loss} until the proxy has {percent}% of the budget");
        wait_until(&what, || {
            Ok(proxy.total("tidegate.limit_rpm")? > CEILING.rpm * percent / 100)
        })?;
        let epochs = lost.elapsed().div_duration_f64(EPOCH);
        anyhow::Ok(Figure::new(epochs, what, AtMost(most)))
    };
    // Without an endpoint it would stay at a quarter: an even share of one of two stakes.
    let (followed, borrowed) = (until_it_has(40, 8.0)?, until_it_has(80, 10.0)?);
    trial.run(3)?;
    let used = 100.0 * run_calmly(&trial, 5)?.rate() / CEILING.per_second();
    drop(moved);
    trial.finish()?;
    let used = Figure::new(used, "% of the budget admitted after that", AtLeast(97.0));
    Ok([followed, borrowed, used])
}

pub fn measure() -> Result<Vec<Figure>> {
    let killed = take_over("a kill", |serving| {
        serving.kill();
        Ok(())
    })?;
    let frozen = take_over("a freeze", |serving| {
        serving.process().context("it does not run")?.freeze()
    })?;
    Ok(killed.into_iter().chain(frozen).collect())
}
