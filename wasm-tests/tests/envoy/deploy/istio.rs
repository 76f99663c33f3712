//! The rendered example, run as nearly as can be without a cluster.
//!
//! Each step that Kubernetes or Istio would take is taken here from the resources alone, so the
//! test fails if they do not name one another correctly.

use std::fs;
use std::net::SocketAddr;
use std::process::Command;

use serde_json::{Value, json};
use tempfile::TempDir;
use tidegate_deploy::envoy::{CONNECTION_MANAGER, Cluster, type_url};
use tidegate_protocol::status::Status;
use tidegate_rig::{Envoy, Launch, Origin, Port, Process, bootstrap, http, wait_until};

use super::{KEY, assert_a_flood_borrows, exported, in_checkout, request};
use crate::stage::artifacts;

const WASM: &str = "envoy.extensions.filters.http.wasm.v3.Wasm";
const FALLBACK: &str = r#"tidegate_gossip_fallback{fleet="default"}"#;
const POD: &str = "istio-ingressgateway-6b9c5d7f8-x2x4q";

/// One region's cluster, after `kubectl apply -k`.
struct Applied {
    resources: Vec<Value>,
    listen: Port,
    admin: Port,
    metrics: Port,
    folder: TempDir,
}

impl Applied {
    fn new(region: &str) -> Self {
        let file = in_checkout(&format!("envoy-config/istio/{region}/resources.yaml"));
        Self {
            resources: serde_saphyr::from_multiple(&fs::read_to_string(file).unwrap()).unwrap(),
            listen: Port::reserve().unwrap(),
            admin: Port::reserve().unwrap(),
            metrics: Port::reserve().unwrap(),
            folder: TempDir::new().unwrap(),
        }
    }

    fn object(&self, kind: &str) -> &Value {
        self.resources
            .iter()
            .find(|it| it["kind"] == kind)
            .expect(kind)
    }

    fn config_map(&self, name: &str, entry: &str) -> Value {
        let map = self
            .resources
            .iter()
            .find(|it| it["metadata"]["name"] == name)
            .expect(name);
        serde_saphyr::from_str(text(&map["data"][entry])).unwrap()
    }

    /// The StatefulSet's container, with loopback for every address.
    fn start_endpoint(&self, peer: SocketAddr) -> Process {
        let container = &self.object("StatefulSet")["spec"]["template"]["spec"]["containers"][0];
        let args =
            list(&container["args"])
                .map(text)
                .map(|arg| match arg.rsplit_once('=').unwrap() {
                    (flag @ "--listen", _) => format!("{flag}={}", self.listen.address()),
                    (flag @ "--metrics", _) => format!("{flag}={}", self.metrics.address()),
                    (flag @ "--admin", _) => format!("{flag}={}", self.admin.address()),
                    (flag, _) if flag.starts_with("--peer=") => format!("{flag}=http://{peer}"),
                    _ => arg.to_owned(),
                });
        let mut command = Command::new(&artifacts().gossip);
        command
            .args(args)
            .env_clear()
            .envs(secret_variables(container));
        let process = Process::start("the endpoint", |_| Ok(command)).unwrap();
        let probe = text(&container["readinessProbe"]["httpGet"]["path"]);
        process
            .wait_ready(|| http::get(self.metrics.address(), probe))
            .unwrap();
        process
    }

    /// The patched gateway, on a node that has no locality.
    fn gateway(&self, origin: &Origin) -> Launch {
        let pod = &self.config_map("tidegate-gateway", "deployment")["spec"]["template"]["spec"];
        let service = self.object("Service");
        let [name, namespace] =
            ["name", "namespace"].map(|field| text(&service["metadata"][field]));
        let port = &service["spec"]["ports"][0]["port"];
        let cluster = format!("outbound|{port}||{name}.{namespace}.svc.cluster.local");

        let mut plain = bootstrap(&artifacts().module, &Value::Null, origin.address());
        plain.gossip = Some(Cluster::new(cluster, self.listen.address()));
        let mut config = plain.to_value();
        config["node"] = json!({
            "id": format!("router~10.0.0.7~{POD}.{namespace}~{namespace}.svc.cluster.local"),
            "cluster": format!("istio-ingressgateway.{namespace}"),
            "locality": {},
            "metadata": { "NAME": POD, "NAMESPACE": namespace, "LABELS": { "istio": "ingressgateway" } },
        });
        config["stats_config"] = self.stats_config(pod);
        config.pointer_mut(CONNECTION_MANAGER).unwrap()["http_filters"][0] =
            self.discovered_filter();

        let mut launch = Launch::new(config.to_string()).env("POD_NAME", POD);
        launch.env.extend(secret_variables(&pod["containers"][0]));
        launch
    }

