//! HTTP calls that a root makes, and the ways in which they can end.

use crate::Headers;

/// What an Envoy cluster does with a callout. A name that is neither is unknown to Envoy.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cluster {
    /// Sends it, for the test to answer.
    Sending,
    /// Fails it at once, with no callback.
    Failing,
}

/// A call in flight. Unless it is answered, it times out as the module asked, or never.
#[derive(Clone, Debug)]
pub struct Callout {
    /// The thread that made it, as [`Proxy::stall`](crate::Proxy::stall) takes it.
    pub thread: usize,
    /// Where it goes.
    pub cluster: String,
    /// Its headers.
    pub headers: Headers,
    /// Its body.
    pub body: Vec<u8>,
    pub(crate) module: usize,
    pub(crate) token: u32,
}

/// The end of a [`Callout`].
#[derive(Clone, Debug)]
pub enum Outcome {
    /// A status and a body, from the server or from Envoy in its place.
    Response(u16, Vec<u8>),
    /// The stream broke, so the module gets no headers.
    Reset,
}

impl Outcome {
    /// Envoy's own response when no connection can be made.
    pub fn unreachable() -> Self {
        let body = "upstream connect error or disconnect/reset before headers";
        Self::Response(503, body.into())
    }

    pub(crate) fn timed_out() -> Self {
        Self::Response(504, "upstream request timeout".into())
    }

    pub(crate) fn into_message(self) -> Option<(Headers, Vec<u8>)> {
        let Self::Response(status, body) = self else {
            return None;
        };
        let headers = Headers::default().with(":status", status.to_string());
        Some((headers.with("content-length", body.len().to_string()), body))
    }
}
