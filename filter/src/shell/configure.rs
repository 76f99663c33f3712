//! Gathers what the host knows of a plugin, and loads its config.

use tidegate_protocol::Time;
use tidegate_protocol::config::ConfigError;

use super::host::{Host, random};
use super::raw;
use crate::{Environment, Loaded, seed};

/// Tells this plugin from the others in the proxy.
pub fn plugin_name() -> String {
    let parts = ["plugin_name", "plugin_root_id"].map(text_property);
    parts.map(Option::unwrap_or_default).join("\0")
}

pub fn load(json: &[u8], plugin: &str, is_plain: bool, now: Time) -> Result<Loaded, ConfigError> {
    let variable = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
    let proxy = variable("POD_NAME").or_else(|| text_property("xds\0node\0id"));
    let locality = text_property("xds\0node\0locality\0region");
    let (region, key) = (variable("TIDEGATE_REGION"), variable("TIDEGATE_KEY"));
    let environment = Environment {
        plugin,
        proxy: proxy.as_deref().unwrap_or("unnamed"),
        regions: &[region.as_deref(), locality.as_deref()],
        key: key.as_deref(),
        module: env!("TIDEGATE_SOURCE_HASH"),
        is_plain,
    };
    let mut loaded = match variable("TIDEGATE_FAIL_OPEN").as_deref() {
        Some("true") => Loaded::failing_open(&mut Host, json, environment, now),
        _ => Loaded::strictly(json, environment)?,
    };
    if let Some(cluster) = variable("TIDEGATE_GOSSIP_CLUSTER") {
        loaded.plugin = loaded.plugin.map(|plugin| plugin.calling(cluster));
    }
    let random_bytes = std::array::from_fn(|_| random() as u8);
    let seed = || seed(&mut Host, plugin, random_bytes, now);
    loaded.plugin = loaded.plugin.map(|plugin| plugin.seeded(seed));
    Ok(loaded)
}

fn text_property(path: &str) -> Option<String> {
    String::from_utf8(raw::property(path)?).ok()
}
