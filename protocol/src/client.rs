//! Whoever a request is from, in a form that may be stored, sent and shown.

use std::fmt;
use std::hash::Hasher as _;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use hmac::Mac;
use postcard::fixint;
use serde::{Deserialize, Serialize};
use siphasher::sip::SipHasher13;

use crate::BudgetId;
use crate::key::{self, KeyError};
use crate::matching::untranslated;
use crate::quota::{Allowance, TabId};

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
            Self::Nobody => f.write_str("(no client)"),
            Self::V4(bits) => Ipv4Addr::from_bits(bits).fmt(f),
            Self::V4Network(bits, length) => write!(f, "{}/{length}", Ipv4Addr::from_bits(bits)),
            Self::V6(bits) => write!(f, "{}/64", v6(bits)),
            Self::V6Network(bits, length) => write!(f, "{}/{length}", v6(bits)),
            Self::Key(hash) => write!(f, "key:{hash:016x}"),
        }
    }
}

/// Hashes clients' values with a key that follows from the fleet's secret, so that nobody else can
/// test a guess at one, or aim at another client's place in a table.
#[derive(Clone)]
pub struct ClientHasher(SipHasher13);

impl ClientHasher {
    /// One that hashes alike wherever `TIDEGATE_KEY` is `key`.
    pub fn new(key: &str) -> Result<Self, KeyError> {
        let tag = key::mac("TIDEGATE_KEY", key)?.chain_update("clients");
        let tag = tag.finalize().into_bytes();
        Ok(Self::seeded(std::array::from_fn(|i| tag[i])))
    }

    /// One for where there is no such key. Clients must not be able to guess the `seed`.
    pub fn seeded(seed: [u8; 16]) -> Self {
        Self(SipHasher13::new_with_key(&seed))
    }

    /// The client that a request names itself: in a header, its query, a cookie or its path.
    pub fn header(&self, value: &[u8]) -> ClientId {
        ClientId::Key(self.hash(b'h', value))
    }

    /// The client that metadata names. It is never one that a header can name, so that nobody
    /// spends an authenticated client's quota by claiming its name.
    pub fn metadata(&self, value: &[u8]) -> ClientId {
        ClientId::Key(self.hash(b'm', value))
    }

    /// The client that several values name together.
    pub fn combination(&self, parts: &[ClientId]) -> ClientId {
        ClientId::Key(self.hash(b'c', &postcard::to_allocvec(parts).unwrap_or_default()))
    }

    /// A client's tab under a quota. Another rate has another tab, since a tab is kept as time.
    pub fn tab(&self, quota: BudgetId, allowance: Allowance, client: ClientId) -> TabId {
        let mut buffer = [0; 32];
        let bytes = postcard::to_slice(&(quota, allowance.interval, client), &mut buffer);
        TabId(self.hash(b't', bytes.unwrap_or_default()))
    }

    fn hash(&self, kind: u8, value: &[u8]) -> u64 {
        let mut hasher = self.0;
        hasher.write(&[kind]);
        hasher.write(value);
        hasher.finish()
    }
}

impl fmt::Debug for ClientHasher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ClientHasher").finish_non_exhaustive()
    }
}
