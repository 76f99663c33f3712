//! What a gateway pod's metrics say of its plugins.

use super::resources::Plugin;

/// What Istio 1.30 and later add to a WasmPlugin's name, as a metric spells it.
const TRANSLATED: &str = "_istio_translated_wasmplugin";

/// A scrape of Istio's agent, which holds Envoy's metrics and its own.
pub struct Stats(pub String);

/// The gauges of one plugin.
#[derive(Clone, Copy)]
pub struct Gauges {
    pub state: u64,
    pub config: u64,
    pub threads: u64,
}

impl Stats {
    /// A plugin's gauges, unless it has never run in this pod.
    pub fn of(&self, plugin: &Plugin) -> Option<Gauges> {
        let plain = word(&plugin.metadata.to_string());
        let translated = (plugin.kind == "WasmPlugin").then(|| format!("{plain}{TRANSLATED}"));
        translated.into_iter().chain([plain]).find_map(|label| {
            let gauge = |name| self.gauge(&format!("tidegate_plugin_{name}"), "plugin", &label);
            Some(Gauges {
                state: gauge("state")?,
                config: gauge("config")?,
                threads: gauge("threads")?,
            })
        })
    }

    /// Whether its endpoint in a fleet refuses its key.
    pub fn has_wrong_key(&self, fleet: &str) -> bool {
        self.gauge("tidegate_gossip_http_error", "fleet", &word(fleet)) == Some(401)
    }

    /// Envoy's workers, and its main thread.
    pub fn threads(&self) -> Option<u64> {
        let (_, workers) = self.series("envoy_server_concurrency{").next()?;
        Some(workers + 1)
    }

    pub fn has_failed_to_pull(&self) -> bool {
        let mut outcomes = self.series("istio_agent_wasm_config_conversion_count{");
        outcomes.any(|(labels, count)| labels.contains("fetch_failure") && count > 0)
    }

    /// Without the tag patterns, the value of its `tag` is the end of the metric's name.
    fn gauge(&self, name: &str, tag: &str, wanted: &str) -> Option<u64> {
        self.series(name).find_map(|(rest, value)| {
            let label = match rest.split_once(&format!("{tag}=\"")) {
                Some((_, tagged)) => tagged.split('"').next(),
                None => rest.strip_prefix('_')?.split('{').next(),
            };
            (word(label?) == wanted).then_some(value)
        })
    }

    /// What follows `prefix` in each series that begins with it, and the series' value.
    fn series<'a>(&'a self, prefix: &'a str) -> impl Iterator<Item = (&'a str, u64)> {
        self.0.lines().filter_map(move |line| {
            let (rest, value) = line.strip_prefix(prefix)?.rsplit_once(' ')?;
            Some((rest, value.parse::<f64>().ok()? as u64))
        })
    }
}

fn word(text: &str) -> String {
    text.replace(|c: char| !c.is_ascii_alphanumeric(), "_")
}
