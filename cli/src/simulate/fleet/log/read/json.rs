//! A JSON object on each line, as Envoy, Istio and Envoy Gateway write them.

use serde_json::{Map, Value};

use super::entry::{Entry, HOST, PATH, field_name};
use crate::simulate::fleet::log::tally::Skip;
use crate::simulate::fleet::sheet::quoted;

pub fn entry(line: &str) -> Result<Entry<'static>, Skip> {
    let object: Map<String, Value> = serde_json::from_str(line)
        .map_err(|_| Skip::Unreadable(format!("{} is not one whole JSON object", quoted(line))))?;
    // Docker wraps each line so, with the time at which it was written.
    if let (Some(Value::String(line)), true) = (object.get("log"), object.contains_key("stream")) {
        return super::without_header(line.trim()).map(Entry::into_owned);
    }
    let field = |(name, value): (String, Value)| {
        let text = match value {
            Value::String(text) => text,
            Value::Number(_) | Value::Bool(_) => value.to_string(),
            Value::Null | Value::Array(_) | Value::Object(_) => String::new(),
        };
        (field_name(&name), text)
    };
    let entry = Entry::new(object.into_iter().map(field));
    // The proxy's own messages have times too, and so have its TCP connections.
    let is_http = [HOST, PATH, &["method"]].map(|names| entry.get(names).is_some());
    if is_http == [false; 3] && entry.has(&["method", "level", "msg", "message"]) {
        return Err(Skip::NotRequest);
    }
    Ok(entry)
}
