//! The config's JSON Schema, generated from the types that read it.

use schemars::Schema;
use schemars::generate::SchemaSettings;
use schemars::transform::RecursiveTransform;
use serde_json::{Value, json};

use super::spec;

/// The JSON Schema of a config, in draft 7, which editors support best.
///
/// It describes shapes and ranges. Only [`Config::from_json`](super::Config::from_json) also checks
/// spellings, and how fields bear on each other.
pub fn schema() -> Value {
    let settings = SchemaSettings::draft07()
        .with(|settings| settings.inline_subschemas = true)
        .with_transform(RecursiveTransform(tidy_default))
        .with_transform(RecursiveTransform(allow_quoted_number))
        .with_transform(RecursiveTransform(allow_single_item));
    let mut schema = settings
        .into_generator()
        .into_root_schema_for::<spec::Config>()
        .to_value();
    schema.sort_all_objects();
    schema
}

fn has_type(schema: &Schema, name: &str) -> bool {
    match schema.get("type") {
        Some(Value::Array(names)) => names.iter().any(|known| known == name),
        other => other.is_some_and(|known| known == name),
    }
}

/// Shows a default as a person would write it: `429` for `429.0`, and nothing for an absent field.
fn tidy_default(schema: &mut Schema) {
    match schema.remove("default") {
        None | Some(Value::Null) => {}
        Some(default) => {
            let whole = default.as_f64().filter(|number| number.fract() == 0.0);
            schema.insert(
                "default".into(),
                whole.map_or(default, |number| json!(number as u64)),
            );
        }
    }
}

fn allow_quoted_number(schema: &mut Schema) {
    if let Some(kind) = ["integer", "number"]
        .into_iter()
        .find(|kind| has_type(schema, kind))
    {
        schema.remove("format");
        schema.insert("type".into(), json!([kind, "string"]));
        schema.insert(
            "pattern".into(),
            json!(r"^[0-9_]*\.?[0-9]+([eE][-+]?[0-9]+)?$"),
        );
    }
}

/// Lets one value stand for a list of one. A draft 7 keyword applies only to values of its own type.
fn allow_single_item(schema: &mut Schema) {
    let may_have_one = schema.get("minItems").and_then(Value::as_u64) < Some(2);
    let Some(item) = schema.get("items").filter(|_| may_have_one).cloned() else {
        return;
    };
    // Budgets and quotas are nearly always several, and would make the schema twice as long.
    if item["properties"].get("domains").is_some() {
        return;
    }
    let kinds = item["type"].as_array().cloned();
    let kinds = kinds.unwrap_or_else(|| vec![item["type"].clone()]);
    schema.insert("type".into(), [vec![json!("array")], kinds].concat().into());
    for keyword in ["properties", "additionalProperties"] {
        if let Some(value) = item.get(keyword) {
            schema.insert(keyword.into(), value.clone());
        }
    }
}
