//! All that one region needs on an Istio ingress gateway.

mod endpoint;
mod gateway;
mod image;
mod monitoring;
mod name;
mod plugin;
mod route;
mod standby;

pub use endpoint::ADMIN_PORT;
pub use gateway::{GATEWAY_NAME_LABEL, Gateway};
pub use image::{Image, ImageError};
pub use name::{Label, Name, NameError};
pub use plugin::PluginKind;

use serde_json::{Value, json};

use crate::Site;
use endpoint::Endpoint;

/// What the config does not say: the cluster's own names.
#[derive(Clone, Debug)]
pub struct Options {
    /// The namespace of the gateway's pods. Everything is put there.
    pub namespace: Name,
    /// The gateway that runs the filter.
    pub gateway: Gateway,
    /// The kind of resource that loads the filter.
    pub plugin: PluginKind,
    /// The filter's image. Without one, a placeholder stands there.
    pub image: Option<Image>,
    /// The endpoint's image. Without one, it is the filter's with `-gossip` added.
    pub gossip_image: Option<Image>,
    /// The Secret with which both images are pulled.
    pub pull_secret: Option<Name>,
    /// The Secret that holds `TIDEGATE_KEY`.
    pub key_secret: Name,
    /// The Secret that holds the certificate that a classic gateway shows to peers.
    pub tls_secret: Name,
    /// The ConfigMap whose `ca.crt` the endpoint trusts in place of the public roots.
    pub peer_ca: Option<Name>,
    /// The cluster's DNS suffix.
    pub cluster_domain: Name,
    /// Resources for the Prometheus Operator, with these labels.
    pub monitoring: Option<Vec<Label>>,
    /// Leaves the region to each pod's environment, so that every cluster of a mesh can be given
    /// one plugin.
    pub region_from_pod: bool,
}

/// What [`render`] makes.
#[derive(Clone, Debug, Default)]
pub struct Rendered {
    /// In an order in which they can be applied.
    pub resources: Vec<Value>,
    /// What the operator must know before applying them.
    pub warnings: Vec<String>,
}

/// The resources of one region.
pub fn render(site: &Site, options: &Options) -> Rendered {
    let mut out = Rendered::default();
    let endpoint = Endpoint::new(site, options);
    gateway::add(options, endpoint.as_ref(), &mut out);
    match &endpoint {
        Some(endpoint) => {
            out.resources.extend(endpoint.resources());
            route::add(endpoint, &mut out);
        }
        None => out.warnings.push(
            "the config has no `regions`, so each of the gateway's pods admits the whole budget; \
             add `regions` and `gossip` to have them share it, even in one region"
                .into(),
        ),
    }
    plugin::add(site, options, endpoint.as_ref(), &mut out);
    if let Some(labels) = &options.monitoring {
        (out.resources).extend(monitoring::resources(options, endpoint.as_ref(), labels));
    }
    out
}

impl Options {
    fn filter_image(&self) -> Image {
        self.image.clone().unwrap_or_else(Image::placeholder)
    }

    /// The full name of a Service in the namespace.
    fn host(&self, service: &Name) -> String {
        format!("{service}.{}.svc.{}", self.namespace, self.cluster_domain)
    }

    /// An object in the namespace.
    fn object(&self, [api_version, kind, field]: Kind, name: &Name, content: Value) -> Value {
        let mut object = json!({
            "apiVersion": api_version,
            "kind": kind,
            "metadata": {
                "name": name,
                "namespace": self.namespace,
                "labels": { "app.kubernetes.io/part-of": "tidegate" },
            },
        });
        object[field] = content;
        object
    }

    /// An entry of a container's `env`, taken from the entry of that name in the key's Secret.
    fn secret_variable(&self, name: &str, optional: bool) -> Value {
        let source = json!({ "name": self.key_secret, "key": name, "optional": optional });
        json!({ "name": name, "valueFrom": { "secretKeyRef": source } })
    }
}

/// An API version, a kind, and the field that holds an object's content.
type Kind = [&'static str; 3];

const SERVICE: Kind = ["v1", "Service", "spec"];
/// Where an endpoint takes calls.
const PORT: u16 = 7946;

/// An entry of a Service's `ports`.
fn service_port() -> Value {
    json!({ "name": "http-gossip", "appProtocol": "http", "port": PORT, "targetPort": "gossip" })
}

/// What the names of a fleet's objects begin with, so that two fleets can share a gateway.
fn prefix(site: &Site) -> String {
    match site.config().fleet.as_str() {
        "default" => "tidegate".into(),
        fleet => format!("tidegate-{fleet}"),
    }
}
