//! What proxies admit once their endpoint has died in the middle of a flood.

use anyhow::Result;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_rig::{Ceiling, wait_until};

use super::trial::{SHORT_EPOCH, Trial};
use crate::stage::in_company;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: SHORT_EPOCH,
};
const STAKE: f64 = 100.0;
const FLOOD: f64 = 200.0;

fn lose_the_endpoint(trial: &mut Trial) -> Result<()> {
    trial.fleet.regions[0].endpoint.kill();
    trial.fleet.proxies().try_for_each(|proxy| {
        wait_until("the proxy to fall back", || {
            Ok(proxy.stat("wasmcustom.tidegate.gossip_fallback.default")? == Some(1))
        })
    })
}

#[test]
fn a_proxy_that_was_idle_in_a_flood_falls_back_to_an_even_share() -> Result<()> {
    let _turn = in_company();
    let mut trial = Trial::start(CEILING, &[("eu", 2)])?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("one proxy has the whole stake", STAKE)?;
    // Long enough for any average to have learned the flood.
    trial.run(16)?;

    lose_the_endpoint(&mut trial)?;
    drop(flood);
    let moved = trial.stream(0, 1, BestEffort, FLOOD);
    trial.until_rate("the other has spent its burst", STAKE / 2.0)?;
    let rate = trial.run_calmly(6)?.rate();
    println!("the other proxy admits {rate:.1} a second, of a stake of {STAKE}");
    assert!((0.45..0.55).contains(&(rate / STAKE)));
    drop(moved);
    trial.finish()
}

#[test]
fn high_traffic_inside_its_reservation_is_served_beside_a_pinned_flood() -> Result<()> {
    let _turn = in_company();
    let mut trial = Trial::start(CEILING, &[("eu", 3)])?;
    let high = |trial: &Trial, each| [0, 1, 2].map(|proxy| trial.stream(0, proxy, High, each));
    let usual = high(&trial, 14.0);
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("the flood gets what the high class leaves", STAKE)?;
    trial.run(16)?;

    lose_the_endpoint(&mut trial)?;
    // It rises to 69 of the 75 a second that are reserved for it.
    let more = high(&trial, 9.0);
    // A slice that is too small shows only once the bucket is empty.
    trial.run(8)?;
    let tally = trial.run_calmly(10)?.samples.of(High).tally();
    println!("the high class without an endpoint: {tally}");
    assert!(tally.served() >= 99.0);
    drop((usual, more, flood));
    trial.finish()
}
