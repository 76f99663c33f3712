//! Heavy clients and quotas, in two regions.

use anyhow::Result;
use serde_json::json;
use tidegate_rig::http::{self, Request};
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

#[test]
fn what_a_client_spends_of_its_quota_in_one_region_is_gone_in_the_other() -> Result<()> {
    const QUOTA: usize = 20;
    let config = json!({
        "client": { "header": Load::CLIENT },
        "quotas": [{ "domains": "api", "rate": format!("{QUOTA}/day") }],
    });
    let trial = Trial::start(CEILING, &REGIONS, config)?;
    let admitted = |region: usize, client: u32, requests: usize| {
        let proxy = trial.fleet.regions[region].proxies[0].address();
        let request = || Request::get("/").header("host", "api");
        let send = |_| http::send(proxy, request().header(Load::CLIENT, client)).unwrap();
        (0..requests)
            .map(send)
            .filter(|it| it.status == 200)
            .count()
    };
    // A stall can lose the news of one client, so each try has another.
    let mut client = 0;
    wait_until("the west to refuse a client that it has never seen", || {
        client += 1;
        assert_eq!(admitted(0, client, QUOTA + 5), QUOTA);
        trial.run(6)?;
        Ok(admitted(1, client, 5) == 0)
    })?;
    assert_eq!(admitted(1, 0, QUOTA + 5), QUOTA);
    trial.fleet.check_sound()
}
