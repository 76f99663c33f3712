//! The last release is upgraded and rolled back in a flood.

use anyhow::{Context, Result};
use tidegate_protocol::Class::High;
use tidegate_rig::{Ceiling, upgrade_and_roll_back};

use crate::EPOCH;
use crate::figure::Figure;
use crate::figure::Target::{AtLeast, AtMost};

/// The burst is the default.
const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 1_000,
    epoch: EPOCH,
};

pub fn measure() -> Result<Vec<Figure>> {
    let samples = upgrade_and_roll_back(CEILING, 8)?.load.samples();
    let window = CEILING.tightest(&samples).context("nothing was admitted")?;
    let tightest = 100.0 * window.admitted as f64 / window.allowed;
    let served = samples.of(High).tally().served();
    Ok(vec![
        Figure::new(served, "% of high requests served", AtLeast(99.0)),
        Figure::new(
            tightest,
            format!("% of promise 1 at worst: {window}"),
            AtMost(100.0),
        ),
    ])
}
