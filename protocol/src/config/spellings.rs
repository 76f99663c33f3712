//! The JSON Schemas of the fields whose types do not show how they are written.

use schemars::{Schema, SchemaGenerator, json_schema};
use serde_json::json;
use tidegate_allocator::Policy;

const DURATION: &str = r"([0-9]*\.?[0-9]+ ?[a-z]+ ?)+";

pub(super) fn policy(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "string", "enum": Policy::ALL })
}

pub(super) fn duration(_: &mut SchemaGenerator) -> Schema {
    let text = json!({ "type": "string", "pattern": format!("^(0|{DURATION})$") });
    json_schema!({ "anyOf": [text, { "const": 0 }] })
}

pub(super) fn duration_or_never(_: &mut SchemaGenerator) -> Schema {
    json_schema!({ "type": "string", "pattern": format!("^(never|{DURATION})$") })
}

pub(super) fn rate(_: &mut SchemaGenerator) -> Schema {
    let pattern = r"^(0|unlimited|[0-9_]*\.?[0-9]+( ?/ ?| per )[0-9]* ?[a-z]+)$";
    json_schema!({ "anyOf": [{ "type": "string", "pattern": pattern }, { "const": 0 }] })
}
