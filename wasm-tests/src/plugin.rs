//! One wasm filter in Envoy's config.

use crate::Module;
use crate::http::DEFAULT_PLUGIN;

/// A module with a name and a config.
#[derive(Clone)]
pub struct Plugin {
    /// Loading a second plugin of one name edits the first.
    pub name: String,
    /// Envoy's `root_id`.
    pub root_id: String,
    /// What `on_configure` reads.
    pub config: Vec<u8>,
    /// The code.
    pub module: Module,
}

impl Plugin {
    /// The shipped module under the default name.
    pub fn new(config: impl Into<Vec<u8>>) -> Self {
        Self {
            name: DEFAULT_PLUGIN.to_owned(),
            root_id: String::new(),
            config: config.into(),
            module: Module::shipped(),
        }
    }
}

impl From<&serde_json::Value> for Plugin {
    fn from(config: &serde_json::Value) -> Self {
        Self::new(config.to_string())
    }
}
