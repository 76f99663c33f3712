//! Two domains within one origin, in two regions.

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_rig::{Ceiling, Load, Measure, Trial, is_about, wait_until};

use super::SHORT_EPOCH;

const QUIET: &str = "blog.example.com";
/// The flooded domain's own.
const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 200,
    epoch: SHORT_EPOCH,
};
const ORIGIN: f64 = 110.0;

#[test]
fn a_quiet_domain_is_served_beside_a_flooded_one_and_the_origin_is_used() -> Result<()> {
    let site = |name, domain| json!({ "name": name, "domains": domain, "rate": "100/s", "burst": 200, "within": "origin" });
    let budgets = [
        json!({ "name": "origin", "rate": "110/s", "burst": 220 }),
        site("shop", Trial::DOMAIN),
        site("blog", QUIET),
    ];
    let config = json!({ "budgets": budgets });
    let trial = Trial::start(CEILING, &[("eu", 1), ("us", 1)], config)?;
    let [eu, us] = [0, 1].map(|region| &trial.fleet.regions[region].proxies[0]);
    let quiet = Load::new(QUIET);
    let streams = [
        trial.stream(0, 0, BestEffort, 300.0),
        quiet.stream(us.address(), BestEffort, 45.0),
    ];
    let stat = |name| eu.total(&format!("tidegate.{name}"));
    wait_until("the flooded domain's limit to be cut", || {
        Ok(is_about(
            stat("limit_rpm.best-effort.shop")? as f64 / 60.0,
            ORIGIN - 45.0,
        ))
    })?;
    // Left to compete, it would be served under a third.
    trial.until("the quiet domain is served", |flood| {
        let quiet = Measure::of(&quiet, &flood.period);
        quiet.samples.tally().served() > 90.0 && is_about(flood.rate() + quiet.rate(), ORIGIN)
    })?;
    wait_until("the origin alone to refuse", || {
        let refused = || {
            anyhow::Ok([
                stat("refused.best-effort.shop")?,
                stat("refused.best-effort.origin")?,
            ])
        };
        let [shop, origin] = refused()?;
        trial.run(4)?;
        refused().map(|now| now[0] == shop && now[1] > origin)
    })?;
    drop(streams);
    CEILING.check(&trial.load.samples())?;
    trial.fleet.check_sound()
}
