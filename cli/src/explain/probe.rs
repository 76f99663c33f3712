//! A request as it is typed, and as the filter would see it.

use std::net::{IpAddr, Ipv4Addr};
use std::str::FromStr;

use serde_json::Value;
use tidegate_protocol::config::Config;
use tidegate_protocol::matching::{self, FORWARDED_FOR, Facts, Kind, Source};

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
    address: Option<IpAddr>,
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
    pub fn new(
        method: String,
        url: Url,
        mut headers: Vec<Header>,
        metadata: Vec<Metadatum>,
        address: Option<IpAddr>,
    ) -> Self {
        // Envoy adds its own peer before any filter runs.
        if let Some(Header(_, hops)) = headers.iter_mut().rfind(|it| it.0 == FORWARDED_FOR) {
            *hops = format!("{hops},{}", address.unwrap_or(Ipv4Addr::LOCALHOST.into()));
        }
        let host = headers.iter().find(|Header(name, _)| name == "host");
        Self {
            method,
            authority: host.map_or(url.authority, |Header(_, host)| host.clone()),
            path: url.path,
            address,
            headers,
            metadata,
        }
    }

    /// What it says at a source. A header or metadata is as it was typed.
    pub fn shown(&self, source: &Source) -> Option<String> {
        let quoted = |text: &str| Value::from(text).to_string();
        match (source.kind(), source.read(self)) {
            (Kind::Header(name), _) => Some(quoted(&self.joined(name)?)),
            (Kind::Metadata(path), _) => self.value(path).map(Value::to_string),
            (_, matching::Value::Missing) => None,
            (_, matching::Value::Unknown) => Some("unclear".to_owned()),
            (_, matching::Value::Address(address)) => Some(address.to_string()),
            (_, value) => {
                let texts = value
                    .texts()
                    .iter()
                    .map(|it| quoted(&String::from_utf8_lossy(it)));
                Some(Vec::from_iter(texts).join(" or "))
            }
        }
    }

    /// The same as a clause, such as `the header x-plan is "gold"`.
    pub fn says(&self, source: &Source) -> String {
        match self.shown(source) {
            Some(value) => format!("the {source} is {value}"),
            None if source.is_address() => format!("no {source} is given; see --address"),
            None => format!("the request has no {source}"),
        }
    }

    pub fn unread_metadata(&self, config: &Config) -> impl Iterator<Item = &str> {
        let read = Vec::from_iter(config.sources().filter_map(|source| match source.kind() {
            Kind::Metadata(path) => path.last(),
            _ => None,
        }));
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

    fn metadata(&self, path: &[String]) -> Option<Vec<u8>> {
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
