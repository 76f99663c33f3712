//! Parses YAML, and JSON with comments, into one kind of tree.

use std::fmt;
use std::path::Path;

use jsonc_parser::ast;
use jsonc_parser::common::Ranged;
use serde::de::{self, Deserialize, Deserializer, Visitor};
use serde_json::Value;
use serde_saphyr::{Spanned, UserMessageFormatter};

use super::tree::{Content, Node};

/// Room for the most budgets that a config may have, yet not for an alias that expands without end.
const MOST_YAML_NODES: usize = 4_000_000;

/// Text that is neither YAML nor JSON. Shown as `LINE: MESSAGE`, then the line.
pub struct SyntaxError {
    line: usize,
    message: String,
    source: String,
}

impl SyntaxError {
    fn new(text: &str, line: usize, message: String) -> Self {
        let source = text.lines().nth(line.saturating_sub(1)).unwrap_or_default();
        Self {
            line,
            message,
            source: source.chars().take(200).collect(),
        }
    }

    /// The fix for a slip that parsers describe only in their own terms.
    fn hint(&self) -> Option<&'static str> {
        let source = &self.source;
        let content = source.trim_start_matches([' ', '\t']);
        if source[..source.len() - content.len()].contains('\t') && self.message.contains("YAML") {
            Some("indent with spaces, not tabs")
        } else if [" *", "[*", ",*"]
            .iter()
            .any(|start| source.contains(start))
            && !source.contains("<<")
        {
            Some("put a wildcard in quotes, as in \"*.example.com\"")
        } else if source.contains(['“', '”', '‘', '’', '\u{a0}']) {
            Some("retype its curly quotes and no-break spaces as plain ones")
        } else if source.starts_with("```") {
            Some("remove the Markdown fence")
        } else if source.contains("{{") {
            Some("if this is a template, render it first")
        } else if source.contains("/{") {
            Some("put a path with braces in quotes, as in \"/users/{id}\"")
        } else {
            None
        }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let printable = |text: &str| text.replace(char::is_control, " ");
        write!(f, "{}: {}", self.line, printable(&self.message))?;
        if let Some(hint) = self.hint() {
            write!(f, "; {hint}")?;
        }
        match printable(&self.source).trim_end() {
            "" => Ok(()),
            source => write!(f, "\n  {} | {source}", self.line),
        }
    }
}

/// The documents in `text` that are not empty. The content decides the syntax, not the name.
pub fn parse(text: &str, path: &Path) -> Result<Vec<Node>, SyntaxError> {
    let start = text.trim_start();
    if !["{", "//", "/*"]
        .iter()
        .any(|opener| start.starts_with(opener))
    {
        return yaml(text);
    }
    json(text).or_else(|error| {
        // YAML takes `#` comments and bare words in braces. It also makes sense of some broken
        // JSON, so a file that says it is JSON gets that chance only for a comment.
        let named_json = path
            .extension()
            .is_some_and(|ext| ext.eq_ignore_ascii_case("json"));
        if named_json && !error.source.contains('#') {
            return Err(error);
        }
        yaml(text).map_err(|_| error)
    })
}

fn json(text: &str) -> Result<Vec<Node>, SyntaxError> {
    let options = jsonc_parser::ParseOptions {
        allow_missing_commas: false,
        ..Default::default()
    };
    let parsed =
        jsonc_parser::parse_to_ast(text, &Default::default(), &options).map_err(|error| {
            SyntaxError::new(
                text,
                error.line_display(),
                format!("not valid JSON: {}", error.kind()),
            )
        })?;
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
    Ok(parsed
        .value
        .into_iter()
        .map(|value| json_node(value, &line_ends))
        .collect())
}

