//! The gossip port: calls from this region's proxies, from peers and from twins.

use std::sync::Arc;

use bytes::Bytes;
use hyper::body::Incoming;
use hyper::header::{CONNECTION, HeaderValue};
use hyper::{Method, Request, Uri};
use tidegate_gossip::is_between_twins;
use tidegate_protocol::wire::{Call, Exchange, ProxyCall};
use tokio::time::timeout;

use super::buffers::{Buffers, Message};
use super::client::MESSAGE_TYPE;
use super::flags::Urls;
use super::limits::PATIENCE;
use super::listener::Routes;
use super::rejection::{Rejection, Response, respond};
use super::relay::{RELAYED, Relay};
use super::shared::Shared;

const PATHS: &str = "the gossip port has /v1/proxy, /v1/peer and /healthz, \
                     and status is on the --admin port";

pub struct Inbound {
    shared: Arc<Shared>,
    buffers: Buffers,
    relay: Relay,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Caller {
    Proxy,
    Peer,
    Twin,
}

impl Inbound {
    pub fn new(shared: Arc<Shared>, relay: Relay) -> Self {
        Self {
            shared,
            buffers: Buffers::new(),
            relay,
        }
    }

    async fn read(&self, request: Request<Incoming>) -> Result<(Caller, Message<'_>), Rejection> {
        let caller = match request.uri().path() {
            ProxyCall::PATH => Caller::Proxy,
            Exchange::PATH => Caller::Peer,
            _ => return Err(Rejection::Path(PATHS)),
        };
        if request.method() != Method::POST {
            return Err(Rejection::Method("POST"));
        }
        let reading = timeout(PATIENCE, self.buffers.read(request.into_body()));
        let call = reading.await.map_err(|_| Rejection::Slow)??;
        let is_twin = caller == Caller::Peer && is_between_twins(&call.bytes);
        Ok((if is_twin { Caller::Twin } else { caller }, call))
    }

    async fn pass_on(&self, caller: Caller, call: &Bytes) -> Option<Bytes> {
        let route: fn(&Urls) -> &Uri = match caller {
            Caller::Proxy => |urls| &urls.for_proxies,
            Caller::Peer => |urls| &urls.for_peers,
            Caller::Twin => return None,
        };
        self.relay.pass_on(call, route).await
    }

    fn handle(&self, caller: Caller, call: &[u8]) -> Result<Bytes, Rejection> {
        let reply = self.shared.tell(|endpoint, now| match caller {
            Caller::Proxy => endpoint.handle_proxy(now, call),
            Caller::Peer | Caller::Twin => endpoint.handle_peer(now, call),
        })?;
        let mut totals = self.shared.counters.totals();
        match caller {
            Caller::Proxy => totals.proxy_calls += 1,
            Caller::Peer => totals.peer_calls += 1,
            Caller::Twin => totals.twin_calls += 1,
        }
        Ok(reply.into())
    }
}

impl Routes for Inbound {
    const MAKES_ROOM: bool = false;

    async fn answer(&self, request: Request<Incoming>) -> Result<Response, Rejection> {
        let was_relayed = request.headers().contains_key(RELAYED);
        let (caller, call) = self.read(request).await?;
        let reply = if !was_relayed && let Some(reply) = self.pass_on(caller, &call.bytes).await {
            reply
        } else {
            self.handle(caller, &call.bytes)?
        };
        let mut response = respond(MESSAGE_TYPE, reply);
        // A balancer of connections then gives the caller a chance of the endpoint that serves.
        if caller != Caller::Twin && self.shared.with(|it, now| it.has_stepped_down(now)) {
            let close = HeaderValue::from_static("close");
            response.headers_mut().insert(CONNECTION, close);
        }
        Ok(response)
    }
}
