//! The region's endpoint, and the way to it from the gateway.

use serde_json::{Value, json};

use super::{Kind, Name, Options, PORT, SERVICE, prefix, service_port, standby};
use crate::Site;
use crate::envoy::IDLE_TIMEOUT;

const STATEFUL_SET: Kind = ["apps/v1", "StatefulSet", "spec"];
const NETWORK_POLICY: Kind = ["networking.k8s.io/v1", "NetworkPolicy", "spec"];
const DESTINATION_RULE: Kind = ["networking.istio.io/v1", "DestinationRule", "spec"];
const ENVOY_FILTER: Kind = ["networking.istio.io/v1alpha3", "EnvoyFilter", "spec"];

/// On loopback, since it names clients. `kubectl port-forward` reaches it.
pub const ADMIN_PORT: u16 = 7947;
const METRICS_PORT: u16 = 7948;
/// The image's own user.
const USER: u32 = 65532;
const CA_FOLDER: &str = "/etc/tidegate/peer-ca";

pub(super) struct Endpoint<'a> {
    pub site: &'a Site,
    pub options: &'a Options,
    pub region: &'a str,
    /// Holds the region, because a mesh of several clusters merges Services of one name.
    pub name: Name,
}

impl<'a> Endpoint<'a> {
    /// A proxy that is alone has none.
    pub fn new(site: &'a Site, options: &'a Options) -> Option<Self> {
        Some(Self::of(site.region()?, site, options))
    }

    /// That of any of the config's regions, if it is rendered with the same options.
    pub fn of(region: &'a str, site: &'a Site, options: &'a Options) -> Self {
        Self {
            site,
            options,
            region,
            name: Name::derive(&format!("{}-gossip-{region}", prefix(site))),
        }
    }

    /// The Service's full name.
    pub fn host(&self) -> String {
        self.options.host(&self.name)
    }

    /// What Istio calls the Service in a gateway's config.
    pub fn cluster(&self) -> String {
        format!("outbound|{PORT}||{}", self.host())
    }

    pub fn object(&self, kind: Kind, spec: Value) -> Value {
        self.options.object(kind, &self.name, spec)
    }

    pub fn resources(&self) -> Vec<Value> {
        let mut resources = vec![
            self.workload(),
            self.service(),
            self.network_policy(),
            self.plain_text_rule(),
            self.cluster_keeper(),
        ];
        if self.site.standby {
            resources.extend(standby::resources(
                self.options,
                &self.name,
                &self.identity(),
            ));
        }
        resources
    }

    pub fn identity(&self) -> Value {
        json!({ "app.kubernetes.io/name": "tidegate-gossip", "app.kubernetes.io/instance": self.name })
    }

    /// Never more than were asked for. A Deployment, even with `Recreate`, replaces an evicted pod
    /// while that still runs.
    fn workload(&self) -> Value {
        // Outside the mesh: the key authenticates every message, and peers are called directly.
        let mut labels = self.identity();
        labels["sidecar.istio.io/inject"] = json!("false");
        labels["istio.io/dataplane-mode"] = json!("none");
        let annotations = json!({ "prometheus.io/scrape": "true", "prometheus.io/port": METRICS_PORT.to_string() });
        let spec = json!({
            "replicas": if self.site.standby { standby::REPLICAS } else { 1 },
            "serviceName": self.name,
            // The default would not replace a pod that a bad image keeps from becoming ready.
            "podManagementPolicy": "Parallel",
            "selector": { "matchLabels": self.identity() },
            "template": {
                "metadata": { "labels": labels, "annotations": annotations },
                "spec": self.pod(),
            },
        });
        self.object(STATEFUL_SET, spec)
    }

