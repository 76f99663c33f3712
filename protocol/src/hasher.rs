//! Keeps clients' keys and addresses out of what is stored and sent.

use std::fmt;
use std::hash::Hasher as _;

use hmac::{Hmac, Mac};
use sha2::Sha256;
use siphasher::sip::SipHasher13;

use crate::key::{self, KeyError};
use crate::quota::{QuotaId, TabId};
use crate::{BudgetId, ClientId};

/// The rounds of the Feistel cipher that hides an address.
const ROUNDS: [u8; 4] = [0, 1, 2, 3];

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
