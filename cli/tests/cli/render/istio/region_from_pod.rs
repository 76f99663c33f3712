//! One plugin for every region.

use serde_json::{Value, json};
use tidegate_filter::{Environment, Plugin};

use super::{EU_WEST, HOST, Resources, two_regions};

#[test]
fn with_the_region_from_the_pod_every_region_has_the_same_plugin() {
    let of = |region| {
        Resources::of(
            &two_regions(),
            &format!("--region {region} --region-from-pod"),
        )
    };
    let eu = of("eu-west");
    assert_eq!(eu.find("WasmPlugin"), of("us-east").find("WasmPlugin"));
    let has = |list: &Value, entry| list.as_array().unwrap().contains(&entry);
    let given = json!({ "name": "TIDEGATE_REGION", "value": "eu-west" });
    assert!(has(&eu.patch()["spec"]["containers"][0]["env"], given));
    let inherited = json!({ "name": "TIDEGATE_REGION", "valueFrom": "HOST" });
    assert!(has(&eu.spec("WasmPlugin")["vmConfig"]["env"], inherited));
}

#[test]
fn two_fleets_with_the_region_from_the_pod_share_a_patch_and_call_their_own_endpoints() {
    let fleets = ["default", "blue"].map(|fleet| {
        let mut config = two_regions();
        config["fleet"] = json!(fleet);
        Resources::of(&config, &format!("{EU_WEST} --region-from-pod"))
    });
    assert_eq!(fleets[0].patch(), fleets[1].patch());
    let called = fleets.each_ref().map(|fleet| {
        let config = fleet.spec("WasmPlugin")["pluginConfig"].to_string();
        let environment = Environment {
            regions: &[Some("eu-west")],
            ..Environment::default()
        };
        let plugin = Plugin::new(config.as_bytes(), environment).unwrap();
        plugin.cluster().unwrap().to_owned()
    });
    let blue = HOST.replace("tidegate", "tidegate-blue");
    assert_eq!(
        called,
        [HOST, &blue].map(|host| format!("outbound|7946||{host}"))
    );
    // Up to Envoy 1.37, every plugin runs with the variables of the first.
    let variables = |fleet: &Resources| fleet.spec("WasmPlugin")["vmConfig"].clone();
    assert_eq!(variables(&fleets[1]), variables(&Resources::eu_west("")));
}
