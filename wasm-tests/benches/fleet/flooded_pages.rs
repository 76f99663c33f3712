//! High page loads on nine proxies, beside a best-effort flood on one region.

use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::{BestEffort, High};
use tidegate_rig::{Ceiling, Stream, Trial};

use crate::EPOCH;
use crate::figure::Figure;
use crate::figure::Target::{AtLeast, AtMost, Between};

/// The burst is the default.
const CEILING: Ceiling = Ceiling {
    rpm: 3_000,
    burst: 500,
    epoch: EPOCH,
};

/// A fleet whose high class loads pages at that `part` of the budget.
fn browsed(part: f64) -> Result<(Trial, Vec<Stream>)> {
    let trial = Trial::start(CEILING, &[("eu", 3), ("us", 3), ("ap", 3)], json!({}))?;
    trial.until_saved()?;
    let visitors = trial.browse(High, part * CEILING.per_second());
    trial.run(5)?;
    Ok((trial, visitors))
}

fn flood(trial: &Trial) -> [Stream; 3] {
    [0, 1, 2].map(|proxy| trial.stream(0, proxy, BestEffort, CEILING.per_second()))
}

/// What became of the high class since the flood `began`.
fn high_figures(trial: &Trial, began: Instant) -> [Figure; 2] {
    let high = trial.load.during(&(began..Instant::now())).of(High);
    let mut times = Vec::from_iter(high.iter().map(|it| it.ended - it.sent));
    times.sort_unstable();
    let p99 = times.get(times.len() * 99 / 100).unwrap_or(&Duration::MAX);
    let served = format!("% of {} high requests served", times.len());
    let time = "ms for 99% of them to be answered";
    [
        Figure::new(high.tally().served(), served, AtLeast(99.0)),
        Figure::new(p99.as_secs_f64() * 1e3, time, AtMost(400.0)),
    ]
}

pub fn measure_steady() -> Result<Vec<Figure>> {
    let (trial, visitors) = browsed(0.45)?;
    let (began, flood) = (Instant::now(), flood(&trial));
    trial.until_flooded(Trial::BUDGET)?;
    // Savings that are fuller at the end than at the start count as unused, and a page is 1% of 70 s.
    let used = 100.0 * trial.run(90)?.rate() / CEILING.per_second();
    let mut figures = Vec::from(high_figures(&trial, began));
    drop((visitors, flood));
    trial.finish()?;
    let target = Between(96.0, 104.0);
    figures.push(Figure::new(used, "% of the budget admitted", target));
    Ok(figures)
}

pub fn measure_pulses() -> Result<Vec<Figure>> {
    let (trial, visitors) = browsed(0.25)?;
    let began = Instant::now();
    for _ in 0..5 {
        let pulse = flood(&trial);
        trial.run(9)?;
        drop(pulse);
        trial.run(3)?;
    }
    let figures = high_figures(&trial, began);
    drop(visitors);
    trial.finish()?;
    Ok(figures.into())
}
