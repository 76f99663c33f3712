//! A region that dies, under `gossip.failover_after`.

use std::time::Instant;

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_protocol::status::NoticeKind;
use tidegate_rig::{Ceiling, http, wait_until};

use super::trial::{SHORT_EPOCH, Trial};
use crate::stage::alone;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: SHORT_EPOCH,
};
const LOAD: f64 = 90.0;
const STAKE: f64 = 50.0;

#[test]
fn the_survivor_carries_a_dead_regions_load_and_gives_its_stake_back() -> Result<()> {
    let _turn = alone();
    let gossip = json!({ "expected_proxies": 1, "failover_after": "2s" });
    let mut trial = Trial::start_with(CEILING, &[("eu", 1), ("us", 1)], &gossip)?;
    let usual = [0, 1].map(|region| trial.stream(region, 0, BestEffort, LOAD / 2.0));
    trial.run(4)?;

    drop(usual);
    trial.fleet.regions[1].proxies.clear();
    trial.fleet.regions[1].endpoint.kill();
    let (died, moved) = (Instant::now(), trial.stream(0, 0, BestEffort, LOAD));
    let eu = &trial.fleet.regions[0];
    // `failover_after` is four epochs.
    trial.within(4 + 6, died, "eu's limit covers the load", || {
        let limits = eu.proxies[0].stats("tidegate.limit_rpm")?;
        Ok(limits.values().sum::<u64>() as f64 >= 60.0 * LOAD)
    })?;
    trial.run(2)?;
    let tally = trial.run_calmly(10)?.samples.tally();
    println!("at 90% load, with one of two regions dead: {tally}");
    assert!(tally.served() >= 99.0);
    let notices = eu.endpoint.full_status()?.notices;
    assert_eq!(
        (notices[0].kind, &*notices[0].subject),
        (NoticeKind::Failover, "us")
    );
    let series = r#"failover_ratio{fleet="default",region="eu",peer="us"} 1"#;
    assert!(http::get(eu.endpoint.admin(), "/metrics")?.contains(series));

    trial.fleet.regions[1].endpoint.start()?;
    trial.fleet.add_proxies(&[1])?;
    wait_until("the failover to end", || {
        Ok(trial.fleet.regions[0]
            .endpoint
            .full_status()?
            .failovers
            .is_empty())
    })?;
    let back = trial.stream(1, 0, BestEffort, LOAD);
    let us = trial.fleet.regions[1].addresses();
    trial.until("us has its stake again", |recent| {
        let part =
            recent.samples.at(&us).tally().admitted as f64 / recent.samples.tally().admitted as f64;
        (0.45..0.55).contains(&part) && recent.rate() > 1.9 * STAKE
    })?;
    drop((moved, back));
    trial.finish()
}
