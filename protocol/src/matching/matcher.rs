//! Finds the most specific of some patterns that a value matches.

use std::net::IpAddr;

use ipnet::Ipv6Net;

use super::address::{mapped, untranslated};
use super::glob::{Case, Glob};

/// What a config lists.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Pattern {
    Text(Glob),
    /// An IPv4 network is kept as its [`mapped`] one.
    Network(Ipv6Net),
}

/// Patterns, each with a number that its owner gives it.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Matcher {
    case: Case,
    /// In the order of [`Case::compare`].
    literals: Vec<(Glob, usize)>,
    /// The most specific first. Only these are tried one by one.
    wildcards: Vec<(Glob, usize)>,
    /// The longest prefixes first, and in order within each length.
    networks: Vec<(u8, Vec<(u128, usize)>)>,
}

impl Pattern {
    pub fn text(text: &str) -> Self {
        Self::Text(Glob::new(text))
    }

    pub fn as_wildcard(&self) -> Option<&Glob> {
        match self {
            Self::Text(glob) if !glob.is_literal() => Some(glob),
            _ => None,
        }
    }
}

impl Matcher {
    pub fn new(case: Case) -> Self {
        Self {
            case,
            ..Self::default()
        }
    }

    /// If it has that pattern already, it keeps that one's number, and gives it.
    pub fn insert(&mut self, pattern: Pattern, number: usize) -> Option<usize> {
        match pattern {
            Pattern::Text(glob) if glob.is_literal() => match self.place_of(glob.bytes()) {
                Ok(place) => return Some(self.literals[place].1),
                Err(place) => self.literals.insert(place, (glob, number)),
            },
            Pattern::Text(glob) => {
                let mut others = self.wildcards.iter();
                if let Some(same) = others.find(|it| self.case.equal(it.0.bytes(), glob.bytes())) {
                    return Some(same.1);
                }
                let place = (self.wildcards).partition_point(|it| it.0.weight() >= glob.weight());
                self.wildcards.insert(place, (glob, number));
            }
            Pattern::Network(network) => {
                let (length, first) = (network.prefix_len(), network.network().to_bits());
                let place = self.networks.partition_point(|it| it.0 > length);
                if self.networks.get(place).is_none_or(|it| it.0 != length) {
                    self.networks.insert(place, (length, Vec::new()));
                }
                let (_, networks) = &mut self.networks[place];
                match networks.binary_search_by_key(&first, |it| it.0) {
                    Ok(place) => return Some(networks[place].1),
                    Err(place) => networks.insert(place, (first, number)),
                }
            }
        }
        None
    }

    pub fn is_empty(&self) -> bool {
        self.literals.is_empty() && self.wildcards.is_empty() && !self.has_networks()
    }

    pub fn len(&self) -> usize {
        let networks = self.networks.iter().map(|(_, networks)| networks.len());
        self.literals.len() + self.wildcards.len() + networks.sum::<usize>()
    }

    pub fn has_networks(&self) -> bool {
        !self.networks.is_empty()
    }

    pub fn wildcards(&self) -> usize {
        self.wildcards.len()
    }

    /// The number of the most specific pattern that a value matches.
    #[inline]
    pub fn find(&self, value: &[u8]) -> Option<usize> {
        self.find_all(value).next()
    }

    /// That of the value itself, and then those of the wildcards, from the one with the most text.
    #[inline]
    pub fn find_all(&self, value: &[u8]) -> impl Iterator<Item = usize> {
        let literal = self.place_of(value).ok().map(|it| &self.literals[it]);
        let wildcards = self
            .wildcards
            .iter()
            .filter(|it| it.0.matches(value, self.case));
        literal.into_iter().chain(wildcards).map(|it| it.1)
    }

    /// The numbers of the networks that have an address, from the smallest. If it stands for an IPv4
    /// address, that one's come first.
    pub fn find_networks(&self, address: IpAddr) -> impl Iterator<Item = usize> {
        let plain = Some(untranslated(address)).filter(|&plain| plain != address);
        (plain.into_iter().chain([address])).flat_map(|it| self.around(mapped(it).into()))
    }

    /// Whether one of its patterns matches every value that `pattern` does.
    pub fn covers(&self, pattern: &Pattern) -> bool {
        match pattern {
            Pattern::Text(glob) => self.find(glob.bytes()),
            Pattern::Network(network) => self.around(*network).next(),
        }
        .is_some()
    }

    #[inline]
    fn place_of(&self, value: &[u8]) -> Result<usize, usize> {
        (self.literals).binary_search_by(|(glob, _)| self.case.compare(glob.bytes(), value))
    }

    fn around(&self, inner: Ipv6Net) -> impl Iterator<Item = usize> {
        let wider = (self.networks.iter()).filter(move |it| it.0 <= inner.prefix_len());
        wider.filter_map(move |(length, networks)| {
            let first = Ipv6Net::new_assert(inner.addr(), *length).network();
            let place = networks.binary_search_by_key(&first.to_bits(), |it| it.0);
            Some(networks[place.ok()?].1)
        })
    }
}
