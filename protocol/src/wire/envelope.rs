//! The authenticated frame around every message.
//!
//! ```text
//! "TG" | version: 1 | kind: 1 | fleet: 8 | payload | HMAC-SHA256: 32
//! ```
//!
//! The kind differs for each direction, so nothing can be reflected. A reply's tag also covers its
//! call's tag, so it answers that call alone. The frame is the same in every version.

use std::fmt;

use hmac::{Hmac, Mac};
use serde::Serialize;
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use super::writer::Writer;
use crate::key::{self, KeyError};
use crate::{ClientHasher, limits};

/// The version of the wire format.
pub const VERSION: u8 = 6;

const MAGIC: [u8; 2] = *b"TG";
const HEADER: usize = 12;
const REPLY: u8 = 0x80;

type Tag = [u8; 32];

/// A message that is sent in an HTTP request and answered in its response.
pub trait Call: Serialize + DeserializeOwned {
    /// Tells this call from every other; below 128.
    const KIND: u8;
    /// The path that it is posted to.
    const PATH: &str;
    /// What answers it.
    type Reply: Serialize + DeserializeOwned;
}

/// Whether a frame says that it is a `C`. That is all that can be told before it is verified.
pub fn is_call<C: Call>(bytes: &[u8]) -> bool {
    Frame::cut(bytes).is_ok_and(|frame| frame.kind == C::KIND)
}

/// Why a message was not read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum WireError {
    /// Over [`limits::MESSAGE_BYTES`].
    #[error("the message is larger than {} bytes", limits::MESSAGE_BYTES)]
    TooLarge,
    /// Not framed as Tidegate frames messages.
    #[error("this is not a Tidegate message")]
    Foreign,
    /// From a release that this one cannot read.
    #[error("the message has wire version {0}, and this release reads version {VERSION}")]
    Version(u8),
    /// Signed with another key, altered, or the reply to another call.
    #[error("the signature does not match TIDEGATE_KEY or TIDEGATE_KEY_ALT")]
    Signature,
    /// Signed with our key, for another fleet.
    #[error("the message is for another fleet")]
    Fleet,
    /// Genuine, but not the kind that is expected here.
    #[error("the message is of another kind than this path takes")]
    Kind,
    /// Genuine, but its payload does not parse.
    #[error("the message's payload is malformed")]
    Malformed,
}

/// Ties a reply to its call.
#[derive(Clone)]
pub struct Receipt {
    key: Hmac<Sha256>,
    tag: Tag,
}

/// Signs and verifies one fleet's messages. It never shows its keys.
#[derive(Clone)]
pub struct Keyring {
    fleet: [u8; 8],
    key: Hmac<Sha256>,
    alt: Option<Hmac<Sha256>>,
}

impl Keyring {
    /// Calls are signed with `key` and accepted under either key. A blank `alt` is none.
    pub fn new(fleet: &str, key: &str, alt: Option<&str>) -> Result<Self, KeyError> {
        let alt = alt.filter(|alt| !alt.trim().is_empty());
        let fleet = Sha256::digest(fleet);
        Ok(Self {
            fleet: std::array::from_fn(|i| fleet[i]),
            key: key::mac("TIDEGATE_KEY", key)?,
            alt: (alt.map(|alt| key::mac("TIDEGATE_KEY_ALT", alt))).transpose()?,
        })
    }

    /// What names clients wherever calls are signed with its key.
    pub fn hasher(&self) -> ClientHasher {
        ClientHasher::keyed(self.key.clone())
    }

    /// Frames a call. Keep the receipt to verify the reply.
    pub fn sign<C: Call>(&self, call: &C) -> (Vec<u8>, Receipt) {
        self.sign_as(VERSION, call)
    }

    /// The same, as a release with that `version` would.
    pub fn sign_as<C: Call>(&self, version: u8, call: &C) -> (Vec<u8>, Receipt) {
        let key = self.key.clone();
        let (bytes, tag) = self.frame([version, C::KIND], call, key.clone());
        (bytes, Receipt { key, tag })
    }

    /// Reads a call. Keep the receipt to sign the reply.
    pub fn verify<C: Call>(&self, bytes: &[u8]) -> Result<(C, Receipt), WireError> {
        let frame = Frame::cut(bytes)?.of_our_version()?;
        let receipt = self.authenticate(&frame)?;
        Ok((frame.payload(C::KIND, self.fleet)?, receipt))
    }

