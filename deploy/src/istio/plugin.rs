//! The resource that loads the filter into the gateway.
//!
//! It has neither a phase nor a priority, which is the last place that Istio has: after
//! authentication, authorization and every plugin that has either, and so after the classifier.

use serde_json::{Value, json};

use super::endpoint::Endpoint;
use super::{Kind, Name, Options, Rendered, prefix};
use crate::Site;

const WASM_PLUGIN: Kind = ["extensions.istio.io/v1alpha1", "WasmPlugin", "spec"];
const TRAFFIC_EXTENSION: Kind = ["extensions.istio.io/v1alpha1", "TrafficExtension", "spec"];

/// `kubectl apply` copies an object into an annotation, and annotations hold this many bytes.
const MOST_APPLIED: usize = 256 << 10;

/// The two kinds of resource that load a module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PluginKind {
    /// Works on every supported Istio.
    WasmPlugin,
    /// Supersedes it from Istio 1.30.
    TrafficExtension,
}

pub(super) fn add(site: &Site, options: &Options, endpoint: Option<&Endpoint>, out: &mut Rendered) {
    let inherited = |name| json!({ "name": name, "valueFrom": "HOST" });
    let mut wasm = json!({
        "url": format!("oci://{}", options.filter_image()),
        // The default denies all traffic when the image cannot be pulled.
        "failStrategy": "FAIL_OPEN",
        "pluginConfig": config(site, endpoint),
        "vmConfig": { "env": [inherited("TIDEGATE_KEY"), inherited("POD_NAME")] },
    });
    if let Some(secret) = &options.pull_secret {
        wasm["imagePullSecret"] = json!(secret);
    }
    let (kind, mut spec) = match options.plugin {
        PluginKind::WasmPlugin => (WASM_PLUGIN, wasm),
        PluginKind::TrafficExtension => (TRAFFIC_EXTENSION, json!({ "wasm": wasm })),
    };
    let attachment = options.gateway.attachment(["selector", "matchLabels"]);
    for (field, value) in attachment.as_object().into_iter().flatten() {
        spec[field] = value.clone();
    }
    let plugin = options.object(kind, &Name::derive(&prefix(site)), spec);

    if options.image.is_none() {
        out.warnings.push(format!(
            "{} is a placeholder; push what `make image` builds, and name it with --image",
            options.filter_image()
        ));
    }
    if plugin.to_string().len() > MOST_APPLIED {
        out.warnings
            .push("the config is too large for plain `kubectl apply`; add --server-side".into());
    }
    out.resources.push(plugin);
}

fn config(site: &Site, endpoint: Option<&Endpoint>) -> Value {
    let mut config = site.json().clone();
    if let Some(endpoint) = endpoint {
        config["gossip"]["cluster"] = json!(endpoint.cluster());
    }
    config
}
