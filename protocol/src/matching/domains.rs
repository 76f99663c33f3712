//! Finds the domains that cover a request's authority.

use std::net::Ipv6Addr;

use hashbrown::{Equivalent, HashMap};

use super::address::ipv6;
use super::text::{before, same};

/// DNS's limit on a name.
pub const NAME_BYTES: usize = 253;

/// Indices by domain. Only the config adds keys, so clients cannot crowd a bucket.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Lookup {
    exact: HashMap<Box<[u8]>, usize>,
    /// Keyed by what follows the `*.`.
    wildcards: HashMap<Box<[u8]>, usize>,
    addresses: HashMap<Ipv6Addr, usize>,
    rest: Option<usize>,
}

/// A key to look up, which is compared faster than a slice is.
#[derive(Hash)]
struct Name<'a>(&'a [u8]);

impl Equivalent<Box<[u8]>> for Name<'_> {
    #[inline]
    fn equivalent(&self, key: &Box<[u8]>) -> bool {
        same(self.0, key)
    }
}

impl Lookup {
    pub fn new<'a>(domains: impl Iterator<Item = (&'a str, usize)>) -> Self {
        let mut lookup = Self::default();
        for (name, index) in domains {
            if name == "*" {
                lookup.rest = Some(index);
            } else if let Some(parent) = name.strip_prefix("*.") {
                lookup.wildcards.insert(parent.as_bytes().into(), index);
            } else if let Some(address) = ipv6(name) {
                lookup.addresses.insert(address, index);
            } else {
                lookup.exact.insert(name.as_bytes().into(), index);
            }
        }
        lookup
    }

    /// The most specific.
    pub fn find(&self, authority: &[u8]) -> Option<usize> {
        self.find_map(authority, Some)
    }

    /// Tries each, the most specific first, until it `accept`s one.
    #[inline]
    pub fn find_map<R>(
        &self,
        authority: &[u8],
        mut accept: impl FnMut(usize) -> Option<R>,
    ) -> Option<R> {
        // Most requests spell the domain as the config would.
        let exact = self.exact.get(&Name(authority));
        if exact.is_some() || is_canonical(authority) {
            self.find_canonical(authority, exact, &mut accept)
        } else {
            self.find_respelled(authority, &mut accept)
        }
        .or_else(|| accept(self.rest?))
    }

    /// The router chooses the origin, and may not read an authority as a URL does: to it,
    /// `shop.example.com:@x` is the shop on an odd port. So its readings come first, without the
    /// port and then with.
    #[inline(never)]
    fn find_respelled<R>(
        &self,
        authority: &[u8],
        accept: &mut impl FnMut(usize) -> Option<R>,
    ) -> Option<R> {
        let routed = [without_port(authority), authority];
        let found = (routed.iter()).find_map(|name| self.find_name(name, accept));
        found.or_else(|| match without_user(authority) {
            [b'[', literal @ ..] => self.find_address(before(literal, b"]%")).and_then(accept),
            name => self.find_name(before(name, b":"), accept),
        })
    }

    fn find_address(&self, literal: &[u8]) -> Option<usize> {
        self.addresses.get(&address(literal)?).copied()
    }

    fn find_name<R>(&self, name: &[u8], accept: &mut impl FnMut(usize) -> Option<R>) -> Option<R> {
        let name = without_last_dots(name);
        // An overlong name must not slip past a wildcard, so its end is kept. The extra byte makes
        // that end too long to equal an exact domain.
        let mut buffer;
        let mut name = name.get(name.len().saturating_sub(NAME_BYTES + 1)..)?;
        if name.iter().any(u8::is_ascii_uppercase) {
            buffer = [0; NAME_BYTES + 1];
            let lower = buffer.get_mut(..name.len())?;
            lower.copy_from_slice(name);
            lower.make_ascii_lowercase();
            name = lower;
        }
        self.find_canonical(name, self.exact.get(name), accept)
    }

    /// The `exact` domain of a name, and then the wildcards above it.
    #[inline]
    fn find_canonical<R>(
        &self,
        name: &[u8],
        exact: Option<&usize>,
        accept: &mut impl FnMut(usize) -> Option<R>,
    ) -> Option<R> {
        let dots = name.iter().enumerate().filter(|&(_, &byte)| byte == b'.');
        let mut parents = dots.filter_map(|(dot, _)| name.get(dot + 1..));
        match exact.and_then(|&index| accept(index)) {
            None if !self.wildcards.is_empty() => {
                parents.find_map(|parent| accept(*self.wildcards.get(parent)?))
            }
            exact => exact,
        }
    }
}

/// The host of an `:authority`, in the one spelling that a config's domains have.
pub fn host(authority: &[u8]) -> Vec<u8> {
    match without_user(without_port(authority)) {
        [b'[', literal @ ..] => (address(before(literal, b"]%")))
            .map_or_else(Vec::new, |address| format!("[{address}]").into()),
        name => without_last_dots(before(name, b":")).to_ascii_lowercase(),
    }
}

/// Whether it is a name that has nothing to cut off or to put in lower case.
#[inline]
fn is_canonical(authority: &[u8]) -> bool {
    let is_plain = |byte: &u8| matches!(byte, b'a'..=b'z' | b'-'..=b'9');
    authority.len() <= NAME_BYTES && !authority.ends_with(b".") && authority.iter().all(is_plain)
}

/// Envoy takes whatever follows the last colon for a port, unless that is in brackets.
#[inline]
fn without_port(authority: &[u8]) -> &[u8] {
    let last = authority.iter().rposition(|byte| b":]".contains(byte));
    let colon = last.filter(|&at| authority[at] == b':');
    colon.map_or(authority, |colon| &authority[..colon])
}

#[inline]
fn without_user(authority: &[u8]) -> &[u8] {
    let authority = authority.trim_ascii();
    (authority.rsplit(|&byte| byte == b'@').next()).unwrap_or(authority)
}

#[inline]
fn without_last_dots(mut name: &[u8]) -> &[u8] {
    while let [rest @ .., b'.'] = name {
        name = rest;
    }
    name
}

fn address(literal: &[u8]) -> Option<Ipv6Addr> {
    str::from_utf8(literal).ok()?.parse().ok()
}
