//! The resource that loads the filter into the gateway.
//!
//! It has neither a phase nor a priority, which is the last place that Istio has: after
//! authentication, authorization and every plugin that has either, and so after the classifier.

use serde_json::{Value, json};
use tidegate_protocol::config::Region;

use super::endpoint::Endpoint;
use super::gateway::REGION_VARIABLE;
use super::{Kind, Name, Options, Rendered, prefix};
use crate::Site;

const WASM_PLUGIN: Kind = ["extensions.istio.io/v1alpha1", "WasmPlugin", "spec"];
const TRAFFIC_EXTENSION: Kind = ["extensions.istio.io/v1alpha1", "TrafficExtension", "spec"];

/// `kubectl apply` copies an object into an annotation, and annotations hold this many bytes.
const MOST_APPLIED: usize = 256 << 10;
/// The API server's store takes no larger object, as it is usually set up.
const MOST_STORED: usize = 1_536 << 10;

/// The two kinds of resource that load a module.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PluginKind {
    /// Works on every supported Istio.
    WasmPlugin,
    /// Supersedes it from Istio 1.30.
    TrafficExtension,
}

pub(super) fn add(site: &Site, options: &Options, endpoint: Option<&Endpoint>, out: &mut Rendered) {
    let mut image = options.filter_image();
    if site.config().reads_bodies() {
        image = image.for_bodies();
    }
    let mut wasm = json!({
        "url": format!("oci://{image}"),
        // The default denies all traffic when the image cannot be pulled.
        "failStrategy": "FAIL_OPEN",
        "pluginConfig": config(site, options, endpoint),
        "vmConfig": { "env": variables() },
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
            "{image} is a placeholder; push what `make image` builds, and name it with --image"
        ));
    }
    out.warnings.extend(size_warning(plugin.to_string().len()));
    out.resources.push(plugin);
}

/// The same for every plugin, because up to Envoy 1.37 all get those of the first.
fn variables() -> Vec<Value> {
    ["TIDEGATE_KEY", "POD_NAME", REGION_VARIABLE]
        .into_iter()
        .map(|name| json!({ "name": name, "valueFrom": "HOST" }))
        // `failStrategy` does not cover a config that the filter refuses.
        .chain([json!({ "name": "TIDEGATE_FAIL_OPEN", "value": "true" })])
        .collect()
}

fn config(site: &Site, options: &Options, endpoint: Option<&Endpoint>) -> Value {
    let mut config = site.json().clone();
    let Some(endpoint) = endpoint else {
        return config;
    };
    if options.region_from_pod {
        let cluster = |region: &Region| {
            let endpoint = Endpoint::of(&region.name, site, endpoint.options);
            (region.name.clone(), endpoint.cluster())
        };
        config["gossip"]["clusters"] = site.config().regions.iter().map(cluster).collect();
        remove(&mut config, "region");
    } else {
        config["gossip"]["cluster"] = json!(endpoint.cluster());
        remove(&mut config["gossip"], "clusters");
    }
    config
}

fn remove(mapping: &mut Value, field: &str) {
    if let Some(fields) = mapping.as_object_mut() {
        fields.remove(field);
    }
}

fn size_warning(bytes: usize) -> Option<String> {
    if bytes > MOST_STORED / 5 * 4 {
        Some(format!(
            "the plugin takes {} KiB, and the API server stores no more than {} KiB; apply it with \
             --server-side, and before it grows, divide the budgets between two fleets",
            bytes >> 10,
            MOST_STORED >> 10
        ))
    } else {
        let advice = "the config is too large for plain `kubectl apply`; add --server-side";
        (bytes > MOST_APPLIED).then(|| advice.into())
    }
}
