//! Where a request carries a value, and what it says there.

use std::borrow::Cow;
use std::fmt;
use std::net::IpAddr;

use super::facts::Facts;
use super::path_pattern::{self, PathPattern};
use super::readings::Readings;
use super::{address, domains, metadata, text};
use crate::{Digest, limits};

/// What the `Host` header is called in a filter.
pub const HOST: &str = ":authority";

/// Where a class, a cost, a tier, a rate, a client or a condition's value is read from.
#[derive(Clone, Debug, Eq)]
pub struct Source {
    kind: Kind,
    /// Stands for the kind, since a request compares sources often.
    id: Digest,
}

/// The places that a [`Source`] can be.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Kind {
    /// Dynamic metadata, which clients cannot set: a filter's namespace, then one or more keys.
    Metadata(Vec<String>),
    /// A header, named in lower case.
    Header(String),
    /// The host that a request is for.
    Host,
    /// A parameter of the query.
    Query(String),
    /// A cookie.
    Cookie(String),
    /// The segment of the path that has this name in one of these patterns.
    Segment(String, Vec<PathPattern>),
    /// The address that Envoy trusts.
    Address,
    /// The address that is so many hops from the end of a header, or else the one that Envoy trusts.
    AddressHeader(String, usize),
}

/// What a request says at a source. No text is empty.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Value<'a> {
    /// Nothing.
    Missing,
    /// One text, however often it is repeated.
    One(Cow<'a, [u8]>),
    /// The items of a list in metadata. Clients cannot add to it, so each is true of the request.
    List(Vec<Cow<'a, [u8]>>),
    /// Texts that differ. An origin may take any one of them.
    Several(Vec<Cow<'a, [u8]>>),
    /// It could be anything: there are too many texts, or the path is too odd.
    Unknown,
    /// An address.
    Address(IpAddr),
}

impl PartialEq for Source {
    #[inline]
    fn eq(&self, other: &Self) -> bool {
        self.id == other.id
    }
}

impl From<Kind> for Source {
    fn from(kind: Kind) -> Self {
        let id = Digest::default();
        let source = Self { kind, id };
        let mut text = source.to_string();
        if let Kind::Segment(_, patterns) = &source.kind {
            text.extend(patterns.iter().flat_map(|it| ["\n", it.text()]));
        }
        let id = Digest::of(text);
        Self { id, ..source }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.kind {
            Kind::Metadata(path) => write!(f, "metadata [{}]", path.join(", ")),
            Kind::Header(name) => write!(f, "header {name}"),
            Kind::Host => f.write_str("host"),
            Kind::Query(name) => write!(f, "query parameter {name}"),
            Kind::Cookie(name) => write!(f, "cookie {name}"),
            Kind::Segment(name, _) => write!(f, "segment {{{name}}}"),
            Kind::Address => f.write_str("address"),
            Kind::AddressHeader(name, 1) => write!(f, "address in {name}"),
            Kind::AddressHeader(name, hops) => write!(f, "address {hops} hops back in {name}"),
        }
    }
}

impl Source {
    /// Where it is.
    pub fn kind(&self) -> &Kind {
        &self.kind
    }

    /// Whether it gives addresses, and not texts.
    pub fn is_address(&self) -> bool {
        matches!(self.kind, Kind::Address | Kind::AddressHeader(..))
    }

    /// Whether it is one that clients cannot set.
    pub fn is_metadata(&self) -> bool {
        matches!(self.kind, Kind::Metadata(_))
    }

    /// Visits each text. A header's are its lines as they came, with any empty ones.
    #[inline]
    pub fn for_each(&self, facts: &impl Facts, mut visit: impl FnMut(&[u8])) {
        match &self.kind {
            Kind::Header(name) => facts.values(name).for_each(visit),
            _ => self.read(facts).texts().iter().for_each(|it| visit(it)),
        }
    }

    /// The part of one of its texts that names a client: all of it, but for a header's scheme.
    pub fn key<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        match &self.kind {
            Kind::Header(name) => text::credentials(name, text),
            _ => text,
        }
    }

    /// One of its texts, and then its [key](Self::key) if that differs. A condition may list either.
    #[inline]
    pub fn spellings<'a>(&self, text: &'a [u8]) -> impl Iterator<Item = &'a [u8]> {
        let key = self.key(text);
        [text, key]
            .into_iter()
            .take(1 + usize::from(key.len() < text.len()))
    }

    /// What a request says here. A [`View`](super::View) asks only once.
    #[inline(never)]
    pub fn read<'a>(&self, facts: &'a impl Facts) -> Value<'a> {
        let mut value = Value::Missing;
        match &self.kind {
            Kind::Metadata(path) => value = facts.metadata(path).map_or(value, Value::of_metadata),
            Kind::Header(name) => {
                for item in facts.values(name).flat_map(text::list_items) {
                    value.add(text::with_usual_scheme(name, item));
                }
                if let Value::Several(_) = value {
                    // Many origins do not split a line.
                    (facts.values(name)).for_each(|line| value.add(line.trim_ascii().into()));
                }
            }
            Kind::Host => value.add(domains::host(facts.header(HOST)).into()),
            Kind::Query(name) => {
                let values = text::query_values(facts.header(":path"), name);
                values.for_each(|it| value.add(text::trimmed(it)));
            }
            Kind::Cookie(name) => {
                let values = (facts.values("cookie")).flat_map(|it| text::cookie_values(it, name));
                values.for_each(|it| value.add(text::trimmed(it)));
            }
            Kind::Segment(name, patterns) => {
                value = Value::of_segment(name, patterns, &Readings::of(facts.header(":path")));
            }
            Kind::Address => value = facts.address().map_or(value, Value::Address),
            Kind::AddressHeader(name, hops) => {
                let address = address::in_header(name, facts.values(name), *hops);
                value = (address.or_else(|| facts.address())).map_or(value, Value::Address);
            }
        }
        value
    }
}

