//! What the rendered resources say, and how they refer to each other.

mod region_from_pod;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use serde_json::{Value, json};

use super::{render, two_regions};
use crate::run::{ROOT, Ran, Scratch, command, tidegate};

pub const EU_WEST: &str = "--region eu-west --image example.com/tidegate:1 \
    --peer eu-west=https://eu.example.com --peer us-east=https://us.example.com";
const HOST: &str = "tidegate-gossip-eu-west.istio-system.svc.cluster.local";

pub struct Resources {
    pub all: Vec<Value>,
    pub warnings: String,
}

impl Resources {
    fn of(config: &Value, flags: &str) -> Self {
        let ran = render("istio", config, flags);
        let warnings = ran.stderr.clone();
        Self {
            all: serde_saphyr::from_multiple(&ran.succeeds()).unwrap(),
            warnings,
        }
    }

    pub fn eu_west(flags: &str) -> Self {
        Self::of(&two_regions(), &format!("{EU_WEST} {flags}"))
    }

    pub fn find(&self, kind: &str) -> Option<&Value> {
        self.all.iter().find(|resource| resource["kind"] == kind)
    }

    #[track_caller]
    pub fn spec(&self, kind: &str) -> &Value {
        &self.find(kind).expect(kind)["spec"]
    }

    pub fn pod(&self) -> &Value {
        &self.spec("StatefulSet")["template"]["spec"]
    }

    /// What the gateway's patch does to its pods.
    fn patch(&self) -> Value {
        let mut patches = self.all.iter().map(|it| &it["data"]["deployment"]);
        let patch: Value =
            serde_saphyr::from_str(patches.find_map(Value::as_str).unwrap()).unwrap();
        patch["spec"]["template"].clone()
    }

    #[track_caller]
    fn warns(&self, text: &str) {
        assert!(self.warnings.contains(text), "{}", self.warnings);
    }
}

#[test]
fn the_plugin_fails_open_runs_last_and_calls_its_own_regions_service() {
    let resources = Resources::eu_west("--selector app=edge");
    assert_eq!(resources.warnings, "");
    let plugin = resources.spec("WasmPlugin");
    assert_eq!(plugin["failStrategy"], "FAIL_OPEN");
    let fail_open = json!({ "name": "TIDEGATE_FAIL_OPEN", "value": "true" });
    assert_eq!(plugin["vmConfig"]["env"][3], fail_open);
    assert_eq!((plugin.get("phase"), plugin.get("priority")), (None, None));
    assert_eq!(plugin["url"], "oci://example.com/tidegate:1");
    assert_eq!(
        plugin["pluginConfig"]["gossip"]["cluster"],
        format!("outbound|7946||{HOST}")
    );

    assert_eq!(
        resources.find("Service").unwrap()["metadata"]["name"],
        "tidegate-gossip-eu-west"
    );
    assert_eq!(resources.spec("Service")["ports"][0]["port"], 7946);
    assert_eq!(resources.spec("DestinationRule")["host"], HOST);
    let annotations = &resources.find("EnvoyFilter").unwrap()["metadata"]["annotations"];
    assert_eq!(
        annotations["envoyfilter.istio.io/referenced-services"],
        format!("istio-system/{HOST}")
    );
}

#[test]
fn one_unprivileged_endpoint_runs_and_calls_only_the_others() {
    let resources = Resources::eu_west("--epoch 2s");
    assert_eq!(resources.spec("StatefulSet")["replicas"], 1);
    assert_eq!(
        resources.spec("StatefulSet")["selector"]["matchLabels"],
        resources.spec("Service")["selector"]
    );
    assert_eq!(resources.pod()["securityContext"]["runAsNonRoot"], true);
    let container = &resources.pod()["containers"][0];
    assert_eq!(container["image"], "example.com/tidegate-gossip:1");
    let args = json!([
        "--region=eu-west",
        "--fleet=default",
        "--epoch=2000ms",
        "--peer=us-east=https://us.example.com:443",
        "--listen=[::]:7946",
        "--admin=127.0.0.1:7947",
        "--metrics=[::]:7948",
    ]);
    assert_eq!(container["args"], args);
}

