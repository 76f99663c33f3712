//! What YAML and JSON are parsed into: values that remember their lines.

use serde_json::{Map, Value};
use tidegate_protocol::config::{ConfigError, Step};

/// A value, and the line on which it or its key starts.
#[derive(Clone)]
pub struct Node {
    pub line: usize,
    pub content: Content,
}

#[derive(Clone)]
pub enum Content {
    Scalar(Value),
    List(Vec<Node>),
    Mapping(Vec<(String, Node)>),
}

impl Node {
    pub fn get(&self, key: &str) -> Option<&Self> {
        let Content::Mapping(entries) = &self.content else {
            return None;
        };
        entries
            .iter()
            .find(|(name, _)| name == key)
            .map(|(_, node)| node)
    }

    pub fn items(&self) -> &[Self] {
        match &self.content {
            Content::List(items) => items,
            _ => &[],
        }
    }

    pub fn as_str(&self) -> Option<&str> {
        match &self.content {
            Content::Scalar(value) => value.as_str(),
            _ => None,
        }
    }

    /// The line of the value at `steps`, or of as much of the way there as is written.
    pub fn line_of(&self, steps: &[Step]) -> usize {
        let Some((step, rest)) = steps.split_first() else {
            return self.line;
        };
        let child = match step {
            Step::Key(key) => self.get(key),
            Step::Index(index) => self.items().get(*index),
        };
        child.map_or(self.line, |child| child.line_of(rest))
    }

    /// Visits every scalar at or below `steps`, with its place.
    pub fn for_each_scalar(&self, steps: &mut Vec<Step>, visit: &mut impl FnMut(&[Step], &Value)) {
        let mut descend = |step, child: &Self| {
            steps.push(step);
            child.for_each_scalar(steps, visit);
            steps.pop();
        };
        match &self.content {
            Content::List(items) => items
                .iter()
                .enumerate()
                .for_each(|(index, item)| descend(index.into(), item)),
            Content::Mapping(entries) => entries
                .iter()
                .for_each(|(key, node)| descend(key.as_str().into(), node)),
            Content::Scalar(value) => visit(steps, value),
        }
    }

    pub fn to_json(&self) -> Result<Value, ConfigError> {
        match &self.content {
            Content::Scalar(value) => Ok(value.clone()),
            Content::List(items) => {
                let items = items.iter().enumerate();
                items
                    .map(|(index, item)| item.to_json().map_err(|error| error.within(index)))
                    .collect()
            }
            Content::Mapping(entries) => {
                let mut map = Map::new();
                for (key, node) in entries {
                    let value = node.to_json().map_err(|error| error.within(key.as_str()))?;
                    if map.insert(key.clone(), value).is_some() {
                        let message =
                            format!("this key is given again on line {}; keep one", node.line);
                        return Err(ConfigError::new(message).within(key.as_str()));
                    }
                }
                Ok(map.into())
            }
        }
    }
}
