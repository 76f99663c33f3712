//! The server that a budget protects.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;

use crate::runtime::Task;

/// Counts requests, and answers each with 200 and its own headers, a `name: value` to a line, and body.
///
/// It speaks HTTP/1.1 and HTTP/2. A request for `/reply/STATUS?NAME=VALUE&…` gets that status and
/// those headers, and its HTTP version in `x-version`.
#[derive(Debug)]
pub struct Origin {
    address: SocketAddr,
    received: Arc<AtomicU64>,
    _server: Task,
}

impl Origin {
    /// Starts one on loopback.
    pub fn start() -> Result<Self> {
        let received = Arc::new(AtomicU64::new(0));
        let counter = Arc::clone(&received);
        let (server, address) = Task::listen(move |stream| {
            let counter = Arc::clone(&counter);
            let service = service_fn(move |request| {
                counter.fetch_add(1, Ordering::Relaxed);
                echo(request)
            });
            async {
                // A proxy that is killed breaks its connections, and that is no fault of the origin.
                let _ = auto::Builder::new(TokioExecutor::new())
                    .serve_connection(TokioIo::new(stream), service)
                    .await;
            }
        })?;
        Ok(Self {
            address,
            received,
            _server: server,
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// How many requests have reached it.
    pub fn received(&self) -> u64 {
        self.received.load(Ordering::Relaxed)
    }
}

async fn echo(request: Request<Incoming>) -> Result<Response<Full<Bytes>>> {
    let (head, body) = request.into_parts();
    let body = body.collect().await?.to_bytes();
    let lines = (head.headers.iter())
        .flat_map(|(name, value)| [name.as_str().as_bytes(), b": ", value.as_bytes(), b"\n"]);
    let parts: Vec<_> = lines.chain([&*body]).collect();
    let mut response = Response::builder();
    if let Some(status) = head.uri.path().strip_prefix("/reply/") {
        let pairs = head
            .uri
            .query()
            .into_iter()
            .flat_map(|query| query.split('&'));
        for (name, value) in pairs.filter_map(|pair| pair.split_once('=')) {
            response = response.header(name, value);
        }
        response = (response.status(status)).header("x-version", format!("{:?}", head.version));
    }
    Ok(response.body(parts.concat().into())?)
}
