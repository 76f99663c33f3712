//! A listener that Envoy gets by listener discovery, here from a file.
//!
//! Unlike a [published](tidegate_rig::Published) filter, one that is replaced here lives on for the ten
//! minutes in which its listener drains.

use anyhow::Result;
use serde_json::{Value, json};
use tempfile::TempDir;
use tidegate_deploy::envoy::{Filter, type_url};
use tidegate_rig::{Envoy, publish, wait_until};

use crate::stage::artifacts;

const FILE: &str = "listeners.json";
const FILTER: &str = "/filter_chains/0/filters/0/typed_config/http_filters/0";

pub struct Listed {
    folder: TempDir,
    listener: Value,
}

impl Listed {
    pub fn new() -> Self {
        Self {
            folder: TempDir::new().unwrap(),
            listener: Value::Null,
        }
    }

    /// Moves the listener of one of the rig's bootstraps into the file, with `config` in its filter.
    pub fn install(&mut self, bootstrap: &mut Value, config: &Value) {
        let listeners = bootstrap["static_resources"]["listeners"].as_array_mut();
        self.listener = listeners.unwrap().remove(0);
        self.listener["@type"] = json!(type_url("envoy.config.listener.v3.Listener"));
        self.write(config);
        let source = json!({ "path_config_source": { "path": self.folder.path().join(FILE) } });
        bootstrap["dynamic_resources"] = json!({ "lds_config": source });
    }

    /// Returns once `envoy` gives new connections to a filter with `config`. Open ones keep theirs.
    pub fn update(&mut self, envoy: &Envoy, config: &Value) -> Result<()> {
        let draining = || envoy.stat("listener_manager.total_filter_chains_draining");
        let before = draining()?;
        self.write(config);
        wait_until("the old filter to drain", || Ok(draining()? > before))
    }

    fn write(&mut self, config: &Value) {
        let filter = Filter::new(&artifacts().module, config);
        *self.listener.pointer_mut(FILTER).unwrap() = filter.to_value();
        publish(
            &self.folder.path().join(FILE),
            std::slice::from_ref(&self.listener),
        )
        .unwrap();
    }
}
