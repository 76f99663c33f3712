//! A region that dies, under `gossip.failover_after`.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_protocol::status::NoticeKind;
use tidegate_rig::{Ceiling, Trial, http, is_about, wait_until};

use super::SHORT_EPOCH;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: SHORT_EPOCH,
};
const FLOOD: f64 = 130.0;
const STAKE: f64 = 50.0;

#[test]
fn the_survivor_carries_a_dead_regions_load_and_gives_its_stake_back() -> Result<()> {
    // A region that stalled for this long would be taken for dead too.
    let config = json!({ "gossip": { "failover_after": "6s" } });
    let mut trial = Trial::start(CEILING, &[("eu", 1), ("us", 1)], config)?;
    trial.fleet.regions[1].proxies.clear();
    trial.fleet.regions[1].endpoint.kill();
    let moved = trial.stream(0, 0, BestEffort, FLOOD);
    let eu = &trial.fleet.regions[0].endpoint;
    wait_until("status and the metrics to tell", || {
        let mut notices = eu.status()?.notices.into_iter();
        let series = r#"failover_ratio{fleet="default",region="eu",peer="us"} 1"#;
        Ok(
            notices.any(|it| it.kind == NoticeKind::Failover && it.subject == "us")
                && http::get(eu.admin(), "/metrics")?.contains(series),
        )
    })?;
    trial.until_rate("eu admits both stakes", 2.0 * STAKE)?;

    trial.fleet.regions[1].endpoint.start()?;
    trial.fleet.add_proxies(&[1], |_| ())?;
    let [eu, us] = [0, 1].map(|region| &trial.fleet.regions[region]);
    wait_until("the failover to end", || {
        Ok(eu.endpoint.status()?.failovers.is_empty())
    })?;
    let back = trial.stream(1, 0, BestEffort, FLOOD);
    trial.until("each has its stake again", |recent| {
        let admitted = |at: &[_]| recent.samples.at(at).tally().admitted as f64;
        is_about(admitted(&us.addresses()), admitted(&eu.addresses()))
            && is_about(recent.rate(), 2.0 * STAKE)
    })?;
    drop((moved, back));
    trial.finish()
}
