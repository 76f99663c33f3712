//! The gossip port: calls from this region's proxies and from peers.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::{Method, Request};
use tidegate_protocol::wire::{Call, Exchange, ProxyCall};
use tokio::time::timeout;

use super::buffers::Buffers;
use super::limits::PATIENCE;
use super::listener::Routes;
use super::rejection::{Rejection, Response, respond};
use super::shared::Shared;

pub const MESSAGE_TYPE: &str = "application/octet-stream";

const PATHS: &str = "the gossip port has /v1/proxy, /v1/peer and /healthz, \
                     and status is on the --admin port";

pub struct Inbound {
    shared: Arc<Shared>,
    buffers: Buffers,
}

impl Inbound {
    pub fn new(shared: Arc<Shared>) -> Self {
        let buffers = Buffers::new();
        Self { shared, buffers }
    }

    async fn message(&self, request: Request<Incoming>) -> Result<Vec<u8>, Rejection> {
        if request.method() != Method::POST {
            return Err(Rejection::Method("POST"));
        }
        let reading = timeout(PATIENCE, self.buffers.read(request.into_body()));
        reading.await.map_err(|_| Rejection::Slow)?
    }
}

impl Routes for Inbound {
    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Rejection> {
        let shared = &self.shared;
        let reply;
        match request.uri().path() {
            ProxyCall::PATH => {
                let call = self.message(request).await?;
                reply = shared.tell(|endpoint, now| endpoint.handle_proxy(now, &call))?;
                shared.counters.totals().proxy_calls += 1;
            }
            Exchange::PATH => {
                let call = self.message(request).await?;
                reply = shared.tell(|endpoint, now| endpoint.handle_peer(now, &call))?;
                shared.counters.totals().peer_calls += 1;
            }
            _ => return Err(Rejection::Path(PATHS)),
        }
        Ok(respond(MESSAGE_TYPE, reply))
    }
}
