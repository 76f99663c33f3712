//! Scrapes and alerts for the Prometheus Operator, which ignores the pods' annotations.

use serde_json::{Value, json};

use super::endpoint::Endpoint;
use super::gateway::selection;
use super::{Kind, Label, Name, Options};

const POD_MONITOR: Kind = ["monitoring.coreos.com/v1", "PodMonitor", "spec"];
const PROMETHEUS_RULE: Kind = ["monitoring.coreos.com/v1", "PrometheusRule", "spec"];

const RULES: &str = include_str!("../../../envoy-config/monitoring/alerts.yaml");
/// Short enough that a pod without the filter pages within two minutes.
const INTERVAL: &str = "15s";
/// What the rules and the dashboard read. Istio's own monitor may be scraping the rest.
const KEPT: &str = "tidegate_.*|envoy_server_concurrency";

/// `labels` are those by which a Prometheus selects its monitors and rules.
pub(super) fn resources(
    options: &Options,
    endpoint: Option<&Endpoint>,
    labels: &[Label],
) -> Vec<Value> {
    let gateway = monitor(
        &options.gateway.pod_labels().into(),
        &json!({
            "port": "http-envoy-prom",
            "path": "/stats/prometheus",
            "interval": INTERVAL,
            "metricRelabelings": [{ "action": "keep", "sourceLabels": ["__name__"], "regex": KEPT }],
        }),
    );
    let rules = serde_saphyr::from_str(RULES).expect("the shipped rules are YAML");
    // Fleets on one gateway share these two.
    let mut resources = vec![
        options.object(POD_MONITOR, &Name::derive("tidegate-gateway"), gateway),
        options.object(PROMETHEUS_RULE, &Name::derive("tidegate"), rules),
    ];
    resources.extend(endpoint.map(|endpoint| {
        // The endpoint's `region` is the config's, whatever the targets call theirs.
        let scrape = json!({ "port": "metrics", "interval": INTERVAL, "honorLabels": true });
        endpoint.object(POD_MONITOR, monitor(&endpoint.identity(), &scrape))
    }));
    for resource in &mut resources {
        for (key, value) in selection(labels) {
            resource["metadata"]["labels"][key] = value;
        }
    }
    resources
}

fn monitor(pod_labels: &Value, scrape: &Value) -> Value {
    json!({ "selector": { "matchLabels": pod_labels }, "podMetricsEndpoints": [scrape] })
}
