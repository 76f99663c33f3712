//! Page loads on nine proxies, each larger than its proxy's part of the burst.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_rig::{Ceiling, Trial};

use crate::EPOCH;
use crate::figure::Figure;
use crate::figure::Target::{AtLeast, AtMost};

/// The burst is the default.
const CEILING: Ceiling = Ceiling {
    rpm: 1_800,
    burst: 300,
    epoch: EPOCH,
};

pub fn measure() -> Result<Vec<Figure>> {
    let trial = Trial::start(CEILING, &[("eu", 3), ("us", 3), ("ap", 3)], json!({}))?;
    trial.until_saved()?;
    let visitors = trial.browse(BestEffort, 0.27 * CEILING.per_second());
    while trial.load.samples().tally().demand() < 500 {
        trial.run(1)?;
        trial.fleet.check_alive()?;
    }
    drop(visitors);

    let mut advanced = 0.0;
    for region in &trial.fleet.regions {
        let savings = region.endpoint.status()?.savings;
        advanced += savings.iter().map(|it| it.to_proxies).sum::<f64>();
    }
    let tally = trial.load.samples().tally();
    trial.finish()?;
    let refused = format!("of {} requests refused", tally.demand());
    Ok(vec![
        Figure::new(tally.refused as f64, refused, AtMost(0.0)),
        Figure::new(advanced, "requests advanced from savings", AtLeast(200.0)),
    ])
}
