//! A healthy fleet.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_rig::{Ceiling, Splits, Trial, is_about, wait_until};

use super::SHORT_EPOCH;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 200,
    epoch: SHORT_EPOCH,
};

#[test]
fn a_flood_on_one_proxy_gets_what_the_high_class_leaves_of_the_whole_budget() -> Result<()> {
    let trial = Trial::start(CEILING, &[("eu", 1), ("us", 1), ("ap", 1)], json!({}))?;
    let streams =
        [(High, 40.0), (BestEffort, 200.0)].map(|(class, it)| trial.stream(0, 0, class, it));
    let flooded = &trial.fleet.regions[0].proxies[0];
    wait_until("the other regions' stakes to be lent", || {
        let limit = flooded.total("tidegate.limit_rpm")?;
        Ok(is_about(limit as f64, CEILING.rpm as f64))
    })?;
    trial.until_flooded(Trial::BUDGET)?;
    // In one class with the flood, under half of it would be.
    trial.until("the high class is served", |recent| {
        recent.samples.of(High).tally().served() > 90.0
            && is_about(recent.rate(), CEILING.per_second())
    })?;

    let mut splits = Splits::default();
    wait_until("five epochs with a split from every region", || {
        for status in trial.fleet.statuses()? {
            splits.note(&status, Trial::BUDGET);
        }
        Ok(splits.agreement(3, CEILING.rpm).epochs >= 5)
    })?;
    let agreement = splits.agreement(3, CEILING.rpm);
    assert!(agreement.holds(), "{agreement}");
    drop(streams);
    trial.finish()
}

#[test]
fn a_budget_in_shadow_mode_is_gossiped_and_borrows() -> Result<()> {
    let budget = json!({ "domains": Trial::DOMAIN, "rpm": 1200, "burst": 20, "mode": "shadow" });
    let config = json!({ "budgets": [budget] });
    let trial = Trial::start(CEILING, &[("eu", 1), ("us", 1)], config)?;
    let flood = trial.stream(0, 0, BestEffort, 100.0);
    wait_until("us to lend to eu", || {
        let budgets = trial.fleet.regions[1].endpoint.status()?.budgets;
        let mut loans = budgets.iter().flat_map(|budget| &budget.loans);
        Ok(loans.any(|loan| loan.to == "eu" && loan.rpm.as_f64() > 300.0))
    })?;
    drop(flood);
    let tally = trial.load.samples().tally();
    assert_eq!(tally.admitted, tally.demand());
    Ok(())
}
