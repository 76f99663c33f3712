//! What the gateway's own pods need: the key, and the tag patterns.
//!
//! A plugin's variables are either written out or inherited from the proxy, and tag patterns
//! belong to Envoy's bootstrap, so no Istio resource can deliver either. The gateway's Deployment
//! is not ours to replace. So a ConfigMap holds a patch for it, in the form that a Gateway API
//! Gateway takes as its parameters and that `kubectl patch` takes for a classic one.

use serde_json::{Map, Value, json};

use super::{Kind, Label, Name, Options};
use crate::{envoy, to_yaml};

const CONFIG_MAP: Kind = ["v1", "ConfigMap", "data"];
const BOOTSTRAP_FOLDER: &str = "/etc/tidegate";
const BOOTSTRAP_FILE: &str = "custom_bootstrap.json";

/// The two kinds of ingress gateway.
#[derive(Clone, Debug)]
pub enum Gateway {
    /// A Deployment that was installed by hand, known by the labels of its pods.
    Classic(Vec<Label>),
    /// A Gateway API Gateway, whose Deployment Istio makes.
    Api(Name),
}

impl Gateway {
    /// A spec that attaches a policy to the gateway. Kinds of policy spell a selector differently.
    pub(super) fn attachment(&self, [selector, labels]: [&str; 2]) -> Value {
        match self {
            Self::Classic(pairs) => json!({ selector: { labels: selection(pairs) } }),
            Self::Api(name) => json!({
                "targetRefs": [{ "group": "gateway.networking.k8s.io", "kind": "Gateway", "name": name }],
            }),
        }
    }
}

pub(super) fn selection(labels: &[Label]) -> Map<String, Value> {
    let pair = |Label { key, value }: &Label| (key.clone(), json!(value));
    labels.iter().map(pair).collect()
}

/// Two ConfigMaps, because Istio refuses parameters that hold anything but patches.
pub(super) fn resources(options: &Options, needs_key: bool) -> [Value; 2] {
    let stats = Name::derive("tidegate-stats");
    let bootstrap = json!({ "stats_config": envoy::stats_config() });
    let patch = to_yaml(&[patch(options, &stats, needs_key)]);
    [
        options.object(
            CONFIG_MAP,
            &stats,
            json!({ BOOTSTRAP_FILE: format!("{bootstrap:#}\n") }),
        ),
        options.object(
            CONFIG_MAP,
            &Name::derive("tidegate-gateway"),
            json!({ "deployment": patch }),
        ),
    ]
}

/// Both sources are optional: the loss of either must not keep the gateway from starting.
fn patch(options: &Options, stats: &Name, needs_key: bool) -> Value {
    let mut env = vec![json!({
        "name": "ISTIO_BOOTSTRAP_OVERRIDE",
        "value": format!("{BOOTSTRAP_FOLDER}/{BOOTSTRAP_FILE}"),
    })];
    env.extend(needs_key.then(|| options.secret_variable("TIDEGATE_KEY", true)));
    json!({ "spec": { "template": { "spec": {
        "containers": [{
            "name": "istio-proxy",
            "env": env,
            "volumeMounts": [{ "name": stats, "mountPath": BOOTSTRAP_FOLDER, "readOnly": true }],
        }],
        "volumes": [{ "name": stats, "configMap": { "name": stats, "optional": true } }],
    } } } })
}
