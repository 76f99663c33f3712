//! A healthy fleet.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_rig::{Blueprint, Ceiling, Fleet, Load, Splits, pause, wait_until};

use super::trial::{BUDGET, Measure, SHORT_EPOCH, Trial};
use crate::stage::{alone, artifacts, in_company};

/// Waits until every region takes the flood for settled. Until then, loans and advances make the
/// rate swing, and it can pass through the budget on its way down.
fn until_settled(trial: &Trial) -> Result<()> {
    trial.fleet.regions.iter().try_for_each(|region| {
        wait_until(&format!("the flood to settle in {}", region.name), || {
            let status = region.endpoint.full_status()?;
            Ok(status.savings_in(BUDGET).is_some_and(|it| it.flooded))
        })
    })
}

/// Watches twenty epochs of a settled fleet, and starts over if the machine stalls. What was
/// admitted plays no part in that choice.
fn watch_undisturbed(trial: &Trial) -> Result<(Measure, Splits)> {
    let Ceiling { rpm, epoch, .. } = trial.ceiling;
    let mut attempts_left = 4;
    loop {
        let before = Instant::now();
        until_settled(trial)?;
        // The savings go back to the proxies, which would flatter the figure.
        trial.run(3)?;
        let (start, mut splits) = (Instant::now(), Splits::default());
        wait_until("twenty epochs with a split from every region", || {
            pause(epoch / 4)?;
            for status in trial.fleet.statuses()? {
                splits.note(&status, BUDGET);
            }
            Ok(splits.agreement(trial.fleet.regions.len(), rpm).epochs > 20)
        })?;
        let end = Instant::now();
        let stall = trial.load.during(&(before..end)).longest_stall();
        println!(
            "watched for {:.1?}; the longest stall was {stall:.0?}",
            end - start
        );
        attempts_left -= 1;
        if attempts_left == 0 || !trial.ceiling.is_upset_by(stall) {
            return Ok((trial.measure(&(start..end)), splits));
        }
    }
}

#[test]
fn a_flood_on_one_proxy_gets_what_the_high_class_leaves_of_the_whole_budget() -> Result<()> {
    let _turn = alone();
    // The burst and the epoch are the defaults.
    let ceiling = Ceiling {
        rpm: 12_000,
        burst: 2_000,
        epoch: Duration::from_secs(1),
    };
    let trial = Trial::start(ceiling, &[("eu", 2), ("us", 1), ("ap", 1)])?;
    let high = [(0, 0), (0, 1), (1, 0), (2, 0)].map(|(r, p)| trial.stream(r, p, High, 20.0));
    let flood = trial.stream(0, 0, BestEffort, 600.0);
    let (settled, splits) = watch_undisturbed(&trial)?;
    let used = 100.0 * settled.rate() / ceiling.per_second();
    let [of_high, of_flood] = [High, BestEffort].map(|class| settled.samples.of(class).tally());
    let agreement = splits.agreement(3, ceiling.rpm);
    println!("high: {of_high}; best-effort: {of_flood}");
    println!(
        "{used:.1}% of the budget admitted, {:.1}% of high served",
        of_high.served()
    );
    println!("the splits were {agreement}");
    assert!((97.0..=102.0).contains(&used));
    assert!(of_high.served() >= 99.0);
    assert!(agreement.holds());
    drop((high, flood));
    trial.finish()
}

#[test]
fn a_budget_in_shadow_mode_is_gossiped_and_borrows() -> Result<()> {
    let _turn = in_company();
    let budget =
        json!({ "domains": ["shop.example.com"], "rpm": 1200, "burst": 20, "mode": "shadow" });
    let blueprint = Blueprint::new(json!({ "budgets": [budget] }), &[("eu", 1), ("us", 1)]);
    let fleet = Fleet::start(
        artifacts(),
        Blueprint {
            epoch: SHORT_EPOCH,
            ..blueprint
        },
    )?;
    let load = Load::new("shop.example.com");
    let flood = load.stream(fleet.regions[0].proxies[0].address(), BestEffort, 100.0);
    wait_until("us to lend to eu", || {
        let budgets = fleet.regions[1].endpoint.status()?.budgets;
        let mut loans = budgets.iter().flat_map(|budget| &budget.loans);
        Ok(loans.any(|loan| loan.to == "eu" && loan.rpm.as_f64() > 300.0))
    })?;
    drop(flood);
    let tally = load.samples().tally();
    assert_eq!(tally.admitted, tally.demand());
    Ok(())
}