    /// Istio's own settings, with the tags of the file that the patch mounts and names.
    fn stats_config(&self, pod: &Value) -> Value {
        let container = &pod["containers"][0];
        let variable = list(&container["env"]).find(|it| it["name"] == "ISTIO_BOOTSTRAP_OVERRIDE");
        let (folder, file) = text(&variable.unwrap()["value"]).rsplit_once('/').unwrap();
        assert_eq!(container["volumeMounts"][0]["mountPath"], folder);
        let overlay = self.config_map(text(&pod["volumes"][0]["configMap"]["name"]), file);
        let kept = ["listener_manager", "server", "wasm"].map(|prefix| json!({ "prefix": prefix }));
        json!({
            "use_all_default_tags": false,
            "stats_matcher": { "inclusion_list": { "patterns": kept } },
            "stats_tags": overlay["stats_config"]["stats_tags"],
        })
    }

    /// The WasmPlugin as istiod translates it and its agent passes it on: no `vm_id`, no `root_id`.
    fn discovered_filter(&self) -> Value {
        let plugin = self.object("WasmPlugin");
        let (metadata, spec) = (&plugin["metadata"], &plugin["spec"]);
        let name = format!(
            "{}.{}~istio-translated-wasmplugin",
            text(&metadata["namespace"]),
            text(&metadata["name"])
        );
        let resource_name = format!("extensions.istio.io/trafficextension/{name}");
        let inherited = list(&spec["vmConfig"]["env"]).filter(|it| it["valueFrom"] == "HOST");
        let inherited: Vec<_> = inherited.map(|it| &it["name"]).collect();
        let resource = json!({
            "@type": type_url("envoy.config.core.v3.TypedExtensionConfig"),
            "name": resource_name,
            "typed_config": { "@type": type_url(WASM), "config": {
                "name": name,
                "failure_policy": spec["failStrategy"],
                "vm_config": {
                    "runtime": "envoy.wasm.runtime.v8",
                    "code": { "local": { "filename": artifacts().module } },
                    "environment_variables": { "host_env_keys": inherited },
                },
                "configuration": {
                    "@type": type_url("google.protobuf.StringValue"),
                    "value": through_float64(&spec["pluginConfig"]).to_string(),
                },
            } },
        });
        let file = self.folder.path().join("extension.json");
        fs::write(&file, json!({ "resources": [resource] }).to_string()).unwrap();
        json!({ "name": resource_name, "config_discovery": {
            "config_source": { "path_config_source": { "path": file } },
            "type_urls": [type_url(WASM), type_url("envoy.extensions.filters.http.rbac.v3.RBAC")],
        } })
    }

    fn status(&self) -> Status {
        serde_json::from_str(&http::get(self.admin.address(), "/v1/status").unwrap()).unwrap()
    }
}

/// What a container gets from the Secret that the docs have the operator create.
fn secret_variables(container: &Value) -> impl Iterator<Item = (String, String)> {
    let stored = |variable: &&Value| {
        let source = &variable["valueFrom"]["secretKeyRef"];
        source["name"] == "tidegate" && source["key"] == "TIDEGATE_KEY"
    };
    // A Secret made from a file keeps the file's last newline.
    list(&container["env"])
        .filter(stored)
        .map(|it| (text(&it["name"]).into(), format!("{KEY}\n")))
}

fn through_float64(value: &Value) -> Value {
    match value {
        Value::Number(number) => json!(number.as_f64()),
        Value::Array(items) => items.iter().map(through_float64).collect(),
        Value::Object(fields) => fields
            .iter()
            .map(|(key, it)| (key.clone(), through_float64(it)))
            .collect(),
        other => other.clone(),
    }
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

#[track_caller]
fn list(value: &Value) -> impl Iterator<Item = &Value> {
    value.as_array().unwrap().iter()
}

#[test]
fn the_two_region_example_shares_its_budget_when_delivered_as_istio_does() {
    let origin = Origin::start().unwrap();
    let [eu_west, us_east] = ["eu-west", "us-east"].map(Applied::new);
    let _endpoints = [
        eu_west.start_endpoint(us_east.listen.address()),
        us_east.start_endpoint(eu_west.listen.address()),
    ];
    let [attacked, _quiet] = [&eu_west, &us_east]
        .map(|region| Envoy::start(&artifacts().envoy, &region.gateway(&origin)).unwrap());

    wait_until("a plan", || Ok(exported(&attacked, FALLBACK) == Some(0))).unwrap();
    assert_a_flood_borrows(&attacked, 10_000);
    let status = json!(eu_west.status()).to_string();
    assert!(status.contains(POD), "{status}");
}

/// Were the config refused, Envoy would answer every request with 500, `FAIL_OPEN` or not.
#[test]
fn a_gateway_that_has_no_key_yet_serves_and_says_so() {
    let (origin, region) = (Origin::start().unwrap(), Applied::new("eu-west"));
    let mut launch = region.gateway(&origin);
    launch.env.retain(|(name, _)| name != "TIDEGATE_KEY");
    let envoy = Envoy::start(&artifacts().envoy, &launch).unwrap();

    assert_eq!(request(envoy.address()).status, 200);
    wait_until("the alert's metric", || {
        Ok(exported(&envoy, FALLBACK) == Some(2))
    })
    .unwrap();
    wait_until("a warning", || Ok(envoy.log().contains("TIDEGATE_KEY"))).unwrap();
}