impl<'a> Value<'a> {
    /// All of its texts.
    pub fn texts(&self) -> &[Cow<'a, [u8]>] {
        match self {
            Self::Several(texts) => texts,
            _ => self.certain(),
        }
    }

    /// Those that are true of the request however it is read.
    #[inline]
    pub fn certain(&self) -> &[Cow<'a, [u8]>] {
        match self {
            Self::One(text) => std::slice::from_ref(text),
            Self::List(texts) => texts,
            _ => &[],
        }
    }

    fn add(&mut self, text: Cow<'a, [u8]>) {
        if text.is_empty() || self.texts().contains(&text) {
            return;
        }
        *self = match std::mem::replace(self, Self::Unknown) {
            Self::Missing => Self::One(text),
            Self::One(first) => Self::Several(vec![first, text]),
            Self::Several(mut texts) if texts.len() < limits::READINGS => {
                texts.push(text);
                Self::Several(texts)
            }
            _ => Self::Unknown,
        };
    }

    fn of_metadata(bytes: Vec<u8>) -> Self {
        let Some(items) = metadata::items(&bytes) else {
            let text = Some(metadata::text(bytes)).filter(|text| !text.is_empty());
            return text.map_or(Self::Missing, |text| Self::One(text.into()));
        };
        let items = items.into_iter().filter(|text| !text.is_empty());
        Some(Vec::from_iter(items.map(Cow::from)))
            .filter(|items| !items.is_empty())
            .map_or(Self::Missing, Self::List)
    }

    /// It is in lower case, since many origins ignore the case of a path.
    fn of_segment(name: &str, patterns: &[PathPattern], path: &Readings<'_>) -> Self {
        let (mut value, patterns) = (Self::Missing, patterns.iter());
        let plain = match path {
            Readings::Plain(path) => path,
            Readings::Odd(odd) if odd.may_climb => return Self::Unknown,
            Readings::Odd(odd) if odd.open_start().is_none() => &*odd.decoded,
            Readings::Odd(odd) => {
                let found = patterns.filter_map(|it| it.segment_of(odd, it.position(name)?));
                found.for_each(|segment| value.add(segment.to_ascii_lowercase().into()));
                return if value == Self::Missing {
                    Self::Unknown
                } else {
                    value
                };
            }
        };
        let covering = patterns.filter(|it| it.covers(plain));
        let pattern = covering.reduce(|a, b| std::cmp::max_by_key(a, b, |it| it.specificity()));
        let segment = pattern.and_then(|it| path_pattern::segments(plain).nth(it.position(name)?));
        value.add(segment.unwrap_or_default().to_ascii_lowercase().into());
        value
    }
}
