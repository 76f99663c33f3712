//! The server that a budget protects.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::Result;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::TokioIo;

use crate::runtime::Task;

/// Counts requests, and answers each with 200 and its own headers, a `name: value` to a line, and body.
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
                let _ = http1::Builder::new()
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

async fn echo(request: Request<Incoming>) -> hyper::Result<Response<Full<Bytes>>> {
    let (head, body) = request.into_parts();
    let body = body.collect().await?.to_bytes();
    let lines = (head.headers.iter())
        .flat_map(|(name, value)| [name.as_str().as_bytes(), b": ", value.as_bytes(), b"\n"]);
    let parts: Vec<_> = lines.chain([&*body]).collect();
    Ok(Response::new(parts.concat().into()))
}
