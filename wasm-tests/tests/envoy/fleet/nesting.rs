//! Two domains within one origin, in two regions.

use std::time::Instant;

use anyhow::Result;
use serde_json::json;
use tidegate_protocol::Class::BestEffort;
use tidegate_rig::{Blueprint, Ceiling, Fleet, Load, wait_until};

use super::trial::{DOMAIN, SHORT_EPOCH, Trial};
use crate::stage::{alone, artifacts};

const QUIET: &str = "blog.example.com";
const ORIGIN: f64 = 120.0;

/// The flood is in the first region, and the quiet domain's requests in that `region`.
fn assert_shared(region: usize) -> Result<()> {
    let site = |name, domain| json!({ "name": name, "domains": domain, "rate": "100/s", "within": "origin" });
    let budgets = [
        json!({ "name": "origin", "rate": "120/s" }),
        site("shop", DOMAIN),
        site("blog", QUIET),
    ];
    let epoch = SHORT_EPOCH * 2;
    let blueprint = Blueprint::new(json!({ "budgets": budgets }), &[("eu", 1), ("us", 1)]);
    let trial = Trial {
        fleet: Fleet::start(artifacts(), Blueprint { epoch, ..blueprint })?,
        load: Load::new(DOMAIN),
        ceiling: Ceiling {
            rpm: 6_000,
            burst: 1_000,
            epoch,
        },
    };
    let (quiet, proxy) = (Load::new(QUIET), &trial.fleet.regions[0].proxies[0]);
    let streams = [
        quiet.stream(
            trial.fleet.regions[region].proxies[0].address(),
            BestEffort,
            45.0,
        ),
        trial.stream(0, 0, BestEffort, 300.0),
    ];
    wait_until("the flooded domain's limit to be cut", || {
        let limit = proxy.stat("wasmcustom.tidegate.limit_rpm.best-effort.shop")?;
        Ok(limit.is_some_and(|rpm| (4_000..4_700).contains(&rpm)))
    })?;
    trial.run(10)?;

    let refused_by =
        |name| anyhow::Ok(proxy.stat(&format!("wasmcustom.tidegate.refused.best-effort.{name}"))?);
    let before = [refused_by("shop")?, refused_by("origin")?];
    let flood = trial.run_calmly(15)?;
    let end = Instant::now();
    let quiet = quiet.during(&(end - epoch * 15..end)).tally();
    let used = (flood.rate() + quiet.admitted as f64 / 15.0) / ORIGIN;
    println!("the quiet domain in region {region}: {used:.3} of the origin used; quiet: {quiet}");
    assert!((0.95..=1.02).contains(&used));
    assert!(quiet.served() >= 0.99);
    assert_eq!(refused_by("shop")?, before[0], "the origin is what refuses");
    assert!(refused_by("origin")? > before[1]);
    drop(streams);
    assert!(
        trial
            .ceiling
            .tightest(&trial.load.samples())
            .is_some_and(|it| it.holds())
    );
    trial.fleet.check_alive()
}

#[test]
fn a_quiet_domain_is_served_beside_a_flooded_one_and_the_origin_is_used() -> Result<()> {
    let _turn = alone();
    assert_shared(0)?;
    assert_shared(1)
}
