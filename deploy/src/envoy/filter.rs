use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use super::type_url;

/// The variables that the filter reads.
const VARIABLES: [&str; 3] = ["TIDEGATE_KEY", "TIDEGATE_REGION", "POD_NAME"];

/// The module as one of Envoy's HTTP filters.
#[derive(Clone, Debug)]
pub struct Filter {
    /// The plugin's name. Filters in one proxy share their counts if they share a name.
    pub name: String,
    /// The config's `fleet`.
    pub fleet: String,
    /// The module's file, on the machine where Envoy runs.
    pub module: PathBuf,
    /// The user's config, as JSON.
    pub config: String,
    /// Variables written into the bootstrap. The filter takes the rest from Envoy's environment.
    pub environment: BTreeMap<String, String>,
}

impl Filter {
    /// A filter named `tidegate` that takes its variables from Envoy's environment.
    pub fn new(module: impl Into<PathBuf>, config: &Value) -> Self {
        Self {
            name: "tidegate".into(),
            fleet: config["fleet"].as_str().unwrap_or("default").into(),
            module: module.into(),
            config: plainly_printed(config),
            environment: BTreeMap::new(),
        }
    }

    /// An entry of `http_filters`. Extension config discovery takes the same two fields.
    pub fn to_value(&self) -> Value {
        json!({ "name": self.name, "typed_config": self.typed_config() })
    }

    /// The `envoy.extensions.filters.http.wasm.v3.Wasm` message.
    pub fn typed_config(&self) -> Value {
        json!({
            "@type": type_url("envoy.extensions.filters.http.wasm.v3.Wasm"),
            "config": {
                "name": self.name,
                "failure_policy": "FAIL_OPEN",
                "vm_config": {
                    // Up to Envoy 1.37, filters with one module and id get the first one's variables.
                    "vm_id": format!("{}.{}", self.name, self.fleet),
                    "runtime": "envoy.wasm.runtime.v8",
                    "code": { "local": { "filename": self.module.to_string_lossy() } },
                    "environment_variables": self.variables(),
                },
                "configuration": {
                    "@type": type_url("google.protobuf.StringValue"),
                    "value": self.config,
                },
            },
        })
    }

    /// Envoy refuses a variable that is both written and inherited.
    fn variables(&self) -> Value {
        let mut inherited = VARIABLES.to_vec();
        inherited.retain(|&name| !self.environment.contains_key(name));
        let mut variables = json!({ "host_env_keys": inherited });
        if !self.environment.is_empty() {
            variables["key_values"] = json!(self.environment);
        }
        variables
    }
}

/// The module that reads response bodies, if it is the one at `module` or is beside that.
pub fn body_module(module: &Path) -> PathBuf {
    let stem = module.file_stem().unwrap_or_default().to_string_lossy();
    match stem.strip_suffix("-body") {
        Some(_) => module.to_owned(),
        None => module.with_file_name(format!("{stem}-body.wasm")),
    }
}

/// JSON that YAML can hold with no escapes of its own. Envoy misreads its `\N`, for one.
fn plainly_printed(config: &Value) -> String {
    let mut json = String::new();
    for c in format!("{config:#}\n").chars() {
        if c <= '~' || c.is_alphanumeric() {
            json.push(c);
        } else {
            let mut units = [0; 2];
            let units = c.encode_utf16(&mut units).iter();
            json.extend(units.map(|unit| format!("\\u{unit:04x}")));
        }
    }
    json
}
