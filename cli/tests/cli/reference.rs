//! Holds the published schema and the docs to what the product reads.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use serde_json::{Value, json};

use crate::run::{ROOT, Ran, Scratch, tidegate};

const SCHEMA: &str = "envoy-config/tidegate.schema.json";

fn read(path: impl AsRef<Path>) -> String {
    fs::read_to_string(Path::new(ROOT).join(path)).unwrap()
}

/// Every config in the README and the docs, by page, and the example.
fn published_configs() -> Vec<(PathBuf, String)> {
    let docs = fs::read_dir(Path::new(ROOT).join("docs")).unwrap();
    let pages = fs::read_dir(ROOT)
        .unwrap()
        .chain(docs)
        .map(|entry| entry.unwrap().path());
    let example = PathBuf::from("examples/tidegate.yaml");
    let mut configs = vec![(example.clone(), read(example))];
    for page in pages.filter(|path| path.extension().is_some_and(|ext| ext == "md")) {
        let text = read(&page);
        let blocks = text
            .split("```")
            .skip(1)
            .step_by(2)
            .filter_map(|block| block.strip_prefix("yaml\n"));
        let found = blocks.map(unindented).filter(|block| is_config(block));
        configs.extend(found.map(|block| (page.clone(), block)));
    }
    assert!(configs.len() > 5, "the docs' configs were not found");
    configs
}

/// A block inside a list item is indented as far as its first line.
fn unindented(block: &str) -> String {
    let indent = &block[..block.len() - block.trim_start_matches(' ').len()];
    block
        .lines()
        .flat_map(|line| [line.strip_prefix(indent).unwrap_or(line), "\n"])
        .collect()
}

fn is_config(block: &str) -> bool {
    let is_plugin = |line| matches!(line, "kind: WasmPlugin" | "kind: TrafficExtension");
    block
        .lines()
        .any(|line| line.starts_with("budgets:") || line == "quotas:")
        || block.lines().any(is_plugin) && block.contains("pluginConfig:")
}

/// Whether each of `configs` fits the schema, according to Python's `jsonschema`.
fn fit_the_schema(configs: &[Value]) -> Vec<bool> {
    const VALIDATE: &str = "\
import json, sys
from jsonschema import Draft7Validator
schema, configs = (json.load(open(path, 'rb')) for path in sys.argv[1:])
Draft7Validator.check_schema(schema)
print(json.dumps([Draft7Validator(schema).is_valid(config) for config in configs]))";
    let run =
        |command: &mut Command| Ran::from(command.current_dir(ROOT).output().unwrap()).succeeds();
    let python = env::var("TIDEGATE_PYTHON")
        .unwrap_or_else(|_| run(&mut Command::new(Path::new(ROOT).join("scripts/python.sh"))));
    let scratch = Scratch::new();
    let configs = scratch.file("configs.json", json!(configs).to_string());
    serde_json::from_str(&run(
        Command::new(python.trim_end()).args(["-c", VALIDATE, SCHEMA, &configs])
    ))
    .unwrap()
}

/// Each field below `schema`, by its name in the reference. The fields of a `client` and of a `when`
/// are listed once, wherever those stand, and a condition's sources as a client's.
fn fields<'a>(schema: &'a Value, above: &str, found: &mut BTreeMap<String, &'a Value>) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let is_source = above == "when." && !["is", "not", "trusted"].contains(&&**name);
        let path = format!("{}{name}", if is_source { "client." } else { above });
        let is_shared = ["client", "when"].contains(&&**name);
        let is_leaf = field["properties"].is_null() && field["items"]["properties"].is_null();
        if is_leaf || name == "address" || is_shared && !above.is_empty() {
            found.insert(path.clone(), field);
        }
        match &field["properties"] {
            Value::Null => fields(&field["items"], &format!("{path}[]."), found),
            _ => fields(
                field,
                &format!("{}.", if is_shared { name } else { &path }),
                found,
            ),
        }
    }
}

