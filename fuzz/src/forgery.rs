//! Signs whatever the fuzzer makes up, since it would never get past the HMAC by itself.

use serde::ser::{SerializeTuple, Serializer};
use serde::{Deserialize, Serialize};
use tidegate_protocol::wire::{Call, Exchange, Keyring, ProxyCall, Receipt};

/// The key of the committed samples.
pub const KEY: &str = "the samples' key";

const PROXY: u8 = ProxyCall::KIND;
const PEER: u8 = Exchange::KIND;

/// The keyring of the samples' fleet.
pub fn keyring() -> Keyring {
    Keyring::new("storefront", KEY, None).unwrap()
}

/// The four kinds of message.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    ProxyCall,
    ProxyReply,
    PeerCall,
    PeerReply,
}

/// A payload that is still to be signed. It is cut from a frame, so the samples serve as seeds.
#[derive(Clone, Copy)]
pub struct Forgery<'a> {
    pub kind: Kind,
    payload: &'a [u8],
}

impl<'a> Forgery<'a> {
    /// Heeds only the frame's kind and payload.
    pub fn from_frame(frame: &'a [u8]) -> Option<Self> {
        let (signed, _tag) = frame.split_last_chunk::<32>()?;
        let (&[_, _, _, kind, ..], payload) = signed.split_first_chunk::<12>()?;
        let kind = match (kind & 0x7f, kind < 0x80) {
            (PROXY, true) => Kind::ProxyCall,
            (PROXY, false) => Kind::ProxyReply,
            (PEER, true) => Kind::PeerCall,
            (PEER, false) => Kind::PeerReply,
            _ => return None,
        };
        Some(Self { kind, payload })
    }

    /// The payload as a genuine call.
    pub fn call(self) -> Vec<u8> {
        match self.kind {
            Kind::ProxyCall | Kind::ProxyReply => keyring().sign(&self.raw::<PROXY>()).0,
            Kind::PeerCall | Kind::PeerReply => keyring().sign(&self.raw::<PEER>()).0,
        }
    }

    /// The payload as the genuine reply to the call that `receipt` is from.
    pub fn reply(self, receipt: Receipt) -> Vec<u8> {
        match self.kind {
            Kind::ProxyCall | Kind::ProxyReply => {
                keyring().sign_reply::<Raw<PROXY>>(&self.raw(), receipt)
            }
            Kind::PeerCall | Kind::PeerReply => {
                keyring().sign_reply::<Raw<PEER>>(&self.raw(), receipt)
            }
        }
    }

    fn raw<const KIND: u8>(self) -> Raw<KIND> {
        Raw(self.payload.to_vec())
    }
}

/// Bytes that are written as they are, with no length before them.
#[derive(Deserialize)]
struct Raw<const KIND: u8>(Vec<u8>);

impl<const KIND: u8> Serialize for Raw<KIND> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut tuple = serializer.serialize_tuple(self.0.len())?;
        self.0
            .iter()
            .try_for_each(|byte| tuple.serialize_element(byte))?;
        tuple.end()
    }
}

impl<const KIND: u8> Call for Raw<KIND> {
    const KIND: u8 = KIND;
    const PATH: &str = "";
    type Reply = Self;
}
