//! A link on which every loan would arrive too late.

use std::time::Duration;

use anyhow::Result;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_protocol::status::ProblemKind;
use tidegate_rig::Ceiling;

use super::trial::Trial;
use crate::stage::in_company;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: Duration::from_secs(1),
};
const BUDGET: f64 = 100.0;

#[test]
fn a_slow_link_is_no_worse_than_a_cut_one_and_status_names_the_epoch_for_it() -> Result<()> {
    let _turn = in_company();
    let trial = Trial::start(CEILING, &[("eu", 1), ("us", 1)])?;
    // Both could use their stakes, and the split has us lend half of its own to the high class.
    let floods = [(0, High), (1, BestEffort)].map(|(at, class)| trial.stream(at, 0, class, 120.0));
    trial.until("us lends to eu", |it| it.rate_of(High) > 0.7 * BUDGET)?;

    trial.fleet.delay(0, 1, Duration::from_millis(750));
    for (region, other) in [(0, "us"), (1, "eu")] {
        let words = format!("the link to {other} is slow");
        let message = trial.problem(region, ProblemKind::CutLink, &words)?;
        println!("{message}");
        assert!(message.contains("; --epoch ") && message.ends_with("s would do"));
    }
    trial.until_rate("each keeps its stake", BUDGET)?;
    let slow = trial.run_calmly(8)?.rate();

    trial.fleet.cut(0, 1);
    trial.problem(0, ProblemKind::SilentRegion, "us is silent")?;
    let cut = trial.run_calmly(4)?.rate();
    println!(
        "of {BUDGET} a second, {slow:.1} are used on the slow link and {cut:.1} on the cut one"
    );
    assert!(slow > 0.97 * cut && cut > 0.95 * BUDGET);
    drop(floods);
    trial.finish()
}
