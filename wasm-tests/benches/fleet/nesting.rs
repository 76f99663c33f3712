//! A quiet domain beside a flooded one within one origin, in the flood's region and in the other.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_rig::{Ceiling, Load, Measure, Trial, wait_until};

use crate::figure::Figure;
use crate::figure::Target::{AtLeast, Between};
use crate::{EPOCH, run_calmly};

const QUIET: &str = "blog.example.com";
const ORIGIN: f64 = 120.0;
/// The flooded domain's own.
const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 1_000,
    epoch: EPOCH,
};

fn with_the_quiet_domain_in(region: usize, place: &str) -> Result<[Figure; 2]> {
    let site = |name, domain| json!({ "name": name, "domains": domain, "rate": "100/s", "within": "origin" });
    let budgets = [
        json!({ "name": "origin", "rate": "120/s" }),
        site("shop", Trial::DOMAIN),
        site("blog", QUIET),
    ];
    let config = json!({ "budgets": budgets });
    let trial = Trial::start(CEILING, &[("eu", 1), ("us", 1)], config)?;
    let [flooded, other] = [0, region].map(|at| &trial.fleet.regions[at].proxies[0]);
    let quiet = Load::new(QUIET);
    let streams = [
        quiet.stream(other.address(), BestEffort, 45.0),
        trial.stream(0, 0, BestEffort, 300.0),
    ];
    wait_until("the flooded domain's limit to be cut", || {
        let limit = flooded.total("tidegate.limit_rpm.best-effort.shop")?;
        Ok((4_000..4_700).contains(&limit))
    })?;
    trial.run(15)?;
    let flood = run_calmly(&trial, 30)?;
    let quiet = Measure::of(&quiet, &flood.period);
    drop(streams);
    CEILING.check(&trial.load.samples())?;
    trial.fleet.check_sound()?;

    let used = 100.0 * (flood.rate() + quiet.rate()) / ORIGIN;
    let served = quiet.samples.tally().served();
    Ok([
        Figure::new(
            used,
            format!("% of the origin's budget admitted, {place}"),
            Between(97.0, 102.0),
        ),
        Figure::new(
            served,
            format!("% of the quiet domain served, {place}"),
            AtLeast(99.0),
        ),
    ])
}

pub fn measure() -> Result<Vec<Figure>> {
    let together = with_the_quiet_domain_in(0, "in one region")?;
    let apart = with_the_quiet_domain_in(1, "in two")?;
    Ok(together.into_iter().chain(apart).collect())
}
