//! What a region needs to run two endpoints, so that either can be lost.

use serde_json::{Value, json};

use super::{Kind, Name, Options, PORT, SERVICE, service_port};
use crate::envoy::ejection;

const DISRUPTION_BUDGET: Kind = ["policy/v1", "PodDisruptionBudget", "spec"];

pub(super) const REPLICAS: usize = 2;

fn pods(name: &Name) -> [Name; REPLICAS] {
    std::array::from_fn(|ordinal| name.of_pod(ordinal))
}

/// Both pods get both URLs, since they share a template. Each knows its own answers.
pub(super) fn flags(options: &Options, name: &Name) -> [String; REPLICAS] {
    pods(name).map(|pod| format!("--twin=http://{}:{PORT}", options.host(&pod)))
}

/// A Service for each pod, and a budget that keeps a drain from taking both.
///
/// A headless Service would name the pods too, but only as the StatefulSet's `serviceName`, which
/// cannot be changed on one that exists.
pub(super) fn resources(options: &Options, name: &Name, identity: &Value) -> Vec<Value> {
    let service = |pod: Name| {
        let spec = json!({
            "selector": { "statefulset.kubernetes.io/pod-name": pod },
            // A pod that fails its probe may still be sealing, and its twin must know.
            "publishNotReadyAddresses": true,
            "ports": [service_port()],
        });
        options.object(SERVICE, &pod, spec)
    };
    let budget = json!({
        "selector": { "matchLabels": identity },
        "maxUnavailable": 1,
        "unhealthyPodEvictionPolicy": "AlwaysAllow",
    });
    let mut resources = Vec::from(pods(name).map(service));
    resources.push(options.object(DISRUPTION_BUDGET, name, budget));
    resources
}

/// Apart if they can be, and else together: a small cluster must still run both.
pub(super) fn affinity(identity: &Value) -> Value {
    let apart = |topology: &str, weight: u8| {
        let selector = json!({ "matchLabels": identity });
        json!({ "weight": weight, "podAffinityTerm": { "labelSelector": selector, "topologyKey": topology } })
    };
    let terms = [
        apart("kubernetes.io/hostname", 100),
        apart("topology.kubernetes.io/zone", 50),
    ];
    json!({ "podAntiAffinity": { "preferredDuringSchedulingIgnoredDuringExecution": terms } })
}

/// Has a traffic `policy` drop a silent pod, which Kubernetes lists for most of a minute after its
/// node is lost.
pub(super) fn balance(policy: &mut Value) {
    policy["connectionPool"]["tcp"] = json!({ "connectTimeout": ejection::CONNECT_TIMEOUT });
    policy["outlierDetection"] = json!({
        "consecutive5xxErrors": ejection::FAILURES,
        "interval": ejection::INTERVAL,
        "baseEjectionTime": ejection::TIME,
        "maxEjectionPercent": ejection::PERCENT,
    });
    // Outlier detection would otherwise keep each gateway to its own zone's pod. Twins that have
    // lost each other depend on the proxies that reach both.
    policy["loadBalancer"] =
        json!({ "simple": "ROUND_ROBIN", "localityLbSetting": { "enabled": false } });
}