#[test]
fn other_pods_are_let_in_only_to_the_port_of_the_probes_and_metrics() {
    let resources = Resources::eu_west("--selector app=edge");
    let endpoint = &resources.spec("StatefulSet")["selector"];
    let callers = json!([
        { "podSelector": { "matchLabels": { "app": "edge" } } },
        { "podSelector": endpoint },
    ]);
    let ingress = json!([
        { "from": callers, "ports": [{ "port": 7946 }] },
        { "ports": [{ "port": 7948 }] },
    ]);
    assert_eq!(
        resources.spec("NetworkPolicy"),
        &json!({ "podSelector": endpoint, "policyTypes": ["Ingress"], "ingress": ingress })
    );
    let container = &resources.pod()["containers"][0];
    let port = json!({ "name": "metrics", "containerPort": 7948 });
    assert_eq!(container["ports"][1], port);
    for probe in ["readinessProbe", "livenessProbe"] {
        assert_eq!(container[probe]["httpGet"]["port"], port["name"]);
    }
}

#[test]
fn the_key_is_referenced_all_the_way_to_the_vm_and_never_printed() {
    let resources = Resources::eu_west("--key-secret fleet");
    let reference = |optional| {
        let source = json!({ "name": "fleet", "key": "TIDEGATE_KEY", "optional": optional });
        json!({ "name": "TIDEGATE_KEY", "valueFrom": { "secretKeyRef": source } })
    };
    assert_eq!(resources.pod()["containers"][0]["env"][0], reference(false));
    assert_eq!(
        resources.patch()["spec"]["containers"][0]["env"][1],
        reference(true)
    );
    let inherited = json!({ "name": "TIDEGATE_KEY", "valueFrom": "HOST" });
    assert_eq!(
        resources.spec("WasmPlugin")["vmConfig"]["env"][0],
        inherited
    );

    for target in ["envoy", "istio"] {
        let mut command = command([
            "render",
            target,
            "envoy-config/istio/tidegate.yaml",
            "--region=eu-west",
        ]);
        let ran = Ran::from(command.env("TIDEGATE_KEY", "open sesame").output().unwrap());
        assert!(!ran.stderr.contains("sesame") && !ran.succeeds().contains("sesame"));
    }
}

#[test]
fn a_classic_gateway_is_selected_by_label_and_lets_peers_reach_one_path() {
    let resources = Resources::eu_west("--selector app=edge,tier=1");
    let labels = json!({ "app": "edge", "tier": "1" });
    assert_eq!(
        resources.spec("WasmPlugin")["selector"]["matchLabels"],
        labels
    );
    assert_eq!(
        resources.spec("EnvoyFilter")["workloadSelector"]["labels"],
        labels
    );
    assert_eq!(resources.spec("Gateway")["selector"], labels);
    assert_eq!(
        resources.spec("Gateway")["servers"][0]["tls"]["credentialName"],
        "tidegate-gossip-tls"
    );
    let service = resources.spec("VirtualService");
    assert_eq!(service["hosts"], json!(["eu.example.com"]));
    assert_eq!(
        service["http"][0]["match"][0]["uri"],
        json!({ "exact": "/v1/peer" })
    );
    assert_eq!(service["http"][0]["route"][0]["destination"]["host"], HOST);
}

#[test]
fn a_gateway_api_gateway_is_targeted_by_name_and_gets_an_http_route() {
    let resources = Resources::eu_west("--gateway public");
    let target =
        json!([{ "group": "gateway.networking.k8s.io", "kind": "Gateway", "name": "public" }]);
    assert_eq!(resources.spec("WasmPlugin")["targetRefs"], target);
    assert_eq!(resources.spec("WasmPlugin").get("selector"), None);
    assert_eq!(
        resources.spec("EnvoyFilter"),
        &json!({ "targetRefs": target })
    );
    assert_eq!(
        (resources.find("Gateway"), resources.find("VirtualService")),
        (None, None)
    );
    let route = json!({
        "parentRefs": [{ "name": "public" }],
        "hostnames": ["eu.example.com"],
        "rules": [{
            "matches": [{ "method": "POST", "path": { "type": "Exact", "value": "/v1/peer" } }],
            "backendRefs": [{ "name": "tidegate-gossip-eu-west", "port": 7946 }],
        }],
    });
    assert_eq!(resources.spec("HTTPRoute"), &route);
}

