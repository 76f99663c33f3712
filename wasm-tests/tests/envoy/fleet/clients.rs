//! Heavy clients, in two regions.

use anyhow::Result;
use serde_json::json;
use tidegate_rig::{Ceiling, Load, Trial, is_about, wait_until};

use super::SHORT_EPOCH;

const RATE: f64 = 40.0;
const CEILING: Ceiling = Ceiling {
    rpm: RATE as u64 * 60,
    burst: RATE as u64 * 5,
    epoch: SHORT_EPOCH,
};
const REGIONS: [(&str, usize); 2] = [("east", 1), ("west", 1)];

#[test]
fn visitors_are_served_before_the_clients_of_a_flood() -> Result<()> {
    let config = json!({ "client": { "header": Load::CLIENT } });
    let trial = Trial::start(CEILING, &REGIONS, config)?;
    let [visitors, attackers] = [1_000..2_000, 0..10].map(|it| trial.load.from_clients(it));
    let streams = [
        trial.spread(&visitors, RATE * 0.3),
        trial.spread(&attackers, RATE * 4.0),
    ];
    trial.until_flooded(Trial::BUDGET)?;
    wait_until("status to list the flood's clients", || {
        let status = trial.fleet.regions[0].endpoint.status()?;
        Ok(!status.heavy_in(Trial::BUDGET).is_empty())
    })?;
    // Unsorted, under a quarter of them would be.
    trial.until("visitors are served", |recent| {
        visitors.during(&recent.period).tally().served() > 80.0 && is_about(recent.rate(), RATE)
    })?;
    drop(streams);
    trial.finish()
}
