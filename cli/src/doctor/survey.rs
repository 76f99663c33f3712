//! All that the checks need of a cluster, read once.

use std::collections::BTreeMap;
use std::thread;

use anyhow::Context;
use serde::Deserialize;
use tidegate_deploy::istio::ADMIN_PORT;
use tidegate_protocol::config::{Config, ConfigError, fingerprint};
use tidegate_protocol::status::Status;

use super::kubectl::Kubectl;
use super::resources::{Autoscaler, ConfigMap, Plugin, Pod, Service};
use super::stats::Stats;
use crate::status::fetch;

const AGENT_PORT: u16 = 15020;
/// Pods that are read at once.
const AT_ONCE: usize = 8;

/// What could not be read holds the reason, so that the checks that do not need it go on.
pub struct Survey {
    pub installs: Vec<Install>,
    /// Why a kind of plugin, or the pods of one, could not be listed.
    pub gaps: Vec<anyhow::Error>,
    pub endpoints: anyhow::Result<Vec<Endpoint>>,
    pub autoscalers: anyhow::Result<Vec<Autoscaler>>,
    pub services: anyhow::Result<Vec<Service>>,
    /// Istio's own, which hold the mesh's config.
    pub config_maps: anyhow::Result<Vec<ConfigMap>>,
    /// Of each gateway pod that is ready, by its namespace and name.
    pub stats: BTreeMap<String, anyhow::Result<Stats>>,
}

/// One plugin, and the pods that it reaches.
pub struct Install {
    pub plugin: Plugin,
    pub config: Result<Config, ConfigError>,
    pub fingerprint: u32,
    pub gateways: Vec<Pod>,
}

pub struct Endpoint {
    pub pod: Pod,
    pub status: anyhow::Result<Status>,
}

impl Survey {
    pub fn take(kubectl: &Kubectl, root_namespace: &str) -> anyhow::Result<Self> {
        let (mut installs, mut gaps) = (Vec::new(), Vec::new());
        let kinds = kubectl.kinds("extensions.istio.io");
        for kind in kinds.context("cannot read the cluster")? {
            let plugins = kubectl.list::<Plugin>(&kind, "");
            let plugins = plugins.map_err(|gap| gaps.push(gap)).unwrap_or_default();
            for plugin in plugins.into_iter().filter(Plugin::is_tidegate) {
                let install = Install::find(plugin, kubectl, root_namespace);
                installs.extend(install.map_err(|gap| gaps.push(gap)));
            }
        }

        let gateways = installs.iter().flat_map(|install| &install.gateways);
        let ready = gateways.filter(|pod| pod.is_ready());
        let ready = BTreeMap::from_iter(ready.map(|pod| (pod.metadata.to_string(), pod)));
        let stats = for_each(&Vec::from_iter(ready.values()), |pod| {
            let scrape = kubectl.fetch(pod, AGENT_PORT, "/stats/prometheus");
            scrape.map(Stats)
        });
        let stats = ready.into_keys().zip(stats).collect();

        Ok(Self {
            endpoints: Endpoint::find_all(kubectl),
            autoscalers: kubectl.list("horizontalpodautoscalers.autoscaling", ""),
            services: kubectl.list("services", ""),
            config_maps: (kubectl.within(root_namespace)).list("configmaps", "istio.io/rev"),
            installs,
            gaps,
            stats,
        })
    }

    /// The endpoints of a config's fleet, and of its region if it names one.
    pub fn endpoints_of<'a>(&'a self, config: &'a Config) -> impl Iterator<Item = &'a Endpoint> {
        self.endpoints
            .iter()
            .flatten()
            .filter(|Endpoint { pod, .. }| {
                pod.flag("--fleet").unwrap_or("default") == config.fleet
                    && (config.region.as_deref())
                        .is_none_or(|own| pod.flag("--region") == Some(own))
            })
    }
}

impl Endpoint {
    fn find_all(kubectl: &Kubectl) -> anyhow::Result<Vec<Self>> {
        let mut pods = kubectl.list::<Pod>("pods", "app.kubernetes.io/name=tidegate-gossip")?;
        pods.retain(|pod| !pod.is_leaving());
        let statuses = for_each(&pods, |pod| {
            let json = kubectl.forward(pod, ADMIN_PORT, fetch::status)?;
            Status::deserialize(json).context("that is no status that this release can read")
        });
        let endpoint = |(pod, status)| Self { pod, status };
        Ok(pods.into_iter().zip(statuses).map(endpoint).collect())
    }
}

impl Install {
    fn find(plugin: Plugin, kubectl: &Kubectl, root_namespace: &str) -> anyhow::Result<Self> {
        let mut gateways = Vec::new();
        for selector in plugin.selectors() {
            let pods = kubectl.list::<Pod>("pods", &selector);
            gateways.extend(pods.with_context(|| format!("{plugin} was not checked"))?);
        }
        gateways
            .retain(|it| it.has_proxy() && !it.is_leaving() && plugin.reaches(it, root_namespace));
        let json = plugin.config().to_string();
        Ok(Self {
            config: Config::from_json(json.as_bytes()),
            fingerprint: fingerprint(json.as_bytes()),
            plugin,
            gateways,
        })
    }
}

fn for_each<T: Sync, R: Send>(items: &[T], read: impl Fn(&T) -> R + Sync) -> Vec<R> {
    let batch = |batch: &[T]| {
        thread::scope(|scope| {
            let readers = Vec::from_iter(batch.iter().map(|item| scope.spawn(|| read(item))));
            let outcomes = readers.into_iter().map(|reader| reader.join());
            Vec::from_iter(outcomes.map(|it| it.expect("reading a pod does not panic")))
        })
    };
    items.chunks(AT_ONCE).flat_map(batch).collect()
}
