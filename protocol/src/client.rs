//! Whoever a request is from, in a form that may be stored, sent and shown.

use std::fmt;
use std::hash::Hasher as _;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use hmac::{Hmac, Mac};
use postcard::fixint;
use serde::{Deserialize, Serialize};
use sha2::Sha256;
use siphasher::sip::SipHasher13;

use crate::BudgetId;
use crate::key::{self, KeyError};
use crate::matching::untranslated;
use crate::quota::{QuotaId, TabId};

/// The rounds of the Feistel cipher that hides an address.
const ROUNDS: [u8; 4] = [0, 1, 2, 3];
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

/// Hashes clients' values with a key that follows from the fleet's secret, so that nobody else can
/// test a guess at one, or aim at another client's place in a table.
#[derive(Clone)]
pub struct ClientHasher {
    keyed: SipHasher13,
    /// Keeps the tabs of one key apart from those of another.
    quota_mask: u64,
}

impl ClientHasher {
    /// One that hashes alike wherever `TIDEGATE_KEY` is `key`.
    pub fn new(key: &str) -> Result<Self, KeyError> {
        key::mac("TIDEGATE_KEY", key).map(Self::keyed)
    }

    pub(crate) fn keyed(key: Hmac<Sha256>) -> Self {
        let tag = key.chain_update("clients").finalize().into_bytes();
        Self::seeded(std::array::from_fn(|i| tag[i]))
    }

    /// One for where there is no such key. Clients must not be able to guess the `seed`.
    pub fn seeded(seed: [u8; 16]) -> Self {
        let keyed = SipHasher13::new_with_key(&seed);
        let quota_mask = keyed.hash(b"quotas");
        Self { keyed, quota_mask }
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

    /// The same wherever the key is, and of no use in finding it.
    pub fn check(&self) -> String {
        format!("{:04x}", self.keyed.hash(b"key check") as u16)
    }

    /// What stands for a quota in its tabs.
    pub fn quota(&self, quota: BudgetId) -> QuotaId {
        QuotaId(u64::from(quota) ^ self.quota_mask)
    }

    /// A client's tab under a quota. Every client of a quota is gossiped, so addresses are hidden too.
    pub fn tab(&self, quota: BudgetId, client: ClientId) -> TabId {
        TabId {
            quota: self.quota(quota),
            client: self.permute(client, ROUNDS.into_iter()),
        }
    }

    /// Whose a tab is.
    pub fn client_of(&self, tab: TabId) -> ClientId {
        self.permute(tab.client, ROUNDS.into_iter().rev())
    }

    /// Maps each address to another. The same `rounds` in the other order map it back.
    fn permute(&self, client: ClientId, rounds: impl Iterator<Item = u8>) -> ClientId {
        let permute = |bits: u64, half: u32| {
            let mask = u64::MAX >> (u64::BITS - half);
            let (left, right) = rounds.fold((bits >> half, bits & mask), |(left, right), round| {
                (right, left ^ self.hash(round, &right.to_le_bytes()) & mask)
            });
            right << half | left
        };
        match client {
            ClientId::Nobody | ClientId::Key(_) => client,
            ClientId::V4(bits) => ClientId::V4(permute(bits.into(), 16) as u32),
            ClientId::V6(bits) => ClientId::V6(permute(bits, 32)),
            ClientId::V4Network(bits, length) => {
                ClientId::V4Network(permute(bits.into(), 16) as u32, length)
            }
            ClientId::V6Network(bits, length) => ClientId::V6Network(permute(bits, 32), length),
        }
    }

    fn hash(&self, kind: u8, value: &[u8]) -> u64 {
        let mut hasher = self.keyed;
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
