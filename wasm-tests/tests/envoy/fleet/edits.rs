//! Configs that are rolled back, corrected, half rolled out, or not the only one on their endpoint.

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_protocol::Class::BestEffort;
use tidegate_protocol::status::ProblemKind;
use tidegate_rig::http::{self, Request};
use tidegate_rig::{Ceiling, Load, Published, Trial, wait_for, wait_until};

use super::{SHORT_EPOCH, problem, until_no_problem};
use crate::listed::Listed;
use crate::stage::artifacts;

const CEILING: Ceiling = Ceiling {
    rpm: 6_000,
    burst: 100,
    epoch: SHORT_EPOCH,
};
const BUDGET: f64 = 100.0;
const FLOOD: f64 = 160.0;

/// The trial's config, with another value at `pointer`.
fn edited(trial: &Trial, pointer: &str, value: Value) -> Value {
    let mut config = trial.fleet.config().clone();
    *config.pointer_mut(pointer).unwrap() = value;
    config
}

/// Adds a proxy that gets `config` by listener discovery.
fn add_listed(trial: &mut Trial, config: &Value) -> Result<Listed> {
    let mut listed = Listed::new();
    let install = |bootstrap: &mut Value| listed.install(bootstrap, config);
    trial.fleet.add_proxies(&[0], install)?;
    Ok(listed)
}

/// Adds a proxy that gets `config` by extension config discovery.
fn add_published(trial: &mut Trial, config: &Value) -> Result<Published> {
    let published = Published::new(&artifacts().module, config)?;
    let install = |bootstrap: &mut Value| published.install(bootstrap);
    trial.fleet.add_proxies(&[0], install)?;
    Ok(published)
}

#[test]
fn a_rollback_by_listener_update_takes_effect() -> Result<()> {
    let mut trial = Trial::start(CEILING, &[("eu", 0)], json!({}))?;
    let sound = trial.fleet.config().clone();
    let typo = edited(&trial, "/budgets/0/rpm", json!(60));
    let mut listed = add_listed(&mut trial, &sound)?;
    trial.fleet.wait_until_whole()?;
    let region = &trial.fleet.regions[0];
    let fingerprint = || {
        wait_for("the proxy to be listed", || {
            Ok(region.endpoint.status()?.proxies.pop().map(|it| it.config))
        })
    };
    let first = fingerprint()?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("6000 rpm are admitted", BUDGET)?;

    drop(flood);
    listed.update(&region.proxies[0], &typo)?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until("the typo refuses nearly all", |it| it.rate() < 3.0)?;
    wait_until("status to show it", || Ok(fingerprint()? != first))?;

    drop(flood);
    listed.update(&region.proxies[0], &sound)?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    wait_until("status to show the first", || Ok(fingerprint()? == first))?;
    trial.until_rate("6000 rpm are admitted again", BUDGET)?;
    until_no_problem(region)?;
    drop(flood);
    trial.finish()
}

#[test]
fn a_listener_update_that_corrects_only_the_cluster_lets_the_proxy_join() -> Result<()> {
    let config = json!({ "gossip": { "expected_proxies": 4 } });
    let mut trial = Trial::start(CEILING, &[("eu", 0)], config)?;
    let typo = edited(&trial, "/gossip/cluster", json!("tidegate_gosip"));
    let mut listed = add_listed(&mut trial, &typo)?;
    let proxy = &trial.fleet.regions[0].proxies[0];
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("on its own, it admits a quarter", BUDGET / 4.0)?;
    assert!(proxy.log().contains("no cluster named \"tidegate_gosip\""));

    drop(flood);
    listed.update(proxy, trial.fleet.config())?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.fleet.wait_until_whole()?;
    trial.until_rate("corrected, it admits the budget", BUDGET)?;
    wait_until("its metrics to say that it has a plan", || {
        Ok(proxy.stat("wasmcustom.tidegate.gossip_fallback.default")? == Some(0))
    })?;
    drop(flood);
    trial.finish()
}

#[test]
fn the_gauges_of_a_corrected_fleet_and_a_dropped_budget_go_to_rest() -> Result<()> {
    const API: &str = "api.example.com";
    let mut trial = Trial::start(CEILING, &[("eu", 0)], json!({}))?;
    let mut typo = trial.fleet.config().clone();
    typo["fleet"] = json!("defualt");
    let budgets = typo["budgets"].as_array_mut().unwrap();
    budgets.push(json!({ "name": "api", "domains": API, "rpm": 400 }));
    let published = add_published(&mut trial, &typo)?;
    let proxy = &trial.fleet.regions[0].proxies[0];
    let until = |name: &str, value| {
        let stat = format!("wasmcustom.tidegate.{name}");
        wait_until(&format!("{name} to be {value}"), || {
            Ok(proxy.stat(&stat)? == Some(value))
        })
    };
    for host in [Trial::DOMAIN, API] {
        http::send(proxy.address(), Request::get("/").header("host", host))?;
    }
    until("gossip_fallback.defualt", 2)?;
    until("limit_rpm.high.api", 300)?;
    until("limit_rpm.high.shop", 4_500)?;

    published.replace(&artifacts().module, trial.fleet.config())?;
    trial.fleet.wait_until_whole()?;
    for name in [
        "gossip_fallback.defualt",
        "gossip_age_ms.defualt",
        "limit_rpm.high.api",
    ] {
        until(name, 0)?;
    }
    until("limit_rpm.high.shop", 4_500)
}

#[test]
fn a_budget_is_divided_among_the_proxies_whose_plugin_has_it() -> Result<()> {
    const API: &str = "api.example.com";
    let mut trial = Trial::start(CEILING, &[("eu", 2)], json!({}))?;
    let budget =
        json!({ "name": "api", "domains": API, "rpm": CEILING.rpm, "burst": CEILING.burst });
    let config = edited(&trial, "/budgets/0", budget);
    let _api = add_published(&mut trial, &config)?;
    trial.fleet.wait_until_whole()?;

    trial.load = Load::new(API);
    let flood = trial.stream(0, 2, BestEffort, FLOOD);
    trial.until_rate("the API's one proxy admits its budget", BUDGET)?;
    until_no_problem(&trial.fleet.regions[0])?;
    drop(flood);
    trial.finish()
}

#[test]
fn a_rename_that_reaches_half_of_the_proxies_does_not_give_the_budget_out_twice() -> Result<()> {
    let mut trial = Trial::start(CEILING, &[("eu", 0)], json!({}))?;
    let [before, after] =
        [vec![Trial::DOMAIN], vec!["www.example.com", Trial::DOMAIN]].map(|domains| {
            let unnamed = json!({ "domains": domains, "rpm": CEILING.rpm, "burst": CEILING.burst });
            edited(&trial, "/budgets/0", unnamed)
        });
    let first_half = add_published(&mut trial, &before)?;
    let _second_half = add_published(&mut trial, &before)?;
    trial.fleet.wait_until_whole()?;
    let floods = [0, 1].map(|proxy| trial.stream(0, proxy, BestEffort, 1.1 * BUDGET));
    trial.until_rate("two proxies admit the budget", BUDGET)?;

    first_half.replace(&artifacts().module, &after)?;
    let eu = &trial.fleet.regions[0];
    problem(eu, ProblemKind::ConfigDisagreement, "under another name")?;
    trial.until_rate("half renamed, they admit the budget", BUDGET)?;
    // Twice the budget for so long would break promise 1.
    trial.run(6)?;

    drop(floods);
    // A proxy that gets a budget under a new name gets its part of the burst once more.
    trial.ceiling.burst += CEILING.burst / 2;
    trial.finish()
}
