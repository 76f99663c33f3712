//! Whoever a request is from, in a form that may be stored, sent and shown.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use postcard::fixint;
use serde::{Deserialize, Serialize};

use crate::matching::untranslated;

const NOBODY: &str = "(no client)";

/// A client. A key that a request names it by is in it only as a keyed hash.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub enum ClientId {
    /// All the requests that name no client.
    Nobody,
    /// An IPv4 address.
    V4(#[serde(with = "fixint::le")] u32),
    /// The first 64 bits of an IPv6 address, since one machine may use all the rest.
    V6(#[serde(with = "fixint::le")] u64),
    /// A value's hash.
    Key(#[serde(with = "fixint::le")] u64),
    /// An IPv4 network, by its first address and its length.
    V4Network(#[serde(with = "fixint::le")] u32, u8),
    /// An IPv6 network, by the first 64 bits of its first address, and its length.
    V6Network(#[serde(with = "fixint::le")] u64, u8),
}

impl ClientId {
    /// The smallest routed network that an address is in.
    pub fn network(self) -> Option<Self> {
        matches!(self, Self::V4(_) | Self::V6(_)).then(|| self.widened([24, 48]))
    }

    /// An address as its network, with those lengths for IPv4 and for IPv6.
    pub fn widened(self, [v4, v6]: [u8; 2]) -> Self {
        match self {
            Self::V4(bits) if v4 < 32 => Self::V4Network(bits & !(u32::MAX >> v4), v4),
            Self::V6(bits) if v6 < 64 => Self::V6Network(bits & !(u64::MAX >> v6), v6),
            other => other,
        }
    }
}

impl From<IpAddr> for ClientId {
    fn from(address: IpAddr) -> Self {
        match untranslated(address) {
            IpAddr::V4(address) => Self::V4(address.to_bits()),
            IpAddr::V6(address) => Self::V6((address.to_bits() >> 64) as u64),
        }
    }
}

impl fmt::Display for ClientId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let v6 = |bits| Ipv6Addr::from_bits(u128::from(bits) << 64);
        match *self {
            Self::Nobody => f.write_str(NOBODY),
            Self::V4(bits) => Ipv4Addr::from_bits(bits).fmt(f),
            Self::V4Network(bits, length) => write!(f, "{}/{length}", Ipv4Addr::from_bits(bits)),
            Self::V6(bits) => write!(f, "{}/64", v6(bits)),
            Self::V6Network(bits, length) => write!(f, "{}/{length}", v6(bits)),
            Self::Key(hash) => write!(f, "key:{hash:016x}"),
        }
    }
}

/// Reads what [`Display`](fmt::Display) writes, and any other spelling of an address or a network.
impl FromStr for ClientId {
    type Err = NotAClient;

    fn from_str(text: &str) -> Result<Self, NotAClient> {
        let hash = text
            .strip_prefix("key:")
            .filter(|digits| digits.len() == 16);
        let address = |text: &str| text.parse::<IpAddr>().ok().map(Self::from);
        let client = match (hash, text.split_once('/')) {
            _ if text == NOBODY => Some(Self::Nobody),
            (Some(digits), _) => u64::from_str_radix(digits, 16).ok().map(Self::Key),
            (None, Some((first, length))) => (address(first).zip(length.parse().ok()))
                .filter(|&(first, length)| {
                    length <= 32 || matches!(first, Self::V6(_)) && length <= 128
                })
                .map(|(first, length)| first.widened([length; 2])),
            (None, None) => address(text),
        };
        client.ok_or(NotAClient)
    }
}

/// The text is no name that status would give a client.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("a client is an address, a network, or a hash such as key:8aebd134a596b8f2")]
pub struct NotAClient;
