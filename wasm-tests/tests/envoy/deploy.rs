//! What users deploy: the example bootstraps here; the images, Istio's resources and the rendered
//! bootstrap below.

mod images;
mod istio;
mod protocols;

use std::fs;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use serde_json::Value;
use tidegate_deploy::envoy::stats_config;
use tidegate_protocol::Class;
use tidegate_rig::http::{self, Reply, Request};
use tidegate_rig::{Endpoint, Envoy, Launch, Load, Origin, wait_until};

use crate::stage::artifacts;

const KEY: &str = "0123456789abcdef0123456789abcdef";
const DOMAIN: &str = "shop.example.com";

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

/// An example's own text, but with this module and on free ports.
fn example(name: &str, module: &Path, origin: &Origin) -> String {
    let text = fs::read_to_string(in_checkout("envoy-config").join(name)).unwrap();
    let parsed: Value = serde_saphyr::from_str(&text).unwrap();
    assert_eq!(parsed["stats_config"], stats_config(), "{name}");
    let text = replace(&text, "dist/tidegate.wasm", &format!("{module:?}"));
    let ports = [(9901, 0), (10000, 0), (8080, origin.address().port())];
    ports
        .iter()
        .fold(text, |text, &(old, new)| move_port(&text, old, new))
}

fn move_port(text: &str, old: u16, new: u16) -> String {
    replace(
        text,
        &format!("port_value: {old}}}"),
        &format!("port_value: {new} }}"),
    )
}

#[track_caller]
fn replace(text: &str, old: &str, new: &str) -> String {
    assert!(text.contains(old), "the example no longer holds {old}");
    text.replace(old, new)
}

fn request(proxy: SocketAddr) -> Reply {
    http::send(proxy, Request::get("/").header("host", DOMAIN)).unwrap()
}

#[track_caller]
fn assert_single_proxy_limits(module: &Path) {
    let origin = Origin::start().unwrap();
    let launch = Launch::new(example("single-proxy.yaml", module, &origin));
    let envoy = Envoy::start(&artifacts().envoy, &launch).unwrap();
    assert_eq!(request(envoy.address()).status, 200);
    let unlimited = Request::get("/").header("host", "127.0.0.1");
    assert_eq!(http::send(envoy.address(), unlimited).unwrap().status, 404);
    assert!((0..20).any(|_| request(envoy.address()).status == 429));
}

/// The sum of the series in Envoy's Prometheus page that begin with `start`, if there are any.
fn exported(envoy: &Envoy, start: &str) -> Option<u64> {
    let page = http::get(envoy.admin(), "/stats/prometheus?usedonly").unwrap();
    let series = page.lines().filter(|line| line.starts_with(start));
    let values = series.map(|line| line.rsplit(' ').next().unwrap().parse::<u64>().unwrap());
    values.reduce(|sum, value| sum + value)
}

/// Floods one of two regions, until it has borrowed most of the other's stake and still refuses.
fn assert_a_flood_borrows(envoy: &Envoy, rpm: u32) {
    let load = Load::new(DOMAIN);
    let _flood = load.stream(envoy.address(), Class::High, f64::from(rpm) / 60.0 * 4.0);
    let limit = || exported(envoy, r#"tidegate_limit_rpm{budget="shop",class="#);
    wait_until("a loan", || Ok(limit() > Some(u64::from(rpm) * 3 / 4))).unwrap();
    wait_until("a refusal", || Ok(load.samples().tally().refused > 0)).unwrap();
    assert_eq!(load.samples().tally().failed, 0);
}

#[test]
fn the_single_proxy_example_serves_and_then_refuses() {
    assert_single_proxy_limits(&artifacts().module);
}

#[test]
fn the_multi_region_example_shares_its_budget_and_lets_no_client_choose_its_class() {
    let origin = Origin::start().unwrap();
    let regions = ["eu-west", "us-east"];
    let mut endpoints =
        regions.map(|region| Endpoint::new(&artifacts().gossip, region, KEY).unwrap());
    let addresses = endpoints.each_ref().map(Endpoint::address);
    let text = example("multi-region.yaml", &artifacts().module, &origin);
    let [eu_west, _us_east] = [(0, 1), (1, 0)].map(|(own, other)| {
        endpoints[own].peers = vec![(regions[other].into(), addresses[other])];
        endpoints[own].start().unwrap();
        let launch = Launch::new(move_port(&text, 7946, addresses[own].port()));
        let launch = launch
            .env("TIDEGATE_KEY", KEY)
            .env("TIDEGATE_REGION", regions[own]);
        Envoy::start(&artifacts().envoy, &launch).unwrap()
    });

    assert_a_flood_borrows(&eu_west, 1200);
    let logged = r#""budget":"shop","class":"best-effort","decision":"refused""#;
    wait_until("the access log", || Ok(eu_west.log().contains(logged))).unwrap();
    let high = exported(&eu_west, r#"tidegate_admitted{budget="shop",class="high"}"#);
    assert_eq!(high.unwrap_or(0), 0);
}
