//! Where a request names its client, and who that then is.

use std::borrow::Cow;

use super::error::{Checked, Within, refuse};
use super::lenient::Either;
use super::{number, source, spec};
use crate::matching::{Facts, PathPattern, Source, Value, View};
use crate::{ClientHasher, ClientId, limits};

/// One machine has an IPv4 address, or a whole IPv6 /64.
const ONE_MACHINE: [u8; 2] = [32, 64];

/// Where to look for a request's client. Each combination of its parts' values is one.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Client {
    /// In the order written.
    pub parts: Vec<Part>,
}

/// One value in a client's name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Part {
    /// It is the first of these that the request has.
    pub sources: Vec<Source>,
    /// How many bits of an IPv4 and of an IPv6 address count.
    pub prefix: [u8; 2],
}

impl Client {
    /// Its segments have yet to be [placed](Self::placed).
    pub(super) fn check(specs: &[spec::Sources]) -> Checked<Self> {
        let (count, most) = (specs.len(), limits::CLIENT_PARTS);
        if !(1..=most).contains(&count) {
            refuse!("this lists {count} sources; list 1 to {most}, such as {{address: true}}");
        }
        Self::of(count, |index| Part::check(&specs[index]))
    }

    /// The same, for rules with those `paths`.
    pub(super) fn placed(&self, paths: &[&PathPattern]) -> Checked<Self> {
        Self::of(self.parts.len(), |index| {
            let Part { sources, prefix } = &self.parts[index];
            let sources = sources.iter().map(|it| source::placed(it, paths));
            Ok(Part {
                sources: sources.collect::<Checked<_>>()?,
                prefix: *prefix,
            })
        })
    }

    /// A part that is alone is seldom written as a list, so its mistakes have no index.
    fn of(count: usize, part: impl Fn(usize) -> Checked<Part>) -> Checked<Self> {
        let placed = |index| {
            if count == 1 {
                part(index)
            } else {
                part(index).within(index)
            }
        };
        let parts = (0..count).map(placed).collect::<Checked<_>>()?;
        Ok(Self { parts })
    }

    /// All that it reads.
    pub fn sources(&self) -> impl Iterator<Item = &Source> + Clone {
        self.parts.iter().flat_map(|part| &part.sources)
    }

    /// Who a request is from.
    ///
    /// One that says several things names no client, since whichever was chosen, a client could
    /// make a new name of it with each request.
    pub fn identify<'a>(
        &'a self,
        request: &View<'a, impl Facts>,
        hasher: &ClientHasher,
    ) -> ClientId {
        let id = match &*self.parts {
            [part] => part.identify(request, hasher),
            parts => (parts.iter().map(|it| it.identify(request, hasher)))
                .collect::<Option<Vec<_>>>()
                .filter(|ids| ids.iter().any(|&id| id != ClientId::Nobody))
                .map(|ids| hasher.combination(&ids)),
        };
        id.unwrap_or(ClientId::Nobody)
    }
}

impl Part {
    fn check(spec: &spec::Sources) -> Checked<Self> {
        let (sources, mut prefix) = (source::all_of(spec)?, ONE_MACHINE);
        if sources.is_empty() {
            refuse!(
                "this names no client; add `address: true`, or a `header`, `metadata`, `query`, \
                 `cookie` or `path`"
            );
        }
        if let Some(Either::Mapping(spec::Address {
            prefix: Some(lengths),
            ..
        })) = &spec.address
        {
            prefix = check_prefix(lengths).within("prefix").within("address")?;
        }
        Ok(Self { sources, prefix })
    }

    /// The first of its sources that a request has, and what it says there.
    pub fn find<'a, 'v>(
        &'a self,
        request: &'v View<'a, impl Facts>,
    ) -> Option<(&'a Source, &'v Value<'a>)> {
        let mut values = self.sources.iter().map(|it| (it, request.value(it)));
        values.find(|(_, value)| !matches!(value, Value::Missing))
    }

    /// `None` if the request says several things.
    fn identify<'a>(
        &'a self,
        request: &View<'a, impl Facts>,
        hasher: &ClientHasher,
    ) -> Option<ClientId> {
        Some(match self.find(request) {
            None => ClientId::Nobody,
            Some((_, &Value::Address(address))) => ClientId::from(address).widened(self.prefix),
            Some((source, value)) if source.is_metadata() => hasher.metadata(&key(source, value)?),
            Some((source, value)) => hasher.header(&key(source, value)?),
        })
    }
}

/// The key that a value is. A list in metadata is one key as a whole, with commas between its items.
pub(super) fn key<'a>(source: &Source, value: &'a Value<'_>) -> Option<Cow<'a, [u8]>> {
    match value {
        Value::One(text) => Some(source.key(text).into()),
        Value::List(items) => Some(items.join(&b',').into()),
        _ => None,
    }
}

fn check_prefix(lengths: &[f64]) -> Checked<[u8; 2]> {
    if !matches!(lengths.len(), 1 | 2) {
        refuse!("write the length for IPv4 and then the one for IPv6, as in [24, 48]");
    }
    let mut prefix = ONE_MACHINE;
    for (index, (bits, &length)) in prefix.iter_mut().zip(lengths).enumerate() {
        *bits = number::whole(length, 0..=u32::from(*bits)).within(index)? as u8;
    }
    Ok(prefix)
}
