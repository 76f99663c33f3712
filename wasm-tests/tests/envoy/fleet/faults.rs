//! Partitions and dead endpoints, while a flood presses on the budget.

use anyhow::Result;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_protocol::status::ProblemKind;
use tidegate_rig::{Ceiling, wait_until};

use super::trial::{SHORT_EPOCH, Trial};
use crate::stage::in_company;

/// 90 requests a second. A burst of one second leaves a breach nowhere to hide.
const CEILING: Ceiling = Ceiling {
    rpm: 5_400,
    burst: 90,
    epoch: SHORT_EPOCH,
};
const BUDGET: f64 = 90.0;
const STAKE: f64 = 30.0;
const FLOOD: f64 = 150.0;

fn until_reported(trial: &Trial, region: usize, kind: ProblemKind, subject: &str) -> Result<()> {
    wait_until(&format!("{kind:?} about {subject}"), || {
        let problems = trial.fleet.regions[region].endpoint.status()?.problems;
        Ok(problems
            .iter()
            .any(|p| p.kind == kind && p.subject == subject))
    })
}

#[test]
fn the_sides_of_a_partition_share_their_own_stakes_until_it_heals() -> Result<()> {
    let _turn = in_company();
    let trial = Trial::start(CEILING, &[("eu", 1), ("us", 1), ("ap", 1)])?;
    let eu = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("eu borrows the whole budget", BUDGET)?;

    trial.fleet.cut(0, 1);
    until_reported(&trial, 0, ProblemKind::CutLink, "us")?;
    trial.until_rate("with one link cut, ap forwards", BUDGET)?;

    // At this moment eu holds all of us's stake, and us now wants it back.
    trial.fleet.isolate(0);
    let us = trial.stream(1, 0, High, FLOOD);
    until_reported(&trial, 1, ProblemKind::SilentRegion, "eu")?;
    trial.until("eu keeps its stake, and us has the other two", |recent| {
        let parts = [(BestEffort, 1.0), (High, 2.0)];
        parts.into_iter().all(|(class, stakes)| {
            let stakes = recent.rate_of(class) / (stakes * STAKE);
            (0.95..1.05).contains(&stakes)
        })
    })?;
    trial.run(4)?;

    drop(us);
    trial.fleet.heal();
    trial.until_rate("healed, eu borrows the whole budget again", BUDGET)?;
    drop(eu);
    trial.finish()
}

#[test]
fn a_region_serves_its_stake_without_its_endpoint_and_borrows_again_after() -> Result<()> {
    let _turn = in_company();
    let mut trial = Trial::start(CEILING, &[("eu", 2), ("us", 1), ("ap", 1)])?;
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
        recent.rate_of(High) > 0.7 * BUDGET && recent.rate() > 0.97 * BUDGET
    })?;
    drop((eu, us));
    trial.finish()
}
