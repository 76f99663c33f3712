//! A filter that Envoy gets by extension config discovery, here from a file.

use std::path::{Path, PathBuf};
use std::{fs, io};

use serde_json::{Value, json};
use tempfile::TempDir;
use tidegate_deploy::envoy::{Filter, type_url};

/// A filter whose module and config can be replaced while Envoy runs.
#[derive(Debug)]
pub struct Published(TempDir);

impl Published {
    /// Publishes the first.
    pub fn new(module: &Path, config: &Value) -> io::Result<Self> {
        let published = Self(TempDir::new()?);
        published.replace(module, config)?;
        Ok(published)
    }

    /// Publishes another in its place.
    pub fn replace(&self, module: &Path, config: &Value) -> io::Result<()> {
        let mut resource = Filter::new(module, config).to_value();
        resource["@type"] = json!(type_url("envoy.config.core.v3.TypedExtensionConfig"));
        // As under Istio, an edit of any field keeps the VM.
        resource["typed_config"]["config"]["vm_config"]["vm_id"] = json!("tidegate");
        publish(&self.file("filter.json"), &[resource])
    }

    /// The entry of `http_filters` that discovers it.
    pub fn filter(&self) -> Value {
        json!({ "name": "tidegate", "config_discovery": {
            "config_source": { "path_config_source": { "path": self.file("filter.json") } },
            "type_urls": [type_url("envoy.extensions.filters.http.wasm.v3.Wasm")],
        } })
    }

    /// Puts it in the place of the filter in one of the rig's bootstraps.
    pub fn install(&self, bootstrap: &mut Value) {
        let manager = &mut bootstrap["static_resources"]["listeners"][0]["filter_chains"][0];
        manager["filters"][0]["typed_config"]["http_filters"][0] = self.filter();
    }

    /// A path that lasts as long as this does.
    pub fn file(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }
}

/// Writes discovery `resources` to a file. Envoy notices one only as it is moved into place.
pub fn publish(file: &Path, resources: &[Value]) -> io::Result<()> {
    let draft = file.with_extension("draft");
    fs::write(&draft, json!({ "resources": resources }).to_string())?;
    fs::rename(draft, file)
}
