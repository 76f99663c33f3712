//! Polls the endpoint, and carries what it has to say to its peers.

use std::convert::Infallible;
use std::error::Error;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use http_body_util::Full;
use hyper::header::{CONTENT_TYPE, USER_AGENT};
use hyper::{Request, StatusCode, Uri};
use hyper_rustls::HttpsConnector;
use hyper_util::client::legacy::{Client, connect::HttpConnector};
use hyper_util::rt::{TokioExecutor, TokioTimer};
use tidegate_gossip::{Dispatch, Failure};
use tokio::sync::Semaphore;
use tokio::time::timeout;

use super::buffers::Buffers;
use super::inbound::MESSAGE_TYPE;
use super::limits::{IDLE, PATIENCE};
use super::rejection::wire_error;
use super::shared::Shared;

const AGENT: &str = concat!("tidegate-gossip/", env!("CARGO_PKG_VERSION"));
/// How many characters of a stranger's response are quoted.
const QUOTED: usize = 120;

pub struct Outbound {
    shared: Arc<Shared>,
    client: Client<HttpsConnector<HttpConnector>, Full<Bytes>>,
    peers: Vec<Peer>,
    /// Apart from the gossip port's, so that callers cannot crowd out the replies.
    buffers: Buffers,
}

struct Peer {
    url: Uri,
    /// Held by the one call that may go on after its time is up.
    overtime: Semaphore,
}

impl Outbound {
    pub fn new(shared: Arc<Shared>, peers: Vec<Uri>, tls: rustls::ClientConfig) -> Self {
        let mut tcp = HttpConnector::new();
        tcp.enforce_http(false);
        tcp.set_nodelay(true);
        tcp.set_connect_timeout(Some(PATIENCE));
        let client = Client::builder(TokioExecutor::new())
            .pool_timer(TokioTimer::new())
            // Let go of a connection well before the peer does, or a call could cross its close.
            .pool_idle_timeout(IDLE / 2)
            .pool_max_idle_per_host(4)
            .build(HttpsConnector::from((tcp, tls)));
        let peer = |url| Peer {
            url,
            overtime: Semaphore::new(1),
        };
        Self {
            shared,
            client,
            peers: peers.into_iter().map(peer).collect(),
            buffers: Buffers::new(),
        }
    }

    /// Polls after each message, and whenever the endpoint asks to be woken.
    pub async fn run(self: Arc<Self>) -> Infallible {
        loop {
            let (dispatches, wake_in) = self
                .shared
                .with(|endpoint, now| (endpoint.poll(now), endpoint.wake_in(now)));
            for dispatch in dispatches {
                tokio::spawn(self.clone().deliver(dispatch));
            }
            timeout(Duration::from(wake_in), self.shared.news())
                .await
                .ok();
        }
    }

    async fn deliver(self: Arc<Self>, Dispatch { peer, body, ticket }: Dispatch) {
        let (shared, peer) = (&self.shared, &self.peers[peer]);
        let mut call = pin!(self.post(&peer.url, body));
        let outcome = timeout(shared.epoch, &mut call).await;
        let late = outcome.is_err();
        let outcome = outcome.unwrap_or_else(|_| {
            let silence = format!("no answer within {:?}", shared.epoch);
            Err(Failure::Unreachable(silence))
        });
        shared.counters.totals().sent += 1;
        shared.counters.totals().failed += u64::from(outcome.is_err());
        shared.tell(|endpoint, now| match outcome {
            Ok(reply) => endpoint.handle_reply(now, ticket, Ok(&reply)),
            Err(failure) => endpoint.handle_reply(now, ticket, Err(failure)),
        });
        // On a long link the handshakes alone may outlast an epoch. A call that is let finish
        // leaves its connection for the next one.
        if late && let Ok(_only_one) = peer.overtime.try_acquire() {
            timeout(PATIENCE, call).await.ok();
        }
    }

    async fn post(&self, url: &Uri, body: Vec<u8>) -> Result<Vec<u8>, Failure> {
        let request = Request::post(url)
            .header(CONTENT_TYPE, MESSAGE_TYPE)
            .header(USER_AGENT, AGENT)
            .body(Full::from(body))
            .map_err(unreachable)?;
        let response = self.client.request(request).await.map_err(unreachable)?;
        let status = response.status();
        let reply = self.buffers.read(response.into_body()).await;
        let reply = reply.map_err(|why| Failure::Unreachable(format!("in its reply, {why}")))?;
        if status == StatusCode::OK {
            return Ok(reply);
        }
        let text = String::from_utf8_lossy(&reply);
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