#[test]
fn a_traffic_extension_says_what_the_wasm_plugin_says() {
    let mut wasm = Resources::eu_west("--pull-secret registry")
        .spec("WasmPlugin")
        .clone();
    let selector = wasm.as_object_mut().unwrap().remove("selector");
    let resources = Resources::eu_west("--pull-secret registry --traffic-extension");
    assert_eq!(
        resources.spec("TrafficExtension"),
        &json!({ "selector": selector, "wasm": wasm })
    );
    assert_eq!(resources.find("WasmPlugin"), None);
}

#[test]
fn the_own_address_follows_the_peers_pattern_or_is_asked_for() {
    let with_peer =
        |peer| Resources::of(&two_regions(), &format!("--region eu-west --peer {peer}"));
    let implied = with_peer("us-east=https://gossip.us-east.example.com");
    assert_eq!(
        implied.spec("VirtualService")["hosts"],
        json!(["gossip.eu-west.example.com"])
    );
    implied.warns("if that is wrong");
    for peer in [
        "us-east=https://virginia.example.com",
        "us-east=https://bus-eastern.example.com",
        "us-east=https://us-east.us-east.example.com",
        "eu-west=http://192.0.2.1",
    ] {
        let unknown = with_peer(peer);
        assert_eq!(unknown.find("VirtualService"), None, "{peer}");
        unknown.warns("no route leads to this region's endpoint");
    }
}

#[test]
fn a_budget_that_would_refuse_gossip_is_warned_of() {
    let mut config = two_regions();
    config["budgets"][0]["domains"] = json!(["*.example.com"]);
    Resources::of(&config, EU_WEST).warns("an attack on it would cut off gossip");
    config["budgets"][0]["exempt"] = json!(["/v1/peer"]);
    assert!(!Resources::of(&config, EU_WEST).warnings.contains("gossip"));
}

#[test]
fn so_is_a_quota() {
    let mut config = two_regions();
    config["quotas"] = json!([{ "domains": "*", "rate": "1/s", "client": { "address": true } }]);
    Resources::of(&config, EU_WEST).warns("it could cut off gossip");
}

#[test]
fn a_config_without_regions_gets_no_endpoint_and_a_warning() {
    let config = json!({ "budgets": two_regions()["budgets"] });
    let resources = Resources::of(&config, "");
    assert_eq!(resources.spec("WasmPlugin")["pluginConfig"], config);
    assert_eq!(resources.find("StatefulSet"), None);
    resources.warns("each of the gateway's pods admits the whole budget");
    resources.warns("is a placeholder");
}

#[test]
fn a_config_too_large_for_an_annotation_or_nearly_for_the_api_server_is_warned_of() {
    let warnings = |budgets, host: &str| {
        let mut config = two_regions();
        let budget = |n| json!({ "domains": [format!("{host}-{n}.example.org")], "rpm": 6000 });
        config["budgets"] = (0..budgets).map(budget).collect();
        Resources::of(&config, EU_WEST).warnings
    };
    let large = warnings(6_000, "shop");
    assert!(large.contains("--server-side") && !large.contains("API server"));
    assert!(warnings(14_000, &"x".repeat(50)).contains("API server stores no more than 1536 KiB"));
}

#[test]
fn stock_labels_are_warned_of_and_others_are_added_by_the_patch() {
    for stock in [
        "",
        "--selector app=istio-ingressgateway,istio=ingressgateway",
    ] {
        let resources = Resources::eu_west(stock);
        resources.warns("even in another namespace");
        assert_eq!(resources.patch().get("metadata"), None);
    }
    let own = Resources::eu_west("--selector tidegate=edge");
    assert_eq!(own.warnings, "");
    assert_eq!(
        own.patch()["metadata"]["labels"],
        json!({ "tidegate": "edge" })
    );
}

#[test]
fn the_header_names_a_deployment_only_where_it_is_known() {
    for (flags, deployment) in [
        ("", "istio-ingressgateway"),
        ("--selector app=edge", "GATEWAY_DEPLOYMENT"),
        ("--namespace edge", "GATEWAY_DEPLOYMENT"),
    ] {
        let yaml = render("istio", &two_regions(), &format!("{EU_WEST} {flags}")).succeeds();
        assert!(yaml.contains(&format!("patch deployment {deployment} ")));
    }
}

