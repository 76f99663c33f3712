//! Page loads, each larger than its proxy's part of the burst.

use std::time::Duration;

use anyhow::Result;
use tidegate_rig::{Ceiling, pause};

use super::trial::Trial;
use crate::stage::alone;

#[test]
fn nine_proxies_refuse_no_page_load_at_27_percent_of_the_budget() -> Result<()> {
    let _turn = alone();
    // The burst and the epoch are the defaults.
    let ceiling = Ceiling {
        rpm: 1_800,
        burst: 300,
        epoch: Duration::from_secs(1),
    };
    let trial = Trial::start(ceiling, &[("eu", 3), ("us", 3), ("ap", 3)])?;
    trial.until_saved(0..3)?;
    let visitors = trial.browse(0.27 * ceiling.per_second());
    while trial.load.samples().tally().demand() < 500 {
        pause(ceiling.epoch)?;
        trial.fleet.check_alive()?;
    }
    drop(visitors);

    let mut advanced = 0.0;
    for region in &trial.fleet.regions {
        let savings = region.endpoint.full_status()?.savings.remove(0);
        println!("{}: {savings:?}", region.name);
        advanced += savings.to_proxies;
    }
    assert_eq!(trial.load.samples().tally().refused, 0);
    assert!(advanced > 200.0, "the pages needed no savings");
    trial.finish()
}
