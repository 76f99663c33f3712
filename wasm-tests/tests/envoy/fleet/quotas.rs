//! Quotas across proxies, regions and deploys.
//!
//! A proxy that is kept from its endpoint by a stall is lenient. So where a test waits for a refusal,
//! each try has a client of its own.

use anyhow::Result;
use serde_json::json;
use tidegate_rig::quotas::{admitted, admitted_at_once};
use tidegate_rig::{Blueprint, Fleet, Load, wait_until};

use super::SHORT_EPOCH;
use crate::stage::artifacts;

const API: &str = "api";

fn start(rate: &str, regions: &[(&str, usize)]) -> Result<Fleet> {
    let quota = json!({ "domains": API, "client": { "header": Load::CLIENT }, "rate": rate });
    let mut blueprint = Blueprint::new(json!({ "quotas": [quota] }), regions);
    blueprint.epoch = SHORT_EPOCH;
    Fleet::start(artifacts(), blueprint)
}

#[test]
fn what_clients_have_spent_is_gone_in_every_region_and_stays_so_through_deploys() -> Result<()> {
    const CLIENTS: usize = 500;
    let mut fleet = start("1/day", &[("east", 1), ("west", 1)])?;
    let east = fleet.regions[0].proxies[0].address();
    assert_eq!(admitted_at_once(east, API, 0..CLIENTS)?, CLIENTS);
    fleet.until_all_know(API, CLIENTS)?;

    let mut untried = 0..CLIENTS;
    for region in [1, 0, 1] {
        fleet.redeploy(region, API, CLIENTS)?;
        let proxy = fleet.regions[region].proxies[0].address();
        wait_until(
            "a new proxy to refuse clients that it has never seen",
            || {
                let clients = Vec::from_iter(untried.by_ref().take(10));
                assert_eq!(clients.len(), 10, "every client was admitted again");
                Ok(admitted_at_once(proxy, API, clients.into_iter())? == 0)
            },
        )?;
    }
    assert_eq!(
        admitted(fleet.regions[1].proxies[0].address(), API, "new", 3)?,
        1
    );
    fleet.check_sound()
}

#[test]
fn one_region_keeps_a_quota_in_its_proxies_while_its_endpoint_is_replaced() -> Result<()> {
    let mut fleet = start("100/day", &[("east", 1)])?;
    let proxy = fleet.regions[0].proxies[0].address();
    assert_eq!(admitted(proxy, API, "alice", 105)?, 100);
    let until_spent = |fleet: &Fleet| {
        wait_until("the endpoint to have all that was spent", || {
            let quotas = fleet.regions[0].endpoint.status()?.quotas;
            Ok(quotas
                .iter()
                .flat_map(|it| &it.top)
                .any(|it| it.spent == 100))
        })
    };
    until_spent(&fleet)?;
    fleet.redeploy(0, API, 1)?;
    until_spent(&fleet)?;
    fleet.check_sound()
}

/// Most of them are held, and more are resumed or refused than one callback could take.
#[test]
fn a_client_that_sends_twice_a_large_burst_at_once_is_served_the_burst() -> Result<()> {
    let fleet = start("1000/week", &[("east", 1), ("west", 0)])?;
    let proxy = &fleet.regions[0].proxies[0];
    let passed = admitted_at_once(proxy.address(), API, std::iter::repeat_n(7, 2_000))?;
    assert!((1_000..=1_500).contains(&passed), "{passed}");
    wait_until("the metrics to count each request once", || {
        let counts = ["admitted", "refused"].map(|it| proxy.total(&format!("quota_{it}.")));
        Ok(counts.map(Result::ok) == [passed, 2_000 - passed].map(|it| Some(it as u64)))
    })?;
    fleet.check_sound()
}
