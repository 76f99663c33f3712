//! What the gateway's own pods need: the key, the tag patterns, and any label of their own.
//!
//! A plugin's variables are either written out or inherited from the proxy, and tag patterns
//! belong to Envoy's bootstrap, so no Istio resource can deliver either. The gateway's Deployment
//! is not ours to replace. So a ConfigMap holds a patch for it, in the form that a Gateway API
//! Gateway takes as its parameters and that `kubectl patch` takes for a classic one.

use serde_json::{Map, Value, json};

use super::endpoint::Endpoint;
use super::{Kind, Label, Name, Options, Rendered};
use crate::{envoy, to_yaml};

const CONFIG_MAP: Kind = ["v1", "ConfigMap", "data"];
const BOOTSTRAP_FOLDER: &str = "/etc/tidegate";
const BOOTSTRAP_FILE: &str = "custom_bootstrap.json";

/// The label that holds a Gateway API Gateway's name, on its pods.
pub const GATEWAY_NAME_LABEL: &str = "gateway.networking.k8s.io/gateway-name";
/// What a pod supplies in place of the config's `region`. Every fleet on a gateway reads the one
/// patch, so nothing in that may differ by fleet.
pub(super) const REGION_VARIABLE: &str = "TIDEGATE_REGION";

/// The two kinds of ingress gateway.
#[derive(Clone, Debug)]
pub enum Gateway {
    /// A Deployment that was installed by hand, known by the labels of its pods.
    Classic(Vec<Label>),
    /// A Gateway API Gateway, whose Deployment Istio makes.
    Api(Name),
}

impl Gateway {
    /// Whether it is known only by labels that Istio's charts give to every ingress gateway.
    pub fn has_stock_labels(&self) -> bool {
        matches!(self, Self::Classic(labels) if labels.iter().all(is_stock))
    }

    pub(super) fn pod_labels(&self) -> Map<String, Value> {
        match self {
            Self::Classic(labels) => selection(labels),
            Self::Api(name) => Map::from_iter([(GATEWAY_NAME_LABEL.to_owned(), json!(name))]),
        }
    }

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

fn is_stock(label: &Label) -> bool {
    matches!(
        (&*label.key, &*label.value),
        ("istio", "ingressgateway") | ("app", "istio-ingressgateway")
    )
}

pub(super) fn selection(labels: &[Label]) -> Map<String, Value> {
    let pair = |Label { key, value }: &Label| (key.clone(), json!(value));
    labels.iter().map(pair).collect()
}

/// Two ConfigMaps, because Istio refuses parameters that hold anything but patches.
pub(super) fn add(options: &Options, endpoint: Option<&Endpoint>, out: &mut Rendered) {
    if options.gateway.has_stock_labels() {
        out.warnings.push(
            "any other gateway with Istio's stock labels is selected too, even in another namespace, \
             where it has no key; if you run one, give this one a label of its own with a flag \
             such as --selector tidegate=edge, and the gateway's patch adds it to the pods"
                .into(),
        );
    }
    let stats = Name::derive("tidegate-stats");
    let bootstrap = json!({ "stats_config": envoy::stats_config() });
    let patch = to_yaml(&[patch(options, &stats, &variables(options, endpoint))]);
    out.resources.extend([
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
    ]);
}

fn variables(options: &Options, endpoint: Option<&Endpoint>) -> Vec<Value> {
    let variable = |(name, value): (&str, String)| json!({ "name": name, "value": value });
    let file = format!("{BOOTSTRAP_FOLDER}/{BOOTSTRAP_FILE}");
    let mut env = vec![variable(("ISTIO_BOOTSTRAP_OVERRIDE", file))];
    if let Some(endpoint) = endpoint {
        env.push(options.secret_variable("TIDEGATE_KEY", true));
        if options.region_from_pod {
            env.push(variable((REGION_VARIABLE, endpoint.region.to_owned())));
        }
    }
    env
}

/// The key's Secret and the ConfigMap are optional: the loss of either must not keep the gateway
/// from starting.
fn patch(options: &Options, stats: &Name, env: &[Value]) -> Value {
    let mut template = json!({ "spec": {
        "containers": [{
            "name": "istio-proxy",
            "env": env,
            "volumeMounts": [{ "name": stats, "mountPath": BOOTSTRAP_FOLDER, "readOnly": true }],
        }],
        "volumes": [{ "name": stats, "configMap": { "name": stats, "optional": true } }],
    } });
    if let Gateway::Classic(labels) = &options.gateway
        && !options.gateway.has_stock_labels()
    {
        template["metadata"] = json!({ "labels": selection(labels) });
    }
    json!({ "spec": { "template": template } })
}
