//! How long an origin has had a request.

use tidegate_protocol::{ClientId, Span, Time};

use crate::request::Http;

/// A request's wait for its origin.
#[derive(Clone, Copy, Debug)]
pub struct Timer {
    /// When it was forwarded, or its body was later seen to be complete. `None` while it is held.
    pub since: Option<Time>,
    pub upload: Upload,
    pub client: Option<ClientId>,
    /// The levels at which it has been graded as slow, as bits by their place in its chain.
    pub late: u8,
}

/// The time that a client takes over its body is not the origin's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Upload {
    None,
    /// It may not be complete. It has so many bytes, if it has said.
    Open(Option<u64>),
    /// It was complete at some time before the timer's.
    Seen,
}

impl Timer {
    /// For a request from that `client`, whose `content-length` is `length`.
    pub fn new(http: &impl Http, client: Option<ClientId>, length: Option<u64>) -> Self {
        let upload = if http.has_body() {
            Upload::Open(length)
        } else {
            Upload::None
        };
        Self {
            since: None,
            upload,
            client,
            late: 0,
        }
    }

    /// How long the origin has taken over a response that has come. Envoy's own figure starts from the end
    /// of the upload, and is missing if the response came before that.
    pub fn taken(self, http: &impl Http, latency: Span, now: Time) -> Span {
        let waited = now - self.since.unwrap_or(now);
        if self.upload == Upload::None || self.upload != Upload::Seen && waited <= latency {
            return waited;
        }
        let header = http.response_header("x-envoy-upstream-service-time");
        let millis = header.and_then(|it| str::from_utf8(&it).ok()?.parse::<u32>().ok());
        let own = if self.upload == Upload::Seen {
            waited
        } else {
            Span::ZERO
        };
        millis.map_or(own, |millis| Span::from_millis(millis.into()))
    }
}
