//! `tidegate simulate fleet`.

mod log;
mod mistakes;
mod replay;
mod spellings;

use serde_json::Value;

use crate::run::{Ran, Scratch, tidegate};

const ALONE: &str = "
class: {trusted: true}
budgets: [{name: shop, domains: [shop.example.com], rpm: 1200}]";
const TWO_REGIONS: &str = "
regions: [eu, us]
gossip: {cluster: gossip, expected_proxies: 1}
class: {trusted: true}
budgets: [{name: shop, domains: [shop.example.com], rpm: 1200}]";
const TWO_BUDGETS: &str = "
class: {trusted: true}
budgets:
  - {name: shop, domains: [shop.example.com], rpm: 1200}
  - {name: api, domains: [api.example.com, '*'], rpm: 600}";

fn simulate(config: &str, traffic: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
    let scratch = Scratch::new();
    let config = scratch.file("tidegate.yaml", config);
    let traffic = scratch.file("traffic.csv", traffic);
    tidegate(
        ["simulate", "fleet", &config, "--traffic", &traffic]
            .iter()
            .chain(flags),
    )
}

#[track_caller]
fn report(config: &str, traffic: impl AsRef<[u8]>, flags: &[&str]) -> Value {
    let json = simulate(config, traffic, &[flags, &["--json"]].concat()).succeeds();
    serde_json::from_str(&json).unwrap()
}
