//! A quota's other limits for listed keys and networks. An exception is one that is unlimited.

use super::client::{self, Client};
use super::error::{Checked, Quoted, Within, refuse};
use super::limit::Shape;
use super::{Limit, spec, values};
use crate::limits;
use crate::matching::{Case, Facts, Kind, Matcher, Pattern, Source, Value, View};

/// Limits by key and by network.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Overrides {
    /// Indices into `limits`, for each source of keys, since each spells a key in its own way.
    keys: Vec<(Source, Matcher)>,
    networks: Matcher,
    address: Source,
    limits: Vec<Option<Limit>>,
    /// The limit of a key that is blocked, if any is.
    block: Option<Limit>,
}

impl Overrides {
    /// `None` if the quota lists nobody. Its networks are matched against that `address`.
    pub(super) fn check(
        spec: &spec::Quota,
        client: &Client,
        address: Source,
        shape: Shape,
    ) -> Checked<Option<Self>> {
        let (count, most) = (spec.overrides.len(), limits::OVERRIDES);
        if count > most {
            refuse!(at "overrides", "there are {count}; list {most} or fewer, or use `rate_from`");
        }
        let matcher = |source: &Source| match source.kind() {
            Kind::Segment(..) => (source.clone(), Matcher::new(Case::Ignored)),
            _ => (source.clone(), Matcher::new(Case::Exact)),
        };
        let mut overrides = Self {
            keys: (client.sources().filter(|it| !it.is_address()).map(matcher)).collect(),
            networks: Matcher::default(),
            address,
            limits: Vec::new(),
            block: None,
        };
        for (index, written) in spec.except.iter().enumerate() {
            overrides
                .add(written, None)
                .within(index)
                .within("except")?;
        }
        for (written, limit) in &spec.overrides {
            let added =
                Limit::check_entry(limit, shape).and_then(|limit| overrides.add(written, limit));
            added.within(written.as_str()).within("overrides")?;
        }
        Ok((!overrides.limits.is_empty()).then_some(overrides))
    }

    /// Where it reads a request's address, if it lists any network.
    pub fn address(&self) -> Option<&Source> {
        self.networks.has_networks().then_some(&self.address)
    }

    /// The limit that it has for a request of that `client`, if any. A block comes first, then
    /// `unlimited`, then a key's rate, and last a network's.
    pub(super) fn find<'a>(
        &'a self,
        client: &'a Client,
        request: &View<'a, impl Facts>,
    ) -> Option<Option<Limit>> {
        if self.block.is_some() && self.keys.iter().any(|it| self.may_block(it, request)) {
            return Some(self.block);
        }
        let named = client.parts.iter().filter_map(|part| part.find(request));
        let by_key = named.filter_map(|(source, value)| {
            let (_, keys) = self.keys.iter().find(|(other, _)| other == source)?;
            keys.find(&client::key(source, value)?)
        });
        let by_network = match self.address().map(|source| request.value(source)) {
            Some(&Value::Address(address)) => self.networks.find_networks(address).next(),
            _ => None,
        };
        let limits = by_key.chain(by_network).map(|index| self.limits[index]);
        limits.min_by_key(|limit| limit.map_or(1, |it| if it.blocks() { 0 } else { 2 }))
    }

    /// Whether an origin could find a blocked key at a source, so that sending another key beside
    /// it is no way out.
    fn may_block<'a>(
        &self,
        (source, keys): &'a (Source, Matcher),
        request: &View<'a, impl Facts>,
    ) -> bool {
        let is_blocked = |key: &[u8]| {
            (keys.find(key).and_then(|index| self.limits[index])).is_some_and(|it| it.blocks())
        };
        match request.value(source) {
            Value::Unknown => true,
            Value::Several(texts) => texts.iter().any(|text| is_blocked(source.key(text))),
            value => client::key(source, value).is_some_and(|key| is_blocked(&key)),
        }
    }

    fn add(&mut self, written: &str, limit: Option<Limit>) -> Checked<()> {
        let number = self.limits.len();
        self.limits.push(limit);
        let same = match values::network(written)? {
            Some(network) => self.networks.insert(network, number),
            None => {
                self.block = self.block.or(limit.filter(Limit::blocks));
                self.add_key(written, number)?
            }
        };
        if same.is_some_and(|same| self.limits[same] != limit) {
            refuse!(
                "{} is listed already, here or in `except`, with another rate; keep one",
                Quoted(written)
            );
        }
        Ok(())
    }

    /// Adds it for each source that could give it, and tells of an entry that has it already.
    fn add_key(&mut self, written: &str, number: usize) -> Checked<Option<usize>> {
        let (mut same, mut mistakes) = (None, Vec::new());
        for (source, keys) in &mut self.keys {
            match values::text(written, source) {
                Ok(text) => {
                    let key = &text[text.len() - source.key(text.as_bytes()).len()..];
                    same = same.or(values::add(keys, Pattern::text(key), number)?);
                }
                Err(mistake) => mistakes.push(mistake),
            }
        }
        if mistakes.len() < self.keys.len() {
            return Ok(same);
        }
        match mistakes.pop() {
            Some(mistake) => Err(mistake),
            None => refuse!(
                "{} is not an address or a network, and clients here have no keys; {}",
                Quoted(written),
                values::NETWORKS
            ),
        }
    }
}
