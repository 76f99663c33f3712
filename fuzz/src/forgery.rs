//! Signs whatever the fuzzer makes up, since it would never get past the HMAC by itself.

use serde::ser::{SerializeTuple, Serializer};
use serde::{Deserialize, Serialize};
use tidegate_protocol::wire::{
    Call, Exchange, Heartbeat, Keyring, PeerAsk, ProxyAsk, ProxyCall, Receipt, ResetCall, TabsCall,
    Trade, TwinTrade,
};

/// The key of the committed samples.
pub const KEY: &str = "the key that the samples are signed with";

const PROXY: u8 = ProxyCall::KIND;
const PEER: u8 = Exchange::KIND;
const PROXY_ASK: u8 = ProxyAsk::KIND;
const PEER_ASK: u8 = PeerAsk::KIND;
const TABS: u8 = TabsCall::KIND;
const TRADE: u8 = Trade::KIND;
const TWIN_TRADE: u8 = TwinTrade::KIND;
const RESET: u8 = ResetCall::KIND;
const HEARTBEAT: u8 = Heartbeat::KIND;

/// The keyring of the samples' fleet.
pub fn keyring() -> Keyring {
    Keyring::new("storefront", KEY, None).unwrap()
}

/// The four ways that a message goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    ProxyCall,
    ProxyReply,
    PeerCall,
    PeerReply,
}

/// What it is about.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Topic {
    Epoch,
    Advances,
    Twins,
    Tabs,
    Reset,
}

/// A payload that is still to be signed. It is cut from a frame, so the samples serve as seeds.
#[derive(Clone, Copy)]
pub struct Forgery<'a> {
    pub kind: Kind,
    pub topic: Topic,
    payload: &'a [u8],
}

impl<'a> Forgery<'a> {
    /// Heeds only the frame's kind and payload.
    pub fn from_frame(frame: &'a [u8]) -> Option<Self> {
        let (signed, _tag) = frame.split_last_chunk::<32>()?;
        let (&[_, _, _, kind, ..], payload) = signed.split_first_chunk::<12>()?;
        let topic = match kind & 0x7f {
            PROXY_ASK | PEER_ASK => Topic::Advances,
            HEARTBEAT => Topic::Twins,
            TABS | TRADE | TWIN_TRADE => Topic::Tabs,
            RESET => Topic::Reset,
            _ => Topic::Epoch,
        };
        let kind = match (kind & 0x7f, kind < 0x80) {
            (PROXY | PROXY_ASK | TABS, true) => Kind::ProxyCall,
            (PROXY | PROXY_ASK | TABS, false) => Kind::ProxyReply,
            (PEER | PEER_ASK | HEARTBEAT | TRADE | TWIN_TRADE | RESET, true) => Kind::PeerCall,
            (PEER | PEER_ASK | HEARTBEAT | TRADE, false) => Kind::PeerReply,
            _ => return None,
        };
        Some(Self {
            kind,
            topic,
            payload,
        })
    }

    /// The payload as a genuine call.
    pub fn call(self) -> Vec<u8> {
        self.signed(None)
    }

    /// The payload as the genuine reply to the call that `receipt` is from.
    pub fn reply(self, receipt: Receipt) -> Vec<u8> {
        self.signed(Some(receipt))
    }

    fn signed(self, receipt: Option<Receipt>) -> Vec<u8> {
        let is_proxys = matches!(self.kind, Kind::ProxyCall | Kind::ProxyReply);
        match (self.topic, is_proxys) {
            (Topic::Epoch, true) => self.signed_as::<PROXY>(receipt),
            (Topic::Advances, true) => self.signed_as::<PROXY_ASK>(receipt),
            (Topic::Epoch, false) => self.signed_as::<PEER>(receipt),
            (Topic::Advances, false) => self.signed_as::<PEER_ASK>(receipt),
            (Topic::Tabs, true) => self.signed_as::<TABS>(receipt),
            (Topic::Tabs, false) => self.signed_as::<TRADE>(receipt),
            (Topic::Reset, _) => self.signed_as::<RESET>(receipt),
            (Topic::Twins, _) => self.signed_as::<HEARTBEAT>(receipt),
        }
    }

    fn signed_as<const KIND: u8>(self, receipt: Option<Receipt>) -> Vec<u8> {
        let raw = Raw::<KIND>(self.payload.to_vec());
        match receipt {
            Some(receipt) => keyring().sign_reply::<Raw<KIND>>(&raw, receipt),
            None => keyring().sign(&raw).0,
        }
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
