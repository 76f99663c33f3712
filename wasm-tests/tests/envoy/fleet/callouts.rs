//! One proxy whose callouts fail in every way, one after another.

use std::path::Path;

use anyhow::Result;
use serde_json::json;
use tempfile::TempDir;
use tidegate_deploy::envoy::{Cluster, type_url};
use tidegate_rig::http::{self, Request};
use tidegate_rig::{
    Endpoint, Envoy, GOSSIP_CLUSTER, Launch, Link, Origin, Route, bootstrap, publish, wait_until,
};

use super::SHORT_EPOCH;
use crate::gateway::budget;
use crate::stage::artifacts;

const KEY: &str = "a key for the callout tests, and no others";

/// The values of the `gossip_fallback` gauge.
const PLANNED: u64 = 0;
const ON_STAKE: u64 = 1;
const NEVER_PLANNED: u64 = 2;

fn publish_clusters(file: &Path, clusters: &[Cluster]) -> Result<()> {
    let resource = |cluster: &Cluster| {
        let mut resource = cluster.to_value();
        resource["@type"] = json!(type_url("envoy.config.cluster.v3.Cluster"));
        resource
    };
    Ok(publish(
        file,
        &Vec::from_iter(clusters.iter().map(resource)),
    )?)
}

fn metric(envoy: &Envoy, name: &str) -> Result<u64> {
    let value = envoy.stat(&format!("wasmcustom.tidegate.gossip_{name}.default"))?;
    Ok(value.unwrap_or_default())
}

/// The filter's warnings and errors.
fn complaints(envoy: &Envoy) -> Vec<String> {
    let is_loud = |line: &&str| line.contains("[warning][wasm]") || line.contains("[error][wasm]");
    envoy
        .log()
        .lines()
        .filter(is_loud)
        .map(str::to_owned)
        .collect()
}

/// Watches a fault that has begun, ends it with `mend`, and sees the proxy recover by itself.
fn survive(
    envoy: &Envoy,
    fault: &str,
    fallback: u64,
    earlier: usize,
    mend: impl FnOnce() -> Result<()>,
) -> Result<()> {
    let errors = metric(envoy, "errors")?;
    wait_until(&format!("errors and a fallback: {fault}"), || {
        Ok(metric(envoy, "errors")? >= errors + 3 && metric(envoy, "fallback")? == fallback)
    })?;
    let age = metric(envoy, "age_ms")?;

    let status = |host| http::send(envoy.address(), Request::get("/").header("host", host));
    assert_eq!(status("roomy.example.com")?.status, 200, "{fault}");
    let statuses = [(); 3].map(|()| status("tight.example.com").unwrap().status);
    assert!(
        statuses.contains(&429),
        "{fault}: the budget is not enforced"
    );
    let logged = complaints(envoy).split_off(earlier);
    println!("{fault}: gossip is {age} ms old, and the log says {logged:#?}");
    assert_eq!(logged.len(), 1, "{fault}");

    mend()?;
    wait_until(&format!("recovery: {fault}"), || {
        Ok(metric(envoy, "fallback")? == PLANNED && metric(envoy, "age_ms")? < 1000)
    })?;
    assert!(!envoy.has_trapped(), "{fault}");
    Ok(())
}

#[test]
fn a_failing_callout_is_counted_logged_once_and_recovered_from() -> Result<()> {
    let origin = Origin::start()?;
    let mut endpoint = Endpoint::new(&artifacts().gossip, "eu", KEY)?;
    endpoint.epoch = SHORT_EPOCH;
    endpoint.start()?;
    let whole = Route::To(endpoint.address());
    let link = Link::start(whole)?;

    let folder = TempDir::new()?;
    let clusters = folder.path().join("clusters.json");
    publish_clusters(&clusters, &[])?;
    let config = json!({
        "region": "eu",
        "regions": ["eu"],
        "gossip": { "cluster": GOSSIP_CLUSTER, "expected_proxies": 1 },
        "class": { "trusted": true },
        "budgets": [budget("roomy", 100, json!({ "rpm": 6000 })), budget("tight", 1, json!({}))],
    });
    let mut bootstrap = bootstrap(&artifacts().module, &config, origin.address()).to_value();
    bootstrap["dynamic_resources"]["cds_config"]["path_config_source"]["path"] = json!(clusters);
    let launch = Launch::new(bootstrap.to_string()).env("TIDEGATE_KEY", KEY);
    let envoy = Envoy::start(&artifacts().envoy, &launch)?;

    survive(&envoy, "no such cluster", NEVER_PLANNED, 0, || {
        publish_clusters(&clusters, &[Cluster::new(GOSSIP_CLUSTER, link.address())])
    })?;
    let garbage = Route::To(origin.address());
    for (fault, route) in [
        ("reset", Route::Reset),
        ("timeout", Route::Cut),
        ("garbage", garbage),
    ] {
        let earlier = complaints(&envoy).len();
        link.set(route);
        survive(&envoy, fault, ON_STAKE, earlier, || {
            link.set(whole);
            Ok(())
        })?;
    }

    let page = http::get(envoy.admin(), "/stats/prometheus?filter=tidegate")?;
    for name in ["age_ms", "errors", "fallback"] {
        assert!(
            page.contains(&format!("tidegate_gossip_{name}{{fleet=\"default\"}}")),
            "{page}"
        );
    }
    Ok(())
}
