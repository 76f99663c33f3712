//! Posts a message to another endpoint, and puts any failure into words.

use std::error::Error;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, USER_AGENT};
use hyper::http::request::Builder;
use hyper::{Request, StatusCode, Uri};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::{self, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tidegate_gossip::Failure;

use super::buffers::Buffers;
use super::limits::{IDLE, PATIENCE};
use super::rejection::wire_error;

pub const MESSAGE_TYPE: &str = "application/octet-stream";

const AGENT: &str = concat!("tidegate-gossip/", env!("CARGO_PKG_VERSION"));
/// How many characters of a stranger's response are quoted.
const QUOTED: usize = 120;

/// The head of a request that carries a message.
pub fn post(url: &Uri) -> Builder {
    Request::post(url)
        .header(CONTENT_TYPE, MESSAGE_TYPE)
        .header(USER_AGENT, AGENT)
}

pub struct Client {
    pool: legacy::Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    /// Apart from the gossip port's, so that callers cannot crowd out the replies.
    buffers: Buffers,
}

impl Client {
    /// One that keeps up to `idle` connections open to each host.
    pub fn new(tls: rustls::ClientConfig, idle: usize) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(PATIENCE));
        let pool = legacy::Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            // Let go of a connection well before the other end does, or a call could cross its close.
            .pool_idle_timeout(IDLE / 2)
            .pool_max_idle_per_host(idle)
            .build(HttpsConnector::from((tcp, tls)));
        let buffers = Buffers::new();
        Self { pool, buffers }
    }

    /// The reply, if the answer is 200.
    pub async fn send(&self, head: Builder, body: Bytes) -> Result<Bytes, Failure> {
        let request = head.body(Full::new(body)).map_err(unreachable)?;
        let response = self.pool.request(request).await.map_err(unreachable)?;
        let status = response.status();
        let reply = self.buffers.read(response.into_body()).await;
        let reply = reply.map_err(|why| Failure::Unreachable(format!("in its reply, {why}")))?;
        if status == StatusCode::OK {
            return Ok(reply.bytes);
        }
        let text = String::from_utf8_lossy(&reply.bytes);
        Err(wire_error(status, &text).map_or_else(|| quote(status, &text), Failure::Rejected))
    }
}

/// The innermost cause is the one that an operator can act on; the outer ones name layers.
fn unreachable(error: impl Error + 'static) -> Failure {
    let causes = std::iter::successors(Some(&error as &dyn Error), |error| (*error).source());
    Failure::Unreachable(causes.last().map(ToString::to_string).unwrap_or_default())
}

fn quote(status: StatusCode, text: &str) -> Failure {
    let line = text.trim().lines().next().unwrap_or_default();
    let printable = line.chars().filter(|c| !c.is_control());
    let line: String = printable.take(QUOTED).collect();
    Failure::Unreachable(match line.as_str() {
        "" => format!("HTTP {status}"),
        line => format!("HTTP {status}: {line}"),
    })
}
