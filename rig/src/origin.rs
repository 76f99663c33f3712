//! The server that a budget protects.

use std::net::SocketAddr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::Result;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper::{Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use tokio::time::{Instant, sleep_until};

use crate::runtime::Task;

/// Counts requests, and answers each with 200 and its own headers, a `name: value` to a line, and body.
///
/// It speaks HTTP/1.1 and HTTP/2. A request for `/reply/STATUS?NAME=VALUE&…` gets that status and
/// those headers, and its HTTP version in `x-version`.
#[derive(Debug)]
pub struct Origin {
    address: SocketAddr,
    received: Arc<AtomicU64>,
    queue: Arc<Mutex<Option<Queue>>>,
    _server: Task,
}

/// Requests take turns, each for so long.
#[derive(Debug)]
struct Queue {
    turn: Duration,
    free: Instant,
}

impl Origin {
    /// Starts one on loopback.
    pub fn start() -> Result<Self> {
        let received = Arc::new(AtomicU64::new(0));
        let queue = Arc::<Mutex<Option<Queue>>>::default();
        let shared = (Arc::clone(&received), Arc::clone(&queue));
        let (server, address) = Task::listen(move |stream| {
            let (counter, queue) = shared.clone();
            let service = service_fn(move |request| {
                counter.fetch_add(1, Ordering::Relaxed);
                let done = queue
                    .lock()
                    .expect("no holder panics")
                    .as_mut()
                    .map(Queue::join);
                async move {
                    if let Some(done) = done {
                        sleep_until(done).await;
                    }
                    echo(request).await
                }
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
            queue,
            _server: server,
        })
    }

    /// Where it listens.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// From now on it serves so many requests a second, and the rest queue. With `None` it has no limit.
    pub fn set_capacity(&self, per_second: Option<f64>) {
        *self.queue.lock().expect("no holder panics") = per_second.map(|per_second| Queue {
            turn: Duration::from_secs_f64(per_second.recip()),
            free: Instant::now(),
        });
    }

    /// How many requests have reached it.
    pub fn received(&self) -> u64 {
        self.received.load(Ordering::Relaxed)
    }
}

impl Queue {
    /// When a request that comes now will have been served.
    fn join(&mut self) -> Instant {
        self.free = self.free.max(Instant::now()) + self.turn;
        self.free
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
