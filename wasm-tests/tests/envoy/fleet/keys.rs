//! Rendered filters with different keys in one proxy.

use anyhow::Result;
use serde_json::json;
use tidegate_deploy::envoy::{CONNECTION_MANAGER, Cluster, Filter};
use tidegate_protocol::status::{NoticeKind, ProblemKind};
use tidegate_rig::{Artifacts, Endpoint, Envoy, Launch, Port, Trial, bootstrap, wait_until};

use super::SHORT_EPOCH;
use crate::stage::artifacts;

#[test]
fn each_filter_has_its_own_key_and_only_the_one_that_is_wrong_reports_it() -> Result<()> {
    let Artifacts {
        envoy,
        module,
        gossip,
    } = artifacts();
    let nowhere = Port::reserve()?;
    let mut proxy = bootstrap(module, &json!({}), nowhere.address()).to_value();
    let (mut endpoints, mut filters) = (Vec::new(), Vec::new());
    for (fleet, key) in [("blue", "blue"), ("green", "green"), ("stale", "blue")] {
        let mut endpoint = Endpoint::new(gossip, "eu", &fleet.repeat(8))?;
        (endpoint.fleet, endpoint.epoch) = (fleet.into(), SHORT_EPOCH);
        endpoint.start()?;
        let config = json!({
            "fleet": fleet, "regions": ["eu"], "gossip": { "cluster": fleet, "expected_proxies": 1 },
            "budgets": [{ "domains": Trial::DOMAIN, "rpm": 600 }],
        });
        let mut filter = Filter::new(module, &config);
        filter.environment = [("TIDEGATE_KEY".into(), key.repeat(8))].into();
        filters.push(filter.to_value());
        let clusters = proxy["static_resources"]["clusters"].as_array_mut();
        (clusters.unwrap()).push(Cluster::new(fleet, endpoint.address()).to_value());
        endpoints.push(endpoint);
    }
    let chain = proxy.pointer_mut(CONNECTION_MANAGER).unwrap()["http_filters"].as_array_mut();
    chain.unwrap().splice(..1, filters);
    let proxy = Envoy::start(envoy, &Launch::new(proxy.to_string()))?;

    let gauge = |name: &str| proxy.stat(&format!("wasmcustom.tidegate.gossip_{name}"));
    for (name, value) in [
        ("fallback.blue", 0),
        ("fallback.green", 0),
        ("http_error.green", 0),
        ("http_error.stale", 401),
    ] {
        wait_until(name, || Ok(gauge(name)? == Some(value)))?;
    }
    wait_until("the notice", || {
        let status = endpoints[2].status()?;
        let mut problems = status.problems.iter();
        assert!(problems.all(|it| it.kind == ProblemKind::NoProxies));
        Ok((status.notices.iter()).any(|it| it.kind == NoticeKind::UnverifiedCaller))
    })
}