    /// Reads the start of a call of any version, as a `T`.
    pub fn verify_start<C: Call, T: DeserializeOwned>(&self, bytes: &[u8]) -> Result<T, WireError> {
        let frame = Frame::cut(bytes)?;
        self.authenticate(&frame)?;
        frame.payload(C::KIND, self.fleet)
    }

    /// Frames a reply, with the key that its call used.
    pub fn sign_reply<C: Call>(&self, reply: &C::Reply, receipt: Receipt) -> Vec<u8> {
        self.frame([VERSION, C::KIND | REPLY], reply, receipt.into_mac())
            .0
    }

    /// Reads the reply to the call that `receipt` came from.
    pub fn verify_reply<C: Call>(
        &self,
        bytes: &[u8],
        receipt: Receipt,
    ) -> Result<C::Reply, WireError> {
        let frame = Frame::cut(bytes)?.of_our_version()?;
        if !frame.is_signed_by(receipt.into_mac()) {
            return Err(WireError::Signature);
        }
        frame.payload(C::KIND | REPLY, self.fleet)
    }

    fn authenticate(&self, frame: &Frame<'_>) -> Result<Receipt, WireError> {
        let mut keys = std::iter::once(&self.key).chain(&self.alt);
        let key = keys.find(|&key| frame.is_signed_by(key.clone()));
        Ok(Receipt {
            key: key.ok_or(WireError::Signature)?.clone(),
            tag: *frame.tag,
        })
    }

    fn frame(
        &self,
        [version, kind]: [u8; 2],
        payload: &impl Serialize,
        mac: Hmac<Sha256>,
    ) -> (Vec<u8>, Tag) {
        let mut header = Vec::with_capacity(256);
        header.extend(MAGIC.into_iter().chain([version, kind]).chain(self.fleet));
        // Writing plain data to a `Vec` cannot fail; if it did, the receiver would refuse the frame.
        let written = postcard::serialize_with_flavor(payload, Writer::after(header));
        let mut bytes = written.unwrap_or_default();
        let tag: Tag = mac.chain_update(&bytes).finalize().into_bytes().into();
        bytes.extend(tag);
        (bytes, tag)
    }
}

impl Receipt {
    fn into_mac(self) -> Hmac<Sha256> {
        self.key.chain_update(self.tag)
    }
}

impl fmt::Debug for Keyring {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Keyring").finish_non_exhaustive()
    }
}

impl fmt::Debug for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Receipt").finish_non_exhaustive()
    }
}

/// A message, cut into its parts and not yet trusted.
struct Frame<'a> {
    version: u8,
    kind: u8,
    fleet: [u8; 8],
    payload: &'a [u8],
    signed: &'a [u8],
    tag: &'a Tag,
}

impl<'a> Frame<'a> {
    fn cut(bytes: &'a [u8]) -> Result<Self, WireError> {
        if bytes.len() > limits::MESSAGE_BYTES {
            return Err(WireError::TooLarge);
        }
        let (signed, tag) = bytes.split_last_chunk().ok_or(WireError::Foreign)?;
        let (&[t, g, version, kind, fleet @ ..], payload) =
            (signed.split_first_chunk::<HEADER>()).ok_or(WireError::Foreign)?;
        let frame = Self {
            version,
            kind,
            fleet,
            payload,
            signed,
            tag,
        };
        ([t, g] == MAGIC).then_some(frame).ok_or(WireError::Foreign)
    }

    fn of_our_version(self) -> Result<Self, WireError> {
        match self.version {
            VERSION => Ok(self),
            other => Err(WireError::Version(other)),
        }
    }

    /// Compares in constant time.
    fn is_signed_by(&self, mac: Hmac<Sha256>) -> bool {
        mac.chain_update(self.signed).verify_slice(self.tag).is_ok()
    }

    fn payload<T: DeserializeOwned>(&self, kind: u8, fleet: [u8; 8]) -> Result<T, WireError> {
        if self.fleet != fleet {
            return Err(WireError::Fleet);
        }
        if self.kind != kind {
            return Err(WireError::Kind);
        }
        postcard::from_bytes(self.payload).map_err(|_| WireError::Malformed)
    }
}
