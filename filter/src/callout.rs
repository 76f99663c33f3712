//! A call to the endpoint as the host sees it, and the ways in which it can fail.

use tidegate_protocol::wire::{Ask, ProxyRefusal, Receipt, WireError};
use tidegate_protocol::{Epoch, KeyError, Span, Time};

/// A request to post to the endpoint.
#[derive(Clone, Debug)]
pub struct Callout {
    /// The request's body.
    pub body: Vec<u8>,
    /// When to give up on it.
    pub timeout: Span,
    /// To hand back with the outcome.
    pub ticket: Ticket,
}

/// Ties a reply to its [`Callout`].
#[derive(Clone, Debug)]
pub struct Ticket {
    pub(crate) receipt: Receipt,
    pub(crate) sent: Time,
    pub(crate) purpose: Purpose,
}

/// What a call was for.
#[derive(Clone, Debug)]
pub enum Purpose {
    Epoch(Carried),
    Advances(Vec<Ask>),
    /// With the serial number of its batch, if it had one.
    Tabs(Option<u64>),
}

/// What an epoch's call carried, so that it is not brought again.
#[derive(Clone, Copy, Debug)]
pub struct Carried {
    pub counts: Option<Time>,
    pub proposal: Option<Epoch>,
    pub clients: Option<Time>,
    pub has_handover: bool,
}

/// Why a callout came to nothing.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum CallError {
    /// The proxy has no such cluster, or not yet.
    #[error("Envoy has no cluster named {0:?}; check gossip.cluster")]
    NoCluster(String),
    /// There is nothing to sign a call with.
    #[error("{0}; the VM's environment variables must list it")]
    NoKey(#[from] KeyError),
    /// It could not be sent, was reset or timed out.
    #[error("the endpoint did not answer; check that it runs, and that gossip.cluster leads to it")]
    NoAnswer,
    /// The endpoint, or something in its place, answered with an HTTP error.
    #[error("the call got HTTP {0}; {hint}", hint = hint(*.0))]
    Status(u16),
    /// The reply is not the endpoint's.
    #[error("the reply is unusable: {0}")]
    Reply(#[from] WireError),
    /// The endpoint will not serve this proxy.
    #[error(transparent)]
    Refused(#[from] ProxyRefusal),
}

fn hint(status: u16) -> &'static str {
    match status {
        401 => "the endpoint has another TIDEGATE_KEY than this proxy",
        403 => "the endpoint's --fleet is not this config's `fleet`",
        413 => "the message is too large for the endpoint",
        426 => "the endpoint's release cannot read this one's messages",
        _ => "check that the endpoint runs, and that gossip.cluster leads to it",
    }
}