fn json_node(value: ast::Value<'_>, line_ends: &[usize]) -> Node {
    let line_at = |offset| 1 + line_ends.partition_point(|&end| end < offset);
    let line = line_at(value.start());
    let content = match value {
        ast::Value::NullKeyword(_) => Content::Scalar(Value::Null),
        ast::Value::BooleanLit(flag) => Content::Scalar(flag.value.into()),
        ast::Value::StringLit(text) => Content::Scalar(text.value.into()),
        // A spelling that strict JSON lacks, such as `.5`, goes on as text for the config to judge.
        ast::Value::NumberLit(number) => Content::Scalar(
            number
                .value
                .parse()
                .map_or_else(|_| number.value.into(), Value::Number),
        ),
        ast::Value::Array(list) => Content::List(
            list.elements
                .into_iter()
                .map(|item| json_node(item, line_ends))
                .collect(),
        ),
        ast::Value::Object(object) => {
            let entry = |entry: ast::ObjectProp<'_>| {
                let line = line_at(entry.start());
                (
                    entry.name.into_string(),
                    Node {
                        line,
                        ..json_node(entry.value, line_ends)
                    },
                )
            };
            Content::Mapping(object.properties.into_iter().map(entry).collect())
        }
    };
    Node { line, content }
}

fn yaml(text: &str) -> Result<Vec<Node>, SyntaxError> {
    let options = serde_saphyr::options! {
        // A region may be called `no`, and a budget `007`.
        strict_booleans: true,
        leading_zero_numbers_as_strings: true,
        non_finite_float_policy: serde_saphyr::NonFiniteFloatPolicy::AsString,
        with_snippet: false,
        budget: serde_saphyr::budget! {
            max_nodes: MOST_YAML_NODES,
            max_events: 2 * MOST_YAML_NODES,
            max_merge_keys: MOST_YAML_NODES,
            // Thousands of budgets may well share one anchor.
            enforce_alias_anchor_ratio: false,
        },
    };
    let documents: Vec<Spanned<Content>> =
        serde_saphyr::from_str_multiple_with_options(text, options).map_err(|error| {
            let line = error
                .location()
                .map_or(1, |location| location.line() as usize);
            let message = error.render_with_formatter(&UserMessageFormatter);
            SyntaxError::new(text, line, format!("not valid YAML: {message}"))
        })?;
    Ok(documents.into_iter().map(Node::from).collect())
}

impl From<Spanned<Content>> for Node {
    fn from(spanned: Spanned<Content>) -> Self {
        Self {
            line: spanned.referenced.line() as usize,
            content: spanned.value,
        }
    }
}

impl<'de> Deserialize<'de> for Content {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ContentVisitor)
    }
}

struct ContentVisitor;

macro_rules! visit_scalars {
    ($($method:ident: $scalar:ty),+) => {$(
        fn $method<E>(self, value: $scalar) -> Result<Content, E> {
            Ok(Content::Scalar(value.into()))
        }
    )+};
}

impl<'de> Visitor<'de> for ContentVisitor {
    type Value = Content;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("text, a number, a list or a mapping")
    }

    visit_scalars!(visit_bool: bool, visit_str: &str);
    visit_scalars!(visit_i64: i64, visit_u64: u64, visit_f64: f64);

    fn visit_unit<E>(self) -> Result<Content, E> {
        Ok(Content::Scalar(Value::Null))
    }

    fn visit_seq<A: de::SeqAccess<'de>>(self, mut list: A) -> Result<Content, A::Error> {
        let mut items = Vec::new();
        while let Some(item) = list.next_element::<Spanned<Content>>()? {
            items.push(item.into());
        }
        Ok(Content::List(items))
    }

    fn visit_map<A: de::MapAccess<'de>>(self, mut map: A) -> Result<Content, A::Error> {
        let mut entries = Vec::new();
        while let Some((key, content)) = map.next_entry::<Spanned<String>, Content>()? {
            let line = key.referenced.line() as usize;
            entries.push((key.value, Node { line, content }));
        }
        Ok(Content::Mapping(entries))
    }
}
