//! The gossip port: calls from this region's proxies and from peers.

use std::sync::Arc;

use hyper::body::Incoming;
use hyper::{Method, Request};
use tidegate_protocol::wire::{Call, Exchange, ProxyCall};
use tokio::time::timeout;

use super::buffers::Buffers;
use super::listener::{PATIENCE, Routes};
use super::node::Node;
use super::refusal::{Refusal, Response, respond};

pub const MESSAGE_TYPE: &str = "application/octet-stream";

const PATHS: &str = "the gossip port has /v1/proxy, /v1/peer and /healthz, \
                     and status is on the --admin port";

pub struct Inbox {
    node: Arc<Node>,
    buffers: Buffers,
}

impl Inbox {
    pub fn new(node: Arc<Node>) -> Self {
        let buffers = Buffers::new();
        Self { node, buffers }
    }

    async fn message(&self, request: Request<Incoming>) -> Result<Vec<u8>, Refusal> {
        if request.method() != Method::POST {
            return Err(Refusal::Method("POST"));
        }
        let reading = timeout(PATIENCE, self.buffers.read(request.into_body()));
        reading.await.map_err(|_| Refusal::Slow)?
    }
}

impl Routes for Inbox {
    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Refusal> {
        let node = &self.node;
        let reply;
        match request.uri().path() {
            ProxyCall::PATH => {
                let call = self.message(request).await?;
                reply = node.tell(|endpoint, now| endpoint.handle_proxy(now, &call))?;
                node.tally.totals().proxy_calls += 1;
            }
            Exchange::PATH => {
                let call = self.message(request).await?;
                reply = node.tell(|endpoint, now| endpoint.handle_peer(now, &call))?;
                node.tally.totals().peer_calls += 1;
            }
            _ => return Err(Refusal::Path(PATHS)),
        }
        Ok(respond(MESSAGE_TYPE, reply))
    }
}
