//! Partitions and dead endpoints, while a flood presses on the budget.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_protocol::status::ProblemKind;
use tidegate_rig::{Ceiling, Trial, is_about};

use super::{SHORT_EPOCH, problem};

/// 90 requests a second. A burst of one second leaves a breach nowhere to hide.
const CEILING: Ceiling = Ceiling {
    rpm: 5_400,
    burst: 90,
    epoch: SHORT_EPOCH,
};
const BUDGET: f64 = 90.0;
const STAKE: f64 = 30.0;
const FLOOD: f64 = 150.0;

#[test]
fn the_sides_of_a_partition_share_their_own_stakes_until_it_heals() -> Result<()> {
    let trial = Trial::start(CEILING, &[("eu", 1), ("us", 1), ("ap", 1)], json!({}))?;
    let eu = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("eu borrows the whole budget", BUDGET)?;

    trial.fleet.cut(0, 1);
    problem(&trial.fleet.regions[0], ProblemKind::CutLink, "link to us")?;
    trial.until_rate("with one link cut, ap forwards", BUDGET)?;

    // At this moment eu holds all of us's stake, and us now wants it back.
    trial.fleet.isolate(0);
    let us = trial.stream(1, 0, High, FLOOD);
    problem(&trial.fleet.regions[1], ProblemKind::SilentRegion, "eu is")?;
    trial.until("eu keeps its stake, and us has the other two", |recent| {
        is_about(recent.rate_of(BestEffort), STAKE) && is_about(recent.rate_of(High), 2.0 * STAKE)
    })?;

    drop(us);
    trial.fleet.heal();
    trial.until_rate("healed, eu borrows the whole budget again", BUDGET)?;
    drop(eu);
    trial.finish()
}

#[test]
fn a_region_serves_its_stake_without_its_endpoint_and_borrows_again_after() -> Result<()> {
    let mut trial = Trial::start(CEILING, &[("eu", 2), ("us", 1), ("ap", 1)], json!({}))?;
    let eu = [0, 1].map(|proxy| trial.stream(0, proxy, BestEffort, FLOOD / 2.0));
    trial.until_rate("eu borrows the whole budget", BUDGET)?;

    trial.fleet.regions[0].endpoint.kill();
    trial.until_rate("without its endpoint, eu's proxies share its stake", STAKE)?;
    for proxy in &trial.fleet.regions[0].proxies {
        assert_eq!(
            proxy.stat("wasmcustom.tidegate.gossip_fallback.default")?,
            Some(1)
        );
    }
    trial.fleet.regions[0].endpoint.start()?;
    trial.until_rate("with a new endpoint, eu borrows again", BUDGET)?;

    // A lender that restarts has forgotten its loans, just as its own demand comes.
    let us = trial.stream(1, 0, High, FLOOD);
    trial.fleet.regions[1].endpoint.start()?;
    trial.until("after a lender's restart, high gets its share", |recent| {
        is_about(recent.rate_of(High), 0.75 * BUDGET) && is_about(recent.rate(), BUDGET)
    })?;
    drop((eu, us));
    trial.finish()
}
