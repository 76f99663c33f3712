//! Configs that are rolled back, corrected, half rolled out, or not the only one on their endpoint.

use std::time::Instant;

use anyhow::Result;
use serde_json::{Value, json};
use tidegate_protocol::Class::BestEffort;
use tidegate_protocol::status::ProblemKind;
use tidegate_rig::http::{self, Request};
use tidegate_rig::{Ceiling, Load, wait_until};

use super::trial::{DOMAIN, SHORT_EPOCH, Trial};
use crate::listed::Listed;
use crate::published::Published;
use crate::stage::{alone, artifacts, in_company};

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
    trial.fleet.add_proxies_with(&[0], install)?;
    Ok(listed)
}

/// Adds so many proxies that get `config` by extension config discovery.
fn add_published(trial: &mut Trial, proxies: usize, config: &Value) -> Result<Published> {
    let published = Published::new(&artifacts().module, config);
    let install = |bootstrap: &mut Value| published.install(bootstrap);
    trial.fleet.add_proxies_with(&vec![0; proxies], install)?;
    Ok(published)
}

#[test]
fn a_rollback_by_listener_update_takes_effect_within_three_epochs() -> Result<()> {
    let _turn = alone();
    let epoch = SHORT_EPOCH * 2;
    let mut trial = Trial::start(Ceiling { epoch, ..CEILING }, &[("eu", 0)])?;
    let sound = trial.fleet.config().clone();
    let typo = edited(&trial, "/budgets/0/rpm", json!(60));
    let mut listed = add_listed(&mut trial, &sound)?;
    trial.fleet.wait_until_whole()?;
    let region = &trial.fleet.regions[0];
    let fingerprint = || anyhow::Ok(region.endpoint.status()?.proxies[0].config.clone());
    let first = fingerprint()?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until_rate("6000 rpm are admitted", BUDGET)?;

    drop(flood);
    listed.update(&region.proxies[0], &typo)?;
    let flood = trial.stream(0, 0, BestEffort, FLOOD);
    trial.until("the typo refuses nearly all", |it| it.rate() < 3.0)?;
    assert_ne!(fingerprint()?, first);

    drop(flood);
    listed.update(&region.proxies[0], &sound)?;
    let (rolled_back, flood) = (Instant::now(), trial.stream(0, 0, BestEffort, FLOOD));
    trial.within(3, rolled_back, "status shows the first config", || {
        Ok(fingerprint()? == first)
    })?;
    trial.until_rate("6000 rpm are admitted again", BUDGET)?;
    let rate = trial.run_calmly(3)?.rate();
    println!("after the rollback: {rate:.1} a second, of {BUDGET}");
    assert!(rate > 0.95 * BUDGET);
    assert_eq!(region.endpoint.status()?.problems, []);
    drop(flood);
    trial.finish()
}

#[test]
fn a_listener_update_that_corrects_only_the_cluster_lets_the_proxy_join() -> Result<()> {
    let _turn = in_company();
    let mut trial = Trial::start_with(CEILING, &[("eu", 0)], &json!({ "expected_proxies": 4 }))?;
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
    let _turn = in_company();
    let mut trial = Trial::start(CEILING, &[("eu", 0)])?;
    let mut typo = trial.fleet.config().clone();
    typo["fleet"] = json!("defualt");
    let budgets = typo["budgets"].as_array_mut().unwrap();
    budgets.push(json!({ "name": "api", "domains": API, "rpm": 400 }));
    let published = add_published(&mut trial, 1, &typo)?;
    let proxy = &trial.fleet.regions[0].proxies[0];
    let until = |name: &str, value| {
        let stat = format!("wasmcustom.tidegate.{name}");
        wait_until(&format!("{name} to be {value}"), || {
            Ok(proxy.stat(&stat)? == Some(value))
        })
    };
    for host in [DOMAIN, API] {
        http::send(proxy.address(), Request::get("/").header("host", host))?;
    }
    until("gossip_fallback.defualt", 2)?;
    until("limit_rpm.high.api", 300)?;
    until("limit_rpm.high.shop", 4_500)?;

    published.replace(&artifacts().module, trial.fleet.config());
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
    let _turn = in_company();
    let mut trial = Trial::start(CEILING, &[("eu", 3)])?;
    let budget =
        json!({ "name": "api", "domains": API, "rpm": CEILING.rpm, "burst": CEILING.burst });
    let config = edited(&trial, "/budgets/0", budget);
    let _api = add_published(&mut trial, 1, &config)?;
    trial.fleet.wait_until_whole()?;

    trial.load = Load::new(API);
    let flood = trial.stream(0, 3, BestEffort, FLOOD);
    trial.until_rate("the API's one proxy admits its budget", BUDGET)?;
    let rate = trial.run_calmly(6)?.rate();
    println!("the API gets {rate:.1} a second, of {BUDGET}");
    assert!(rate > 0.95 * BUDGET);
    assert_eq!(trial.fleet.regions[0].endpoint.status()?.problems, []);
    drop(flood);
    trial.finish()
}

#[test]
fn a_rename_that_reaches_half_of_the_proxies_does_not_give_the_budget_out_twice() -> Result<()> {
    let _turn = in_company();
    let mut trial = Trial::start(CEILING, &[("eu", 0)])?;
    let [before, after] = [vec![DOMAIN], vec!["www.example.com", DOMAIN]].map(|domains| {
        let unnamed = json!({ "domains": domains, "rpm": CEILING.rpm, "burst": CEILING.burst });
        edited(&trial, "/budgets/0", unnamed)
    });
    let first_half = add_published(&mut trial, 2, &before)?;
    let _second_half = add_published(&mut trial, 2, &before)?;
    trial.fleet.wait_until_whole()?;
    let floods = [0, 1, 2, 3].map(|proxy| trial.stream(0, proxy, BestEffort, 0.6 * BUDGET));
    trial.until_rate("four proxies admit the budget", BUDGET)?;

    first_half.replace(&artifacts().module, &after);
    trial.problem(0, ProblemKind::ConfigDisagreement, "under another name")?;
    trial.until_rate("half renamed, they admit the budget", BUDGET)?;
    let rate = trial.run_calmly(12)?.rate();
    println!("half renamed: {rate:.1} a second, of {BUDGET}");
    assert!((0.9..1.1).contains(&(rate / BUDGET)));

    drop(floods);
    // A proxy that gets a budget under a new name gets its part of the burst once more.
    trial.ceiling.burst += CEILING.burst / 2;
    trial.finish()
}
