//! Why a request is turned away, and how that reads in HTTP at both ends.

use bytes::Bytes;
use http_body_util::Full;
use hyper::StatusCode;
use hyper::header::{ALLOW, CONTENT_TYPE, HeaderValue};
use tidegate_protocol::wire::WireError;

use super::limits::{BUFFER_BYTES, HEAD_BYTES, PATIENCE};

pub type Response = hyper::Response<Full<Bytes>>;

pub const TEXT: &str = "text/plain; charset=utf-8";

/// A 200 response.
pub fn respond(content_type: &'static str, body: impl Into<Bytes>) -> Response {
    let mut response = Response::new(Full::new(body.into()));
    let content_type = HeaderValue::from_static(content_type);
    response.headers_mut().insert(CONTENT_TYPE, content_type);
    response
}

/// Why a request was not served. None repeats anything that the caller sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Rejection {
    #[error(transparent)]
    Wire(#[from] WireError),
    #[error("this port already holds {0} connections, which is its limit")]
    Connections(usize),
    #[error("unfinished messages already fill the {} MiB kept for them", BUFFER_BYTES >> 20)]
    Buffers,
    #[error("the message did not arrive within {PATIENCE:?}")]
    Slow,
    #[error("the request's headers are larger than {HEAD_BYTES} bytes")]
    Headers,
    #[error("the message broke off before its end")]
    Broken,
    #[error(
        "this host is unknown; use an IP address or localhost, or give the name as --admin-host"
    )]
    Host,
    #[error("no such path; {0}")]
    Path(&'static str),
    #[error("the query is not understood; {0}")]
    Query(&'static str),
    #[error("this path takes {0}")]
    Method(&'static str),
}

impl Rejection {
    /// Every value of [`Self::reason`], so that each counter is there from the start.
    pub const REASONS: [&str; 13] = [
        "signature",
        "fleet",
        "version",
        "too-large",
        "malformed",
        "connections",
        "buffers",
        "slow",
        "headers",
        "broken",
        "host",
        "path",
        "method",
    ];

    /// The label in metrics and logs.
    pub fn reason(self) -> &'static str {
        self.row().1
    }

    pub fn status(self) -> StatusCode {
        self.row().0
    }

    fn row(self) -> (StatusCode, &'static str) {
        match self {
            Self::Wire(WireError::Signature) => (StatusCode::UNAUTHORIZED, "signature"),
            Self::Wire(WireError::Fleet) => (StatusCode::FORBIDDEN, "fleet"),
            Self::Wire(WireError::Version(_)) => (StatusCode::UPGRADE_REQUIRED, "version"),
            Self::Wire(WireError::TooLarge) => (StatusCode::PAYLOAD_TOO_LARGE, "too-large"),
            Self::Wire(_) | Self::Query(_) => (StatusCode::BAD_REQUEST, "malformed"),
            Self::Connections(_) => (StatusCode::SERVICE_UNAVAILABLE, "connections"),
            Self::Buffers => (StatusCode::SERVICE_UNAVAILABLE, "buffers"),
            Self::Slow => (StatusCode::REQUEST_TIMEOUT, "slow"),
            Self::Headers => (StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE, "headers"),
            Self::Broken => (StatusCode::BAD_REQUEST, "broken"),
            Self::Host => (StatusCode::MISDIRECTED_REQUEST, "host"),
            Self::Path(_) => (StatusCode::NOT_FOUND, "path"),
            Self::Method(_) => (StatusCode::METHOD_NOT_ALLOWED, "method"),
        }
    }

    pub fn into_response(self) -> Response {
        let mut response = respond(TEXT, format!("{self}\n"));
        *response.status_mut() = self.status();
        if let Self::Method(allowed) = self {
            let allowed = HeaderValue::from_static(allowed);
            response.headers_mut().insert(ALLOW, allowed);
        }
        response
    }

    /// The same response as HTTP/1.1 text, for a connection that hyper never gets.
    pub fn into_text(self) -> String {
        let (status, body) = (self.status(), format!("{self}\n"));
        let length = body.len();
        format!(
            "HTTP/1.1 {status}\r\ncontent-type: {TEXT}\r\ncontent-length: {length}\r\n\
             connection: close\r\n\r\n{body}"
        )
    }
}

/// Reads back from an endpoint's response what it made of our message. The words must match as well
/// as the status, because a gateway on the way has reasons of its own to answer 401 or 403.
pub fn wire_error(status: StatusCode, text: &str) -> Option<WireError> {
    use WireError::{Fleet, Foreign, Kind, Malformed, Signature, TooLarge, Version};
    let text = text.trim_end();
    if status == StatusCode::UPGRADE_REQUIRED {
        // The sentence ends with the version that the peer reads.
        let (_, version) = text.rsplit_once("reads version ")?;
        return version.parse().ok().map(Version);
    }
    [Signature, Fleet, TooLarge, Foreign, Kind, Malformed]
        .into_iter()
        .find(|&error| Rejection::Wire(error).status() == status && error.to_string() == text)
}

#[cfg(test)]
mod tests {
    use tidegate_protocol::wire::VERSION;

    use super::WireError::*;
    use super::*;

    #[test]
    fn every_verdict_is_read_back_and_counted() {
        let version = Version(VERSION);
        for error in [
            Signature, Fleet, TooLarge, Foreign, Kind, Malformed, version,
        ] {
            let rejection = Rejection::Wire(error);
            let text = format!("{rejection}\n");
            assert_eq!(wire_error(rejection.status(), &text), Some(error));
            assert!(Rejection::REASONS.contains(&rejection.reason()));
        }
    }

    #[test]
    fn a_gateways_denial_is_not_a_wire_error() {
        assert_eq!(
            wire_error(StatusCode::FORBIDDEN, "RBAC: access denied"),
            None
        );
        assert_eq!(wire_error(StatusCode::UNAUTHORIZED, "Jwt is missing"), None);
        assert_eq!(wire_error(StatusCode::UPGRADE_REQUIRED, ""), None);
    }
}
