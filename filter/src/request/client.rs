//! Tells who a request is from.

use std::borrow::Cow;
use std::cell::OnceCell;
use std::net::IpAddr;

use tidegate_protocol::config::{self, Client};
use tidegate_protocol::{ClientHasher, ClientId};

use super::facts::Facts;
use super::metadata;

/// The value by which a request names its client.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ClientKey<'a> {
    /// From metadata, with commas between the items of a list.
    Metadata(Vec<u8>),
    /// From a header, or the host.
    Header(Cow<'a, [u8]>),
    /// The header has values that differ. That is no client, since whichever was chosen, a client
    /// could make a new one of it with each request.
    Ambiguous,
}

/// A client, with the value that named it, if one did.
pub struct Identity<'a> {
    pub id: ClientId,
    pub key: Option<ClientKey<'a>>,
}

/// Identifies one request's clients. Rules in a row that name them alike share their hostcalls.
pub struct Identifier<'a, F> {
    pub facts: &'a F,
    pub hasher: &'a ClientHasher,
    address: OnceCell<Option<IpAddr>>,
    last: Option<(&'a Client, Identity<'a>)>,
}

/// What a header says, over all of its lines.
pub enum HeaderValue<'a> {
    Nothing,
    One(&'a [u8]),
    /// Origins differ on which of these counts.
    Several,
}

impl<'a> ClientKey<'a> {
    /// `None` if the request has neither the metadata nor the header, so that only its address is left.
    pub fn read(client: &Client, facts: &'a impl Facts) -> Option<Self> {
        let by_metadata = || Self::by_metadata(client.metadata.as_ref()?, facts);
        by_metadata().or_else(|| Self::by_header(client.header.as_ref()?, facts))
    }

    pub(super) fn bytes(&self) -> Option<&[u8]> {
        match self {
            Self::Metadata(key) => Some(key),
            Self::Header(key) => Some(key),
            Self::Ambiguous => None,
        }
    }

    fn by_metadata(path: &[String], facts: &impl Facts) -> Option<Self> {
        let mut key = Vec::new();
        metadata::for_each_text(&facts.metadata(path)?, |text| {
            key.extend_from_slice(text);
            key.push(b',');
        });
        key.pop();
        (!key.is_empty()).then_some(Self::Metadata(key))
    }

    fn by_header(name: &str, facts: &'a impl Facts) -> Option<Self> {
        if name == Client::HOST {
            let authority = Some(facts.header(name)).filter(|it| !it.is_empty())?;
            return Some(Self::Header(config::host(authority).into()));
        }
        match HeaderValue::read(facts.values(name)) {
            HeaderValue::Nothing => None,
            HeaderValue::One(value) => Some(Self::Header(value.into())),
            HeaderValue::Several => Some(Self::Ambiguous),
        }
    }
}

impl<'a, F: Facts> Identifier<'a, F> {
    pub fn new(facts: &'a F, hasher: &'a ClientHasher) -> Self {
        Self {
            facts,
            hasher,
            address: OnceCell::new(),
            last: None,
        }
    }

    pub fn identify(&mut self, client: &'a Client) -> &Identity<'a> {
        let known = self.last.take().filter(|&(other, _)| other == client);
        let known = known.unwrap_or_else(|| (client, self.read(client)));
        &self.last.insert(known).1
    }

    pub fn address(&self) -> Option<IpAddr> {
        *self.address.get_or_init(|| self.facts.address())
    }

    fn read(&self, client: &Client) -> Identity<'a> {
        let key = ClientKey::read(client, self.facts);
        let id = match &key {
            Some(ClientKey::Metadata(key)) => self.hasher.metadata(key),
            Some(ClientKey::Header(key)) => self.hasher.header(key),
            None if client.address => self.address().map_or(ClientId::Nobody, ClientId::from),
            None | Some(ClientKey::Ambiguous) => ClientId::Nobody,
        };
        Identity { id, key }
    }
}

impl<'a> HeaderValue<'a> {
    /// Reads a header's lines, each of which may be a list.
    pub fn read(lines: impl Iterator<Item = &'a [u8]>) -> Self {
        let values = lines.flat_map(|line| line.split(|&byte| byte == b','));
        let mut values = (values.map(<[u8]>::trim_ascii)).filter(|value| !value.is_empty());
        match values.next() {
            None => Self::Nothing,
            Some(first) if values.all(|other| other == first) => Self::One(first),
            Some(_) => Self::Several,
        }
    }
}
