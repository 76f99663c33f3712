//! A link on which every loan would arrive too late.

use std::time::Duration;

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::{self, BestEffort, High};
use tidegate_protocol::status::ProblemKind;
use tidegate_rig::{Ceiling, Trial, is_about};

use super::problem;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: Duration::from_secs(1),
};
const BUDGET: f64 = 100.0;

#[test]
fn a_slow_link_leaves_each_region_its_stake_and_status_names_the_epoch_for_it() -> Result<()> {
    let trial = Trial::start(CEILING, &[("eu", 1), ("us", 1)], json!({}))?;
    // Both could use their stakes, and the split has us lend half of its own to the high class.
    let floods = [(0, High), (1, BestEffort)].map(|(at, class)| trial.stream(at, 0, class, 120.0));
    trial.until("us lends to eu", |it| it.rate_of(High) > 0.65 * BUDGET)?;

    trial.fleet.delay(0, 1, Duration::from_millis(750));
    for (region, other) in [(0, "us"), (1, "eu")] {
        let words = format!("the link to {other} is slow");
        let message = problem(&trial.fleet.regions[region], ProblemKind::CutLink, &words)?;
        println!("{message}");
        assert!(message.contains("; --epoch ") && message.ends_with("s would do"));
    }
    trial.until("each keeps its stake", |recent| {
        Class::ALL
            .iter()
            .all(|&class| is_about(recent.rate_of(class), BUDGET / 2.0))
    })?;
    drop(floods);
    trial.finish()
}
