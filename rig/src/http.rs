//! Single HTTP requests, sent as they are written.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::{http1, http2};
pub use hyper::http::request::Builder;
pub use hyper::{HeaderMap, Request, Version};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tokio::net::TcpStream;

use crate::runtime::RUNTIME;

/// How long an answer may take.
pub(crate) const TIMEOUT: Duration = Duration::from_secs(20);

/// What a client got back.
#[derive(Clone, Debug)]
pub struct Reply {
    /// The status code.
    pub status: u16,
    /// The headers, followed by any trailers.
    pub headers: HeaderMap,
    /// The body, with anything that is not UTF-8 replaced.
    pub body: String,
}

impl Reply {
    /// The first value of a header, if that is text.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.get(name)?.to_str().ok()
    }
}

/// Sends a request without a body on a new connection: HTTP/2 if its version says so, else HTTP/1.
pub fn send(address: SocketAddr, request: Builder) -> Result<Reply> {
    send_with_body(address, request, Vec::new())
}

/// The same, with a body.
pub fn send_with_body(address: SocketAddr, request: Builder, body: Vec<u8>) -> Result<Reply> {
    let request = request.body(body.into())?;
    let what = format!("{} {} at {address}", request.method(), request.uri());
    RUNTIME
        .block_on(async { tokio::time::timeout(TIMEOUT, exchange(address, request)).await? })
        .context(what)
}

/// Sends requests without bodies all at once, over HTTP/2, and gives their statuses.
pub fn send_at_once(address: SocketAddr, requests: Vec<Builder>) -> Result<Vec<u16>> {
    /// Fewer than the streams that Envoy allows a connection.
    const EACH: usize = 1_000;
    let sending = async {
        let mut senders = Vec::new();
        for _ in 0..requests.len().div_ceil(EACH) {
            senders.push(connect_http2(address).await?);
        }
        let mut responses = Vec::new();
        for (index, request) in requests.into_iter().enumerate() {
            responses.push(senders[index / EACH].send_request(request.body(Full::default())?));
        }
        let mut statuses = Vec::new();
        for response in responses {
            let (head, body) = response.await?.into_parts();
            body.collect().await?;
            statuses.push(head.status.as_u16());
        }
        Ok(statuses)
    };
    RUNTIME.block_on(async { tokio::time::timeout(TIMEOUT, sending).await? })
}

/// The body of a page, which must have status 200.
pub fn get(address: SocketAddr, path: &str) -> Result<String> {
    let request = Request::get(path).header("host", address.to_string());
    let Reply { status, body, .. } = send(address, request)?;
    ensure!(status == 200, "{address}{path} answers {status}: {body}");
    Ok(body)
}

pub(crate) async fn connect_http2(address: SocketAddr) -> Result<http2::SendRequest<Full<Bytes>>> {
    let stream = TcpStream::connect(address).await?;
    stream.set_nodelay(true)?;
    let (sender, connection) = http2::handshake(TokioExecutor::new(), TokioIo::new(stream)).await?;
    tokio::spawn(connection);
    Ok(sender)
}

async fn exchange(address: SocketAddr, request: Request<Full<Bytes>>) -> Result<Reply> {
    let response = if request.version() == Version::HTTP_2 {
        connect_http2(address).await?.send_request(request).await?
    } else {
        let io = TokioIo::new(TcpStream::connect(address).await?);
        let (mut sender, connection) = http1::handshake(io).await?;
        tokio::spawn(connection);
        sender.send_request(request).await?
    };
    let (mut head, body) = response.into_parts();
    let body = body.collect().await?;
    head.headers
        .extend(body.trailers().cloned().unwrap_or_default());
    Ok(Reply {
        status: head.status.as_u16(),
        headers: head.headers,
        body: String::from_utf8_lossy(&body.to_bytes()).into_owned(),
    })
}
