//! Requests one at a time on one connection, so that Envoy does the same work for each.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, bail};
use bytes::Bytes;
use http_body_util::{BodyExt, Empty};
use hyper::Request;
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use tidegate_protocol::Class;
use tokio::net::TcpStream;
use tokio::runtime::{self, Runtime};

use crate::setup::other_domain;
use crate::traffic::Traffic;

const PATH: &str = "/catalog/items/42?page=2";
const TIMEOUT: Duration = Duration::from_secs(60);

/// With `Host`, twenty.
const BROWSER: [(&str, &str); 19] = [
    (
        "user-agent",
        "Mozilla/5.0 (X11; Linux x86_64) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/140.0.0.0 Safari/537.36",
    ),
    (
        "accept",
        "text/html,application/xhtml+xml,application/xml;q=0.9,image/avif,image/webp,*/*;q=0.8",
    ),
    ("accept-encoding", "gzip, deflate, br, zstd"),
    ("accept-language", "en-GB,en;q=0.9,de;q=0.8"),
    ("cache-control", "max-age=0"),
    (
        "cookie",
        "session=6f1c1e7a0b4c559d0e3f2a8b6c4e105d; basket=3; consent=necessary; theme=dark",
    ),
    ("dnt", "1"),
    ("if-modified-since", "Mon, 05 Jan 2026 08:00:00 GMT"),
    ("if-none-match", "\"33a64df551425fcc55e4d42a148795d9\""),
    ("priority", "u=0, i"),
    ("referer", "https://shop.example.com/catalog"),
    (
        "sec-ch-ua",
        "\"Chromium\";v=\"140\", \"Not=A?Brand\";v=\"24\"",
    ),
    ("sec-ch-ua-mobile", "?0"),
    ("sec-ch-ua-platform", "\"Linux\""),
    ("sec-fetch-dest", "document"),
    ("sec-fetch-mode", "navigate"),
    ("sec-fetch-site", "same-origin"),
    ("sec-fetch-user", "?1"),
    ("upgrade-insecure-requests", "1"),
];

/// A request's headers. A high request has its class beside them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// `Host` and `User-Agent`.
    Bare,
    Browser,
}

#[derive(Debug)]
pub struct Client {
    runtime: Runtime,
    sender: SendRequest<Empty<Bytes>>,
    budgets: usize,
    sent: usize,
}

impl Shape {
    pub const ALL: [Self; 2] = [Self::Bare, Self::Browser];

    fn headers(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Bare => &[("user-agent", "tidegate-bench")],
            Self::Browser => &BROWSER,
        }
    }
}

impl Client {
    /// Its requests go to so many `budgets` in turn.
    pub fn connect(proxy: SocketAddr, budgets: usize) -> Result<Self> {
        let runtime = runtime::Builder::new_current_thread()
            .enable_all()
            .build()?;
        let stream = runtime.block_on(TcpStream::connect(proxy))?;
        let (sender, connection) = runtime.block_on(http1::handshake(TokioIo::new(stream)))?;
        runtime.spawn(connection);
        Ok(Self {
            runtime,
            sender,
            budgets,
            sent: 0,
        })
    }

    /// How many were refused.
    pub fn send(&mut self, traffic: Traffic, shape: Shape, requests: usize) -> Result<usize> {
        let mut refused = 0;
        for _ in 0..requests {
            tidegate_rig::pause(Duration::ZERO)?;
            let request = self.next_request(traffic, shape)?;
            let exchange = async {
                self.sender.ready().await?;
                let (head, body) = self.sender.send_request(request).await?.into_parts();
                body.collect().await.map(|_| head.status.as_u16())
            };
            match (self.runtime)
                .block_on(async { tokio::time::timeout(TIMEOUT, exchange).await })??
            {
                200 => {}
                429 => refused += 1,
                status => bail!("a request was answered with {status}"),
            }
        }
        Ok(refused)
    }

    fn next_request(&mut self, traffic: Traffic, shape: Shape) -> Result<Request<Empty<Bytes>>> {
        self.sent += 1;
        let domain = match self.sent % self.budgets {
            number @ 1.. if traffic != Traffic::Unmatched => other_domain(number),
            _ => traffic.domain().to_owned(),
        };
        let mut request = Request::get(PATH).header("host", domain);
        let class = (traffic.class() == Class::High).then_some(&("x-traffic-class", "high"));
        for &(name, value) in shape.headers().iter().chain(class) {
            request = request.header(name, value);
        }
        Ok(request.body(Empty::new())?)
    }
}