#[test]
fn the_published_schema_is_the_generated_one() {
    let is_current = tidegate(["schema"]).succeeds() == read(SCHEMA);
    assert!(is_current, "run `tidegate schema > {SCHEMA}`");
}

#[test]
fn every_published_config_loads_and_fits_the_schema() {
    let scratch = Scratch::new();
    let mut configs = Vec::new();
    for (page, block) in published_configs() {
        let ran = tidegate(["check", "--print", &scratch.file("block.yaml", &block)]);
        assert_eq!(
            ran.code,
            Some(0),
            "{}:\n{block}\n{}",
            page.display(),
            ran.stderr
        );
        configs.extend(
            serde_json::Deserializer::from_str(&ran.stdout)
                .into_iter()
                .map(Result::<Value, _>::unwrap),
        );
    }
    for (config, fits) in configs.iter().zip(fit_the_schema(&configs)) {
        assert!(fits, "{config:#}");
    }
}

#[test]
fn the_readmes_config_passes_strict_and_lets_no_client_choose_its_class() {
    let mut configs = published_configs().into_iter();
    let (_, config) = configs.find(|it| it.0.ends_with("README.md")).unwrap();
    let scratch = Scratch::new();
    let file = scratch.file("tidegate.yaml", config);
    tidegate(["check", "--strict", &file]).succeeds();
    let claim = ["GET", "shop.example.com", "-H", "x-traffic-class: high"];
    let told = tidegate([&["explain", "--json", &file][..], &claim].concat()).succeeds();
    let told: Value = serde_json::from_str(&told).unwrap();
    assert_eq!(told["class"], "best-effort");
}

#[test]
fn the_schema_allows_lenient_spellings_and_flags_mistakes() {
    let (configs, expected): (Vec<_>, Vec<_>) = [
        (json!({"domains": "a", "rpm": "6000", "burst": 10.0}), true),
        (
            json!({"domains": "a", "rate": "unlimited", "when": {"address": true, "is": "::1"}}),
            true,
        ),
        (
            json!({"domains": "a", "rpm": 1, "when": [{"header": "a", "is": ["b"]}]}),
            true,
        ),
        (
            json!({"domains": "a", "rpm": 1, "when": {"header": "a", "equals": "b"}}),
            false,
        ),
        (json!({"domains": "a"}), false),
        (json!({"domains": "a", "rpm": "fast"}), false),
        (json!({"domains": "a", "rpm": 1, "rmp": 1}), false),
        (json!({"domains": "a", "rpm": 1, "high_share": 75}), false),
        (json!({"domains": "a", "rpm": 1, "policy": "fair"}), false),
    ]
    .into_iter()
    .map(|(budget, fits)| (json!({"budgets": [budget]}), fits))
    .unzip();
    assert_eq!(fit_the_schema(&configs), expected);
}

#[test]
fn the_reference_lists_every_field_with_its_default() {
    let page = read("docs/config.md");
    let tables = page.split("| field | default | meaning |\n").skip(1);
    let rows = tables.flat_map(|table| {
        table
            .lines()
            .skip(1)
            .take_while(|line| line.starts_with('|'))
    });
    let documented: BTreeMap<&str, &str> = rows
        .map(|row| row.split('|').map(str::trim).collect::<Vec<_>>())
        .map(|cells| (cells[1].trim_matches('`'), cells[2]))
        .collect();

    let schema = serde_json::from_str(&read(SCHEMA)).unwrap();
    let mut fields = BTreeMap::new();
    self::fields(&schema, "", &mut fields);
    assert_eq!(
        Vec::from_iter(documented.keys()),
        Vec::from_iter(fields.keys())
    );
    for (name, field) in &fields {
        // A default that is a value is in backquotes, and one that is a rule is in words.
        let cell = documented[name.as_str()];
        let value = cell
            .strip_prefix('`')
            .and_then(|cell| cell.strip_suffix('`'));
        let value: Option<Value> = value.map(|yaml| serde_saphyr::from_str(yaml).unwrap());
        assert_eq!(value.as_ref(), field.get("default"), "{name}");
        assert!(!cell.is_empty(), "{name}");
    }
}
