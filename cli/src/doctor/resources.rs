//! The parts of Kubernetes' and Istio's resources that the checks read.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;
use serde_json::Value;
use tidegate_deploy::istio::GATEWAY_NAME_LABEL;

#[derive(Clone, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Metadata {
    pub name: String,
    pub namespace: String,
    deletion_timestamp: Option<String>,
    #[serde(default)]
    labels: Value,
    #[serde(default)]
    annotations: Value,
    #[serde(default)]
    owner_references: Value,
}

/// A WasmPlugin or a TrafficExtension.
#[derive(Deserialize)]
pub struct Plugin {
    pub kind: String,
    pub metadata: Metadata,
    #[serde(default)]
    spec: Value,
}

#[derive(Clone, Deserialize)]
pub struct Pod {
    pub metadata: Metadata,
    spec: Value,
    #[serde(default)]
    status: Value,
}

/// A HorizontalPodAutoscaler.
#[derive(Deserialize)]
pub struct Autoscaler {
    metadata: Metadata,
    spec: Value,
}

#[derive(Deserialize)]
pub struct Service {
    pub metadata: Metadata,
    spec: Value,
}

#[derive(Deserialize)]
pub struct ConfigMap {
    #[serde(default)]
    data: Value,
}

impl fmt::Display for Metadata {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.namespace, self.name)
    }
}

impl fmt::Display for Plugin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.kind, self.metadata)
    }
}

impl Plugin {
    fn wasm(&self) -> &Value {
        self.spec.get("wasm").unwrap_or(&self.spec)
    }

    pub fn config(&self) -> &Value {
        &self.wasm()["pluginConfig"]
    }

    pub fn url(&self) -> &str {
        self.wasm()["url"].as_str().unwrap_or_default()
    }

    pub fn has_pull_secret(&self) -> bool {
        self.wasm()["imagePullSecret"].is_string()
    }

    /// Whether its VM is given a variable, by value or from the pod's.
    pub fn passes(&self, variable: &str) -> bool {
        named(&self.wasm()["vmConfig"]["env"], variable).is_some()
    }

    /// Any one sign will do, since the others may be what was mistyped.
    pub fn is_tidegate(&self) -> bool {
        self.config().get("budgets").is_some()
            || self.url().contains("tidegate")
            || self.passes("TIDEGATE_KEY")
    }

    /// The pods that it is attached to, as kubectl's `--selector`s.
    pub fn selectors(&self) -> Vec<String> {
        let targets = items(&self.spec["targetRefs"]).chain(self.spec.get("targetRef"));
        let gateways = targets.filter_map(|target| target["name"].as_str());
        let selectors = Vec::from_iter(gateways.map(|name| format!("{GATEWAY_NAME_LABEL}={name}")));
        if !selectors.is_empty() {
            return selectors;
        }
        let labels = BTreeMap::<String, String>::deserialize(&self.spec["selector"]["matchLabels"]);
        let pairs = labels.unwrap_or_default().into_iter();
        vec![Vec::from_iter(pairs.map(|(key, value)| format!("{key}={value}"))).join(",")]
    }

    /// Only a selector reaches out of the root namespace; a target is in the plugin's own.
    pub fn reaches(&self, pod: &Pod, root_namespace: &str) -> bool {
        let own = &self.metadata.namespace;
        let is_targeted = self.spec.get("targetRefs").or(self.spec.get("targetRef"));
        *own == pod.metadata.namespace || (own == root_namespace && is_targeted.is_none())
    }
}

impl Pod {
    pub fn is_leaving(&self) -> bool {
        let phase = self.status["phase"].as_str();
        self.metadata.deletion_timestamp.is_some() || matches!(phase, Some("Failed" | "Succeeded"))
    }

    pub fn is_ready(&self) -> bool {
        items(&self.status["conditions"]).any(|it| it["type"] == "Ready" && it["status"] == "True")
    }

    /// Why a container has not started, such as `ImagePullBackOff`.
    pub fn waits_for(&self) -> Option<&str> {
        let mut containers = items(&self.status["containerStatuses"]);
        containers.find_map(|container| container["state"]["waiting"]["reason"].as_str())
    }

    pub fn has_proxy(&self) -> bool {
        self.proxy().is_some()
    }

    /// The entry for one of the proxy's variables.
    pub fn variable(&self, name: &str) -> Option<&Value> {
        named(&self.proxy()?["env"], name)
    }

    /// The value of an endpoint's `--NAME=VALUE`.
    pub fn flag(&self, name: &str) -> Option<&str> {
        let mut args = items(&self.spec["containers"][0]["args"]);
        args.find_map(|arg| arg.as_str()?.strip_prefix(name)?.strip_prefix('='))
    }

    /// What it overrides of the mesh's config for proxies.
    pub fn proxy_config(&self) -> Value {
        yaml(&self.metadata.annotations["proxy.istio.io/config"])
    }

    fn proxy(&self) -> Option<&Value> {
        named(&self.spec["containers"], "istio-proxy")
    }

    /// The name of its Deployment, which its ReplicaSet's begins with, or else of its owner.
    fn workload(&self) -> Option<&str> {
        let owner = self.metadata.owner_references[0]["name"].as_str()?;
        match self.metadata.labels["pod-template-hash"].as_str() {
            Some(hash) => owner.strip_suffix(hash)?.strip_suffix('-'),
            None => Some(owner),
        }
    }
}

impl Autoscaler {
    pub fn scales(&self, pod: &Pod) -> bool {
        self.metadata.namespace == pod.metadata.namespace
            && (pod.workload()).is_some_and(|name| self.spec["scaleTargetRef"]["name"] == name)
    }

    pub fn most(&self) -> u64 {
        self.spec["maxReplicas"].as_u64().unwrap_or_default()
    }
}

impl Service {
    pub fn selects(&self, pod: &Pod) -> bool {
        let has = |(key, value): (&String, &Value)| pod.metadata.labels[key] == *value;
        self.metadata.namespace == pod.metadata.namespace
            && (self.spec["selector"].as_object()).is_some_and(|it| it.iter().all(has))
    }

    /// Whether a node passes on what comes from outside under its own address.
    pub fn hides_addresses(&self) -> bool {
        self.spec["externalTrafficPolicy"] == "Cluster"
    }
}

impl ConfigMap {
    /// The config that proxies have by default, if this is the mesh's.
    pub fn proxy_defaults(&self) -> Value {
        yaml(&self.data["mesh"])["defaultConfig"].clone()
    }
}

/// What a field of text holds. Istio would not have taken it unless it parsed.
fn yaml(field: &Value) -> Value {
    serde_saphyr::from_str(field.as_str().unwrap_or_default()).unwrap_or_default()
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn named<'a>(list: &'a Value, name: &str) -> Option<&'a Value> {
    items(list).find(|item| item["name"] == name)
}
