//! The released module and endpoint beside today's. `make test-compat` builds them and runs this.

use anyhow::Result;
use tidegate_rig::{Ceiling, upgrade_and_roll_back};

use super::SHORT_EPOCH;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 60,
    epoch: SHORT_EPOCH,
};

#[test]
#[ignore = "needs the released build"]
fn a_flooded_fleet_keeps_its_budget_as_it_is_upgraded_and_rolled_back() -> Result<()> {
    let mut trial = upgrade_and_roll_back(CEILING, 10)?;
    // A module of another wire version starts with its proxy's part of the burst.
    trial.ceiling.burst += 2 * CEILING.burst;
    trial.finish()
}