    fn pod(&self) -> Value {
        let mut pod = json!({
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            "terminationGracePeriodSeconds": 10,
            "securityContext": {
                "runAsNonRoot": true,
                "runAsUser": USER,
                "runAsGroup": USER,
                "seccompProfile": { "type": "RuntimeDefault" },
            },
            "containers": [self.container()],
        });
        if self.site.standby {
            pod["affinity"] = standby::affinity(&self.identity());
        }
        if let Some(secret) = &self.options.pull_secret {
            pod["imagePullSecrets"] = json!([{ "name": secret }]);
        }
        if let Some(roots) = &self.options.peer_ca {
            pod["volumes"] = json!([{ "name": "peer-ca", "configMap": { "name": roots } }]);
            pod["containers"][0]["volumeMounts"] =
                json!([{ "name": "peer-ca", "mountPath": CA_FOLDER, "readOnly": true }]);
        }
        pod
    }

    fn container(&self) -> Value {
        let options = self.options;
        let image = options
            .gossip_image
            .clone()
            .unwrap_or_else(|| options.filter_image().endpoint());
        let mut args = self.site.endpoint_flags();
        if self.site.standby {
            args.extend(standby::flags(options, &self.name));
        }
        args.push(format!("--listen=[::]:{PORT}"));
        args.push(format!("--admin=127.0.0.1:{ADMIN_PORT}"));
        args.push(format!("--metrics=[::]:{METRICS_PORT}"));
        args.extend(
            options
                .peer_ca
                .as_ref()
                .map(|_| format!("--peer-ca={CA_FOLDER}/ca.crt")),
        );
        // On the metrics port, so that a flood of the gossip port does not get the pod killed.
        let probe = |period: u32| json!({ "httpGet": { "path": "/healthz", "port": "metrics" }, "periodSeconds": period, "timeoutSeconds": 2 });
        json!({
            "name": "gossip",
            "image": image.to_string(),
            "args": args,
            "env": [
                options.secret_variable("TIDEGATE_KEY", false),
                options.secret_variable("TIDEGATE_KEY_ALT", true),
            ],
            "ports": [
                { "name": "gossip", "containerPort": PORT },
                { "name": "metrics", "containerPort": METRICS_PORT },
            ],
            "readinessProbe": probe(2),
            "livenessProbe": probe(10),
            "resources": {
                "requests": { "cpu": "100m", "memory": "64Mi" },
                "limits": { "cpu": "1", "memory": "512Mi" },
            },
            "securityContext": {
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": { "drop": ["ALL"] },
            },
        })
    }

    fn service(&self) -> Value {
        let mut spec = json!({ "selector": self.identity(), "ports": [service_port()] });
        if !self.site.standby {
            // A pod that is told to stop must still be reached, to hand its savings over.
            spec["publishNotReadyAddresses"] = json!(true);
        }
        self.object(SERVICE, spec)
    }

    /// Gossip comes from a twin or the gateway, which also passes on the peers' calls.
    fn network_policy(&self) -> Value {
        let pods = |labels: Value| json!({ "podSelector": { "matchLabels": labels } });
        let callers = [self.options.gateway.pod_labels().into(), self.identity()].map(pods);
        let mut spec = pods(self.identity());
        spec["policyTypes"] = json!(["Ingress"]);
        spec["ingress"] = json!([
            { "from": callers, "ports": [{ "port": PORT }] },
            { "ports": [{ "port": METRICS_PORT }] },
        ]);
        self.object(NETWORK_POLICY, spec)
    }

    /// A mesh-wide rule for mutual TLS would otherwise cover the endpoint, which has no sidecar.
    fn plain_text_rule(&self) -> Value {
        let mut policy = json!({
            "tls": { "mode": "DISABLE" },
            "connectionPool": { "http": { "idleTimeout": IDLE_TIMEOUT } },
        });
        if self.site.standby {
            standby::balance(&mut policy);
        }
        self.object(
            DESTINATION_RULE,
            json!({ "host": self.host(), "trafficPolicy": policy }),
        )
    }

    /// Patches nothing. Its annotation keeps the cluster where Istio filters a gateway's clusters.
    fn cluster_keeper(&self) -> Value {
        let spec = self
            .options
            .gateway
            .attachment(["workloadSelector", "labels"]);
        let service = format!("{}/{}", self.options.namespace, self.host());
        let mut keeper = self.object(ENVOY_FILTER, spec);
        keeper["metadata"]["annotations"] =
            json!({ "envoyfilter.istio.io/referenced-services": service });
        keeper
    }
}
