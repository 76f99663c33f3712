//! A best-effort flood on one proxy of four, beside high traffic on each.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_rig::{Ceiling, Trial};

use crate::figure::Figure;
use crate::figure::Target::{AtLeast, Between};
use crate::{EPOCH, run_calmly};

/// The burst is the default.
const CEILING: Ceiling = Ceiling {
    rpm: 12_000,
    burst: 2_000,
    epoch: EPOCH,
};

pub fn measure() -> Result<Vec<Figure>> {
    let trial = Trial::start(CEILING, &[("eu", 2), ("us", 1), ("ap", 1)], json!({}))?;
    let high = [(0, 0), (0, 1), (1, 0), (2, 0)].map(|(r, p)| trial.stream(r, p, High, 20.0));
    let flood = trial.stream(0, 0, BestEffort, 600.0);
    trial.until_flooded(Trial::BUDGET)?;
    // The last of the burst would flatter the figure.
    trial.run(10)?;
    let settled = run_calmly(&trial, 20)?;
    drop((high, flood));
    trial.finish()?;

    let used = 100.0 * settled.rate() / CEILING.per_second();
    let served = settled.samples.of(High).tally().served();
    Ok(vec![
        Figure::new(used, "% of the budget admitted", Between(97.0, 102.0)),
        Figure::new(served, "% of the high class served", AtLeast(99.0)),
    ])
}
