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

    fn proxy(&self) -> Option<&Value> {
        named(&self.spec["containers"], "istio-proxy")
    }
}

fn items(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn named<'a>(list: &'a Value, name: &str) -> Option<&'a Value> {
    items(list).find(|item| item["name"] == name)
}
