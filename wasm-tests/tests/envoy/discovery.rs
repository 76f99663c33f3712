//! Live changes through Envoy's extension config discovery.

use std::fs;
use std::path::Path;

use serde_json::{Value, json};
use tidegate_rig::{Published, wait_until};

use crate::gateway::{Client, Gateway, budget};
use crate::stage::artifacts;

/// A proxy whose `shop` budget admitted ten requests to begin with.
struct Discovering {
    gateway: Gateway,
    published: Published,
}

/// Refusals of `probe` tell which edition is serving, at no cost to `shop`.
fn config(edition: &str) -> Value {
    let budgets = [budget("shop", 10, json!({})), budget("probe", 1, json!({}))];
    json!({ "budgets": budgets, "refusal": { "body": edition } })
}

impl Discovering {
    fn start() -> Self {
        let published = Published::new(&artifacts().module, &config("first")).unwrap();
        let gateway = Gateway::with_filters([("ingress", vec![published.filter()])]);
        Self { gateway, published }
    }

    fn shop(&self) -> Client {
        self.gateway.client("ingress", "shop")
    }

    fn switch_to(&self, module: &Path, config: &Value) {
        self.published.replace(module, config).unwrap();
        let probe = self.gateway.client("ingress", "probe");
        let is_new = |_| probe.exhaust().body == config["refusal"]["body"];
        wait_until("the new config on every worker", || Ok((0..10).all(is_new))).unwrap();
    }
}

#[test]
fn an_edit_keeps_counts_and_hands_out_no_fresh_burst() {
    let proxy = Discovering::start();
    assert_eq!(proxy.shop().admitted_of(6), 6);

    let mut edited = config("second");
    let budgets = edited["budgets"].as_array_mut().unwrap();
    budgets[0]["domains"] = json!(["shop.example.com", "store.example.com"]);
    budgets.insert(0, budget("new", 2, json!({})));
    proxy.switch_to(&artifacts().module, &edited);
    assert_eq!(proxy.gateway.client("ingress", "store").admitted_of(10), 4);
    assert_eq!(proxy.gateway.client("ingress", "new").admitted_of(10), 2);

    proxy.switch_to(&artifacts().module, &config("third"));
    assert_eq!(proxy.shop().admitted_of(10), 0);
    proxy.gateway.assert_metric("admitted.best-effort.shop", 10);
}

#[test]
fn a_module_upgrade_keeps_counts_and_hands_out_no_fresh_burst() {
    let proxy = Discovering::start();
    assert_eq!(proxy.shop().admitted_of(6), 6);

    // Envoy knows a module by its hash, so one more custom section makes it start new VMs.
    let module = fs::read(&artifacts().module).unwrap();
    let upgraded = proxy.published.file("upgraded.wasm");
    fs::write(&upgraded, [&module, &b"\x00\x05\x04next"[..]].concat()).unwrap();
    let vms = || {
        proxy
            .gateway
            .envoy
            .stat("wasm.envoy.wasm.runtime.v8.created")
            .unwrap()
    };
    let before = vms();
    proxy.switch_to(&upgraded, &config("second"));
    assert!(vms() > before);
    assert_eq!(proxy.shop().admitted_of(10), 4);
}

#[test]
fn a_rejected_edit_names_its_field_and_leaves_the_old_config_serving() {
    let proxy = Discovering::start();
    let envoy = &proxy.gateway.envoy;
    assert_eq!(proxy.shop().admitted_of(3), 3);

    let mut mistaken = config("mistaken");
    mistaken["budgets"][0]["high_share"] = json!(75);
    proxy
        .published
        .replace(&artifacts().module, &mistaken)
        .unwrap();
    wait_until("the rejection", || {
        let rejections: u64 = envoy.stats("tidegate.update_rejected")?.values().sum();
        Ok(rejections == 1 && envoy.log().contains("budgets[0].high_share"))
    })
    .unwrap();
    assert_eq!(proxy.shop().admitted_of(3), 3);
    assert_eq!(
        proxy.gateway.client("ingress", "probe").exhaust().body,
        "first"
    );

    proxy.switch_to(&artifacts().module, &config("mended"));
    assert_eq!(proxy.shop().admitted_of(10), 4);
    assert!(!envoy.has_trapped());
}
