//! `tidegate doctor`, against a `kubectl` that answers from files. `make test-istio` has real clusters.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::path::Path;

use serde_json::{Value, json};
use tidegate_protocol::config::fingerprint;

use crate::run::{Ran, Scratch, command};
use crate::status::serve_once;

const KUBECTL: &str = r#"#!/bin/sh
cd "$(dirname "$0")"
echo "$*" >>calls
case $* in
  api-resources*) echo wasmplugins.extensions.istio.io; cat outage >&2; [ ! -s outage ]; exit ;;
  port-forward*:7947*) [ -s status ] && { cat status; exec sleep 600; }; file=status ;;
  *autoscalers*) file=autoscalers ;;
  *services*) file=services ;;
  *configmaps*) file=mesh ;;
  *wasmplugins*) file=plugins ;;
  *:15020/proxy/*) file=stats ;;
  *tidegate-gossip*) file=endpoints ;;
  *) file=gateways ;;
esac
[ -s $file ] || { echo "Error from server (Forbidden): $file" >&2; exit 1; }
cat $file
"#;

/// What a healthy cluster answers, to be spoiled.
struct Cluster {
    plugin: Value,
    gateway: Value,
    stats: String,
    endpoint: Value,
    status: Value,
    autoscaler: Value,
    service: Value,
    mesh: Value,
    /// What discovery says of an API that is down.
    outage: &'static str,
    /// The files that may not be read.
    forbidden: &'static [&'static str],
}

fn pod(name: &str, container: &Value) -> Value {
    json!({
        "metadata": {
            "name": name, "namespace": "edge",
            "labels": {"app": name, "pod-template-hash": "5d8f"},
            "ownerReferences": [{"name": format!("{name}-5d8f")}],
        },
        "spec": {"containers": [container]},
        "status": {"conditions": [{"type": "Ready", "status": "True"}]},
    })
}

impl Cluster {
    fn healthy() -> Self {
        let config = json!({
            "regions": ["eu", "us"], "region": "eu", "client": {"address": true},
            "gossip": {"cluster": "gossip", "expected_proxies": 5},
            "budgets": [{"domains": ["shop.example.com"], "rpm": 600}],
        });
        let given = fingerprint(config.to_string().as_bytes());
        let gauges = [("state", 1), ("config", given), ("threads", 3)].map(|(name, value)| {
            format!("tidegate_plugin_{name}{{plugin=\"edge_tidegate\"}} {value}\n")
        });
        let key = json!([{"name": "TIDEGATE_KEY"}]);
        Self {
            plugin: json!({
                "kind": "WasmPlugin",
                "metadata": {"name": "tidegate", "namespace": "edge"},
                "spec": {
                    "url": "oci://example.com/tidegate:1", "pluginConfig": config,
                    "selector": {"matchLabels": {"app": "edge"}},
                    "vmConfig": {"env": [{"name": "TIDEGATE_FAIL_OPEN"}]},
                },
            }),
            gateway: pod("gateway", &json!({"name": "istio-proxy", "env": key})),
            stats: gauges.concat() + "envoy_server_concurrency{} 2\n",
            endpoint: pod("gossip", &json!({"args": ["--region=eu"]})),
            status: json!({
                "version": "0.1.0", "fleet": "default", "region": "eu", "state": "serving",
                "epoch": 7, "epoch_ms": 1_000, "problems": [], "budgets_configured": 1, "budgets": [],
                "regions": [{"name": "us", "reach": "direct", "hears": ["eu"]}],
                "proxies": [{"name": "gateway", "age_ms": 80, "config": "a", "planned": true}],
                "savings": [], "notices": [], "failovers": [], "labels": {}, "heavy_clients": [], "tabs": 0,
            }),
            autoscaler: json!({
                "metadata": {"name": "stock", "namespace": "edge"},
                "spec": {"scaleTargetRef": {"name": "gateway"}, "maxReplicas": 5},
            }),
            service: json!({
                "metadata": {"name": "stock", "namespace": "edge"},
                "spec": {"selector": {"app": "gateway"}, "externalTrafficPolicy": "Local"},
            }),
            mesh: json!({"data": {"mesh": "defaultConfig: {discoveryAddress: istiod}"}}),
            outage: "",
            forbidden: &[],
        }
    }

    /// What `doctor` did, and the calls that it made.
    fn doctor(&self, flags: &[&str]) -> (Ran, String) {
        let scratch = Scratch::new();
        let list = |item: &Value| json!({"items": Vec::from_iter(item.as_object())}).to_string();
        scratch.file("plugins", list(&self.plugin));
        scratch.file("gateways", list(&self.gateway));
        scratch.file("endpoints", list(&self.endpoint));
        scratch.file("stats", &self.stats);
        scratch.file("autoscalers", list(&self.autoscaler));
        scratch.file("services", list(&self.service));
        scratch.file("mesh", list(&self.mesh));
        scratch.file("outage", self.outage);
        if self.status.is_object() {
            let address = serve_once(&self.status);
            scratch.file("status", format!("Forwarding from {address} -> 7947\n"));
        }
        for name in self.forbidden {
            scratch.file(name, "");
        }
        // A file that another test's child has open for writing cannot be run, so a child writes it.
        let kubectl = scratch
            .file("script", KUBECTL)
            .replace("/script", "/kubectl");
        let folder = Path::new(&kubectl).parent().unwrap();
        let copied = std::process::Command::new("cp")
            .args(["script", "kubectl"])
            .current_dir(folder)
            .status();
        assert!(copied.unwrap().success());
        fs::set_permissions(&kubectl, fs::Permissions::from_mode(0o755)).unwrap();

        let path = format!("{}:/usr/bin:/bin", folder.display());
        let output = command([&["doctor"], flags].concat())
            .env("PATH", path)
            .output();
        (
            output.unwrap().into(),
            fs::read_to_string(folder.join("calls")).unwrap(),
        )
    }

    /// The checks that had this outcome.
    fn checks(&self, outcome: &str) -> Vec<Value> {
        let report: Value = serde_json::from_str(&self.doctor(&["--json"]).0.stdout).unwrap();
        let checks = report["checks"].as_array().unwrap().iter();
        checks
            .filter(|it| it["outcome"] == outcome)
            .cloned()
            .collect()
    }

    fn hide_addresses(&mut self) {
        self.service["spec"]["externalTrafficPolicy"] = json!("Cluster");
    }

    fn with_problem(&mut self, kind: &str, subject: &str) {
        let problem =
            json!({"kind": kind, "subject": subject, "message": "Oh.", "fix": "Mend it."});
        self.status["problems"] = json!([problem]);
    }

    fn with_stats(&mut self, old: &str, new: &str) {
        assert!(self.stats.contains(old));
        self.stats = self.stats.replace(old, new);
    }
}

#[test]
fn a_healthy_cluster_passes_and_is_only_read_in_the_chosen_context() {
    let (ran, calls) = Cluster::healthy().doctor(&["--context", "eu", "-n", "edge"]);
    assert!(
        ran.succeeds()
            .ends_with("\n10 passed, 0 warned, 0 failed\n")
    );
    for call in calls.lines() {
        let verb = call.split(' ').next().unwrap();
        assert!(["get", "api-resources", "port-forward"].contains(&verb));
        assert!(call.contains("--context eu") && !call.contains("--all-namespaces"));
    }
}

#[test]
fn each_fault_fails_one_check_with_its_fix() {
    type Fault = (fn(&mut Cluster), &'static str, &'static str);
    let faults: [Fault; 19] = [
        (
            |it| it.forbidden = &["plugins"],
            "access",
            "cannot list wasmplugins",
        ),
        (
            |it| it.forbidden = &["gateways"],
            "access",
            "was not checked",
        ),
        (
            |it| it.forbidden = &["endpoints"],
            "access",
            "cannot list pods",
        ),
        (
            |it| it.forbidden = &["status"],
            "endpoint",
            "pods/portforward",
        ),
        (
            |it| it.autoscaler["spec"]["maxReplicas"] = json!(6),
            "scaling",
            "set it to 6",
        ),
        (
            Cluster::hide_addresses,
            "address",
            "externalTrafficPolicy: Local",
        ),
        (
            |it| it.stats += "tidegate_gossip_http_error{fleet=\"default\"} 401\n",
            "key",
            "another key",
        ),
        (|it| it.plugin = Value::Null, "plugin", "render istio"),
        (|it| it.gateway = Value::Null, "reach", "app=edge"),
        (|it| it.endpoint = Value::Null, "endpoint", "statefulset"),
        (|it| it.stats.clear(), "filter", "pods/proxy"),
        (|it| it.with_stats("} 1\n", "} 0\n"), "filter", "unlimited"),
        (|it| it.with_stats("} 3\n", "} 2\n"), "filter", "trap"),
        (|it| it.with_stats("} 1\n", "} 3\n"), "config", "region"),
        (
            |it| it.plugin["spec"]["pluginConfig"]["budgets"][0]["mode"] = json!("shadow"),
            "config",
            "proxy-status",
        ),
        (
            |it| it.gateway["spec"]["containers"][0]["env"] = json!([]),
            "key",
            "patch",
        ),
        (|it| it.status["proxies"] = json!([]), "roster", "its log"),
        (
            |it| it.with_problem("silent-region", "us"),
            "route",
            "Mend it.",
        ),
        (
            |it| {
                let waiting = json!({"state": {"waiting": {"reason": "ImagePullBackOff"}}});
                (it.endpoint["status"], it.status) =
                    (json!({"containerStatuses": [waiting]}), Value::Null);
            },
            "endpoint",
            "ImagePullBackOff",
        ),
    ];
    for (spoil, check, words) in faults {
        let mut cluster = Cluster::healthy();
        spoil(&mut cluster);
        let (ran, _) = cluster.doctor(&["--json"]);
        let report: Value = serde_json::from_str(&ran.stdout).unwrap();
        assert_eq!(
            (ran.code, &report["ok"]),
            (Some(1), &json!(false)),
            "{ran:#?}"
        );
        let checks = report["checks"].as_array().unwrap().iter();
        let failed = Vec::from_iter(checks.filter(|it| it["outcome"] == "fail"));
        assert_eq!(failed.len(), 1, "{report:#}");
        assert_eq!(failed[0]["check"], check, "{report:#}");
        assert!(failed[0].to_string().contains(words), "{report:#}");
    }
}

#[test]
fn an_unrelated_api_that_is_down_hides_no_check() {
    let mut cluster = Cluster::healthy();
    cluster.outage = "error: unable to retrieve the complete list of server APIs: metrics.k8s.io";
    assert_eq!(cluster.checks("ok"), Cluster::healthy().checks("ok"));
    cluster.doctor(&[]).0.succeeds();
}

#[test]
fn what_may_not_be_listed_costs_only_its_own_check() {
    let mut cluster = Cluster::healthy();
    cluster.forbidden = &["autoscalers", "services"];
    let printed = cluster.doctor(&[]).0.succeeds();
    assert!(
        printed.ends_with("\n8 passed, 2 warned, 0 failed\n"),
        "{printed}"
    );
}

#[test]
fn a_service_that_hides_addresses_is_no_fault_if_they_come_another_way_or_are_not_used() {
    const TOPOLOGY: &str = "{gatewayTopology: {numTrustedProxies: 1}}";
    let remedies: [fn(&mut Cluster); 4] = [
        |it| it.mesh["data"]["mesh"] = json!(format!("defaultConfig: {TOPOLOGY}")),
        |it| {
            let config = "gatewayTopology:\n  proxyProtocol: {}\n";
            it.gateway["metadata"]["annotations"] = json!({"proxy.istio.io/config": config});
        },
        |it| it.service["spec"]["selector"]["app"] = json!("another"),
        |it| it.plugin["spec"]["pluginConfig"]["client"] = json!({"header": "x-key"}),
    ];
    for remedy in remedies {
        let mut cluster = Cluster::healthy();
        cluster.hide_addresses();
        remedy(&mut cluster);
        let failed = cluster.checks("fail");
        assert!(
            failed.iter().all(|it| it["check"] != "address"),
            "{failed:?}"
        );
    }
}

#[test]
fn a_pod_without_tag_patterns_is_not_called_unlimited() {
    let mut untagged = Cluster::healthy();
    untagged.with_stats("{plugin=\"edge_tidegate\"}", "_edge_tidegate{}");
    assert!(untagged.doctor(&[]).0.succeeds().contains("0 warned"));
}

#[test]
fn what_the_cluster_says_stays_text() {
    let mut cluster = Cluster::healthy();
    cluster.with_problem("clock-skew", "us");
    cluster.status["problems"][0]["message"] = json!("\u{1b}[2J\n  ok    forged");
    for flags in [&[][..], &["--json"]] {
        let printed = cluster.doctor(flags).0.stdout;
        assert!(printed.contains("forged"));
        assert!(!printed.contains('\u{1b}') && !printed.contains("\n  ok    forged"));
    }
}

#[test]
fn without_kubectl_it_says_so() {
    let output = command(["doctor"]).env("PATH", "/nonexistent").output();
    assert!(
        Ran::from(output.unwrap())
            .fails()
            .contains("cannot run kubectl")
    );
}
