//! The metrics that say that a plugin runs, on how many threads, and with which config.

use proxy_wasm::types::MetricType;
use tidegate_protocol::Time;

use super::host::Host;
use super::metrics::Metric;
use crate::{Loaded, PluginState, ThreadCounter};

pub struct Presence {
    thread_counter: ThreadCounter,
    label: String,
    state: PluginState,
    given: u32,
    /// Defined at the first answer, which a throwaway root never gives.
    metrics: Option<PluginMetrics>,
}

struct PluginMetrics {
    state: Metric,
    config: Metric,
    threads: Metric,
    beats: Metric,
}

impl Presence {
    pub fn new(plugin: &str, loaded: &Loaded, now: Time) -> Self {
        Self {
            thread_counter: ThreadCounter::new(plugin, loaded.edition(), now),
            label: label(plugin),
            state: loaded.state(),
            given: loaded.given,
            metrics: None,
        }
    }

    pub fn tick(&mut self, now: Time) {
        let Some(threads) = self.thread_counter.check_in(&mut Host, now) else {
            return;
        };
        let define = |kind, name| Metric::define(kind, &[name, &self.label]);
        let metrics = self.metrics.get_or_insert_with(|| PluginMetrics {
            state: define(MetricType::Gauge, "plugin_state"),
            config: define(MetricType::Gauge, "plugin_config"),
            threads: define(MetricType::Gauge, "plugin_threads"),
            beats: define(MetricType::Counter, "plugin_beats"),
        });
        metrics.state.set(self.state as u64);
        metrics.config.set(self.given.into());
        metrics.threads.set(threads.into());
        metrics.beats.add(1);
    }

    /// Sets the gauges to zero, unless they are a successor's already.
    pub fn rest(self, now: Time) {
        if let Some(metrics) = &self.metrics
            && self.thread_counter.is_counted(&mut Host, now)
        {
            metrics.state.set(PluginState::Stopped as u64);
            metrics.config.set(0);
            metrics.threads.set(0);
        }
    }
}

/// Istio puts the resource's kind in front of its namespace and name, as a path.
fn label(plugin: &str) -> String {
    let name = plugin.rsplit('/').next().unwrap_or_default();
    match name.trim_matches('\0') {
        "" => "unnamed".to_owned(),
        name => name.replace(|c: char| !c.is_ascii_alphanumeric() && c != '-', "_"),
    }
}
