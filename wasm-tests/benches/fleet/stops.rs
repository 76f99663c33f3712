//! SIGTERM to an endpoint, while its proxies get pages that only its savings have room for.

use std::time::Instant;

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::High;
use tidegate_rig::{Ceiling, Trial};

use crate::EPOCH;
use crate::figure::Figure;
use crate::figure::Target::AtMost;

/// The burst is the default.
const CEILING: Ceiling = Ceiling {
    rpm: 2_400,
    burst: 400,
    epoch: EPOCH,
};

/// Stops an endpoint three times under pages at half load. Without a standby it starts again at once.
fn refused(has_standby: bool) -> Result<Figure> {
    let mut trial = Trial::start(
        CEILING,
        &[("eu", if has_standby { 0 } else { 4 })],
        json!({}),
    )?;
    let standby = has_standby.then(|| trial.fleet.add_standby(0, 4));
    let mut standby = standby.transpose()?;
    trial.until_saved()?;
    let (began, visitors) = (
        Instant::now(),
        trial.browse(High, CEILING.per_second() / 2.0),
    );
    for _ in 0..3 {
        trial.run(8)?;
        let serving = &mut trial.fleet.regions[0].endpoint;
        serving.stop()?;
        serving.start()?;
        if let Some(standby) = &mut standby {
            std::mem::swap(serving, standby);
        }
    }
    trial.run(8)?;
    drop(visitors);
    let tally = trial.load.during(&(began..Instant::now())).tally();
    trial.finish()?;
    let successor = if has_standby { "standby" } else { "restart" };
    let what = format!("of {} requests refused, with a {successor}", tally.demand());
    Ok(Figure::new(tally.refused as f64, what, AtMost(0.0)))
}

pub fn measure() -> Result<Vec<Figure>> {
    [false, true].into_iter().map(refused).collect()
}