#[test]
fn the_operators_resources_come_on_request_with_the_shipped_rules() {
    assert_eq!(Resources::eu_west("").find("PodMonitor"), None);
    let flags = "--gateway public --prometheus-operator --monitor-label release=on";
    let resources = Resources::eu_west(flags);
    let rules = include_str!("../../../../envoy-config/monitoring/alerts.yaml");
    let rules: Value = serde_saphyr::from_str(rules).unwrap();
    assert_eq!(resources.spec("PrometheusRule"), &rules);

    let is_the_operators = |it: &&Value| it["apiVersion"] == "monitoring.coreos.com/v1";
    let all = Vec::from_iter(resources.all.iter().filter(is_the_operators));
    assert!(
        all.iter()
            .all(|it| it["metadata"]["labels"]["release"] == "on")
    );
    let selected = all.iter().filter_map(|it| it["spec"].get("selector"));
    let gateway = json!({ "matchLabels": { "gateway.networking.k8s.io/gateway-name": "public" } });
    let endpoint = &resources.spec("StatefulSet")["selector"];
    assert_eq!(Vec::from_iter(selected), [&gateway, endpoint]);
}

#[test]
fn rendered_resources_can_be_checked_and_rendered_again() {
    for kind in ["", "--traffic-extension"] {
        let flags = format!("{EU_WEST} {kind}");
        let first = render("istio", &two_regions(), &flags).succeeds();
        let scratch = Scratch::new();
        let file = scratch.file("resources.yaml", &first);
        tidegate(["check", &file]).succeeds();
        let again = tidegate(
            ["render", "istio", &file]
                .into_iter()
                .chain(flags.split_whitespace()),
        );
        assert_eq!(again.succeeds(), first);
    }
}

#[test]
fn the_example_is_what_its_script_renders() {
    let example = Path::new(ROOT).join("envoy-config/istio");
    let copy = tempfile::tempdir().unwrap();
    for file in ["render.sh", "tidegate.yaml"] {
        fs::copy(example.join(file), copy.path().join(file)).unwrap();
    }
    let regions = ["eu-west", "us-east"];
    regions
        .iter()
        .for_each(|region| fs::create_dir(copy.path().join(region)).unwrap());
    let programs = Path::new(env!("CARGO_BIN_EXE_tidegate")).parent().unwrap();
    let path = format!("{}:{}", programs.display(), env::var("PATH").unwrap());
    let ran = Command::new("bash")
        .arg(copy.path().join("render.sh"))
        .env("PATH", path)
        .output();
    let said = Ran::from(ran.unwrap()).stderr;
    let is_expected = |line: &str| line.starts_with("note: ") || line.contains("stock labels");
    assert!(said.lines().all(is_expected), "{said}");

    for region in regions {
        let read = |root: &Path, file| fs::read_to_string(root.join(region).join(file)).unwrap();
        let stale = "run envoy-config/istio/render.sh with the new tidegate on PATH";
        assert_eq!(
            read(&example, "resources.yaml"),
            read(copy.path(), "resources.yaml"),
            "{stale}"
        );
        let kustomization: Value =
            serde_saphyr::from_str(&read(&example, "kustomization.yaml")).unwrap();
        assert_eq!(kustomization["resources"], json!(["resources.yaml"]));
    }
}

#[test]
fn only_a_config_that_reads_bodies_gets_the_module_that_does() {
    let mut config = two_regions();
    config["budgets"] =
        json!([{"domains": "llm.example.com", "rate": "9000/min", "unit": "tokens"}]);
    let images = |config: &Value, flags: &str| {
        let resources = Resources::of(config, flags);
        json!([
            resources.spec("WasmPlugin")["url"],
            resources.pod()["containers"][0]["image"]
        ])
    };
    let gossip = "example.com/tidegate-gossip:1";
    for flags in [EU_WEST, &EU_WEST.replace("tidegate:1", "tidegate-body:1")] {
        assert_eq!(
            images(&config, flags),
            json!(["oci://example.com/tidegate-body:1", gossip])
        );
    }
    config["usage"] = json!({"header": "x-tokens"});
    assert_eq!(
        images(&config, EU_WEST),
        json!(["oci://example.com/tidegate:1", gossip])
    );
}
