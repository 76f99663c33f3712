//! A request as it is typed, and as the filter would see it.

use std::net::IpAddr;
use std::ops::Deref;
use std::str::FromStr;

use serde_json::Value;
use tidegate_filter::Facts;
use tidegate_protocol::config::{Config, Source};

#[derive(Clone)]
pub struct Url {
    authority: String,
    path: String,
}

#[derive(Clone)]
pub struct Header(String, String);

#[derive(Clone)]
pub struct Metadatum(String, Value);

pub struct Probe {
    pub method: String,
    pub authority: String,
    pub path: String,
    pub address: Option<IpAddr>,
    headers: Vec<Header>,
    metadata: Vec<Metadatum>,
}

pub fn method(text: &str) -> Result<String, &'static str> {
    let is_plain = |c: char| c.is_ascii_alphabetic() || matches!(c, '-' | '_');
    let method = Some(text).filter(|text| !text.is_empty() && text.chars().all(is_plain));
    (method.map(str::to_ascii_uppercase)).ok_or("give a method such as GET, and then the URL")
}

impl FromStr for Url {
    type Err = &'static str;

    /// A URL crate would tidy the path, and an odd one is just what there is to explain.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let text = text.trim().split('#').next().unwrap_or_default();
        let rest = match text.split_once("://") {
            Some((scheme, rest)) if !scheme.contains(['/', '?']) => rest,
            _ => text,
        };
        let (authority, path) = rest.split_at(rest.find(['/', '?']).unwrap_or(rest.len()));
        if authority.is_empty() {
            return Err("it has no host; write it like https://shop.example.com/cart");
        }
        if !authority.is_ascii() {
            return Err("clients send such a host in its xn-- form; give that");
        }
        let slash = if path.starts_with('/') { "" } else { "/" };
        Ok(Self {
            authority: authority.to_owned(),
            path: format!("{slash}{path}"),
        })
    }
}

impl FromStr for Header {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let pair = text
            .split_once(':')
            .map(|(name, value)| (name.trim(), value.trim()));
        let (name, value) = pair
            .filter(|(name, _)| !name.is_empty() && !name.contains(char::is_whitespace))
            .ok_or("write it like 'x-traffic-class: high'")?;
        Ok(Self(name.to_ascii_lowercase(), value.to_owned()))
    }
}

impl FromStr for Metadatum {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (key, value) = text.split_once('=').ok_or("write it like tier=gold")?;
        let value = match serde_json::from_str(value) {
            Ok(value) => value,
            Err(_) if value.starts_with('[') => return Err(r#"write a list like ["a", "b"]"#),
            Err(_) => value.into(),
        };
        Ok(Self(key.to_owned(), value))
    }
}

impl Probe {
    pub fn new(method: String, url: Url, headers: Vec<Header>, metadata: Vec<Metadatum>) -> Self {
        let host = headers.iter().find(|Header(name, _)| name == "host");
        Self {
            method,
            authority: host.map_or(url.authority, |Header(_, host)| host.clone()),
            path: url.path,
            address: None,
            headers,
            metadata,
        }
    }

    /// What was given for a header or metadata, as it was typed.
    pub fn shown(&self, source: &Source) -> Option<String> {
        match source {
            Source::Header(name) => Some(Value::from(self.joined(name)?).to_string()),
            Source::Metadata(path) => self.value(path).map(Value::to_string),
        }
    }

    pub fn unread_metadata(&self, config: &Config) -> impl Iterator<Item = &str> {
        let quotas = config.quotas().iter();
        let costs = config.budgets.iter().flat_map(|budget| &budget.cost_source);
        let tiers = quotas
            .clone()
            .filter_map(|it| Some(&it.tiers.as_ref()?.source));
        let sources = costs.chain(tiers).chain(&config.class.source);
        let paths = sources.filter_map(|source| match source {
            Source::Metadata(path) => Some(path),
            Source::Header(_) => None,
        });
        let clients = quotas
            .map(|quota| &quota.client)
            .chain(config.client.as_ref());
        let paths = paths.chain(clients.filter_map(|client| client.metadata.as_ref()));
        let read: Vec<&String> = paths.filter_map(|path| path.last()).collect();
        let keys = self.metadata.iter().map(|Metadatum(key, _)| key.as_str());
        keys.filter(move |key| read.iter().all(|other| other != key))
    }

    fn lines(&self, name: &str) -> impl Iterator<Item = &str> {
        let named = self.headers.iter().filter(move |header| header.0 == name);
        named.map(|Header(_, value)| value.as_str())
    }

    fn joined(&self, name: &str) -> Option<String> {
        let values: Vec<&str> = self.lines(name).collect();
        (!values.is_empty()).then(|| values.join(","))
    }

    fn value(&self, path: &[String]) -> Option<&Value> {
        let mut given = self.metadata.iter();
        let found = given.rfind(|Metadatum(key, _)| Some(key) == path.last());
        found.map(|Metadatum(_, value)| value)
    }
}

impl Facts for Probe {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let pseudo = match name {
            ":method" => Some(&*self.method),
            ":authority" => Some(&*self.authority),
            ":path" => Some(&*self.path),
            _ => None,
        };
        pseudo
            .into_iter()
            .chain(self.lines(name))
            .map(str::as_bytes)
    }

    fn metadata(&self, path: &[String]) -> Option<impl Deref<Target = [u8]>> {
        self.value(path).map(as_from_envoy)
    }

    fn address(&self) -> Option<IpAddr> {
        self.address
    }
}

/// The bytes in which Envoy hands a value to a module. The rules read nothing from a mapping.
fn as_from_envoy(value: &Value) -> Vec<u8> {
    match value {
        Value::String(text) => text.clone().into(),
        Value::Bool(boolean) => vec![u8::from(*boolean)],
        Value::Number(number) => number.as_f64().unwrap_or_default().to_le_bytes().into(),
        Value::Array(items) => {
            let items: Vec<Vec<u8>> = items.iter().map(as_from_envoy).collect();
            let lengths = items.iter().flat_map(|item| [item.len(), 0]);
            let numbers = std::iter::once(items.len()).chain(lengths);
            let head = numbers.flat_map(|number| (number as u32).to_le_bytes());
            let texts = items
                .iter()
                .flat_map(|item| item.iter().copied().chain([0, 0]));
            head.chain(texts).collect()
        }
        Value::Null | Value::Object(_) => Vec::new(),
    }
}
