//! A JSON object on each line, as Envoy, Istio, Envoy Gateway, Caddy and Traefik write them.

use serde_json::{Map, Value};

use super::entry::{Entry, field_name};
use crate::simulate::fleet::log::tally::Skip;
use crate::simulate::fleet::sheet::quoted;

pub fn entry(line: &str) -> Result<Entry<'static>, Skip> {
    let object: Map<String, Value> = serde_json::from_str(line)
        .map_err(|_| Skip::Unreadable(format!("{} is not one whole JSON object", quoted(line))))?;
    // Docker wraps each line so, with the time at which it was written.
    if let (Some(Value::String(line)), true) = (object.get("log"), object.contains_key("stream")) {
        return super::without_header(line.trim()).map(Entry::into_owned);
    }
    let mut fields = Vec::new();
    flatten(String::new(), Value::Object(object), &mut fields);
    Ok(Entry::new(fields))
}

/// A nested field's name is all of its keys, joined. A list is its items, as a header's values are.
fn flatten(name: String, value: Value, fields: &mut Vec<(String, String)>) {
    match value {
        Value::Object(object) => {
            for (key, value) in object {
                flatten(name.clone() + &field_name(&key), value, fields);
            }
        }
        value => fields.push((name, text(value))),
    }
}

fn text(value: Value) -> String {
    match value {
        Value::String(text) => text,
        Value::Number(_) | Value::Bool(_) => value.to_string(),
        Value::Array(items) => Vec::from_iter(items.into_iter().map(text)).join(", "),
        Value::Null | Value::Object(_) => String::new(),
    }
}
