//! Reads a config file into what the filter would make of it.

use std::path::Path;

use anyhow::Context;
use tidegate_protocol::config::Config;

/// A config that has passed the filter's own checks.
pub struct Loaded {
    /// The checked config.
    pub config: Config,
    /// The config as the filter takes it, out of any manifest around it.
    pub json: serde_json::Value,
}

/// Reads and checks the config in a YAML or JSON file.
pub fn config(path: &Path) -> anyhow::Result<Loaded> {
    let read = || {
        let json: serde_json::Value = serde_saphyr::from_str(&std::fs::read_to_string(path)?)?;
        let config = Config::from_json(json.to_string().as_bytes())?;
        anyhow::Ok(Loaded { config, json })
    };
    read().with_context(|| path.display().to_string())
}
