//! HTTP/1.1 by hand, so that a test decides what is sent and when.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream};
use std::time::Duration;

use tidegate_protocol::wire::{Call, Keyring, ProxyCall, ProxyId};
use tidegate_protocol::{Digest, RegionId, Time};

pub const KEY: &str = "0d7c1a3e-5b92-4f06-the-usual-key";
/// Only a test that is failing waits this long.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub struct Reply {
    pub status: u16,
    /// The status line and the headers.
    pub head: String,
    pub body: Vec<u8>,
}

impl Reply {
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.body).into_owned()
    }

    #[track_caller]
    pub fn assert_is(&self, status: u16, words: &str) {
        let text = self.text();
        assert_eq!(self.status, status, "{text}");
        assert!(text.contains(words), "{text}");
    }
}

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub fn open(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    /// A server that refuses need not read the rest, so only its reply tells how this went.
    pub fn send(&mut self, bytes: impl AsRef<[u8]>) -> &mut Self {
        self.0.get_mut().write_all(bytes.as_ref()).ok();
        self
    }

    /// Sends a request's headers, which announce a body of `length` bytes.
    pub fn begin(&mut self, method: &str, path: &str, length: usize) -> &mut Self {
        self.send(format!(
            "{method} {path} HTTP/1.1\r\nhost: localhost\r\ncontent-length: {length}\r\n\r\n"
        ))
    }

    /// Says that nothing more will be sent, as a caller that hangs up does.
    pub fn finish(&mut self) {
        self.0.get_ref().shutdown(Shutdown::Write).unwrap();
    }

    pub fn reply(&mut self) -> Reply {
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            assert_ne!(self.0.read_line(&mut head).unwrap(), 0, "closed: {head:?}");
        }
        let length = head
            .lines()
            .find_map(|line| line.strip_prefix("content-length: "));
        let mut body = vec![0; length.map_or(0, |length| length.parse().unwrap())];
        self.0.read_exact(&mut body).unwrap();
        let status = head[9..12].parse().unwrap();
        Reply { status, head, body }
    }

    /// Waits for the server to close it, and fails if more comes first.
    #[track_caller]
    pub fn assert_closes(&mut self) {
        assert_eq!(self.0.read(&mut [0]).unwrap(), 0);
    }
}

pub fn get(address: SocketAddr, path: &str) -> Reply {
    Connection::open(address).begin("GET", path, 0).reply()
}

pub fn post(address: SocketAddr, path: &str, body: &[u8]) -> Reply {
    let mut connection = Connection::open(address);
    connection
        .begin("POST", path, body.len())
        .send(body)
        .reply()
}

/// A proxy's first call to the endpoint of `eu`.
pub fn greeting() -> ProxyCall {
    ProxyCall {
        proxy: ProxyId(1),
        name: "gateway".into(),
        region: RegionId::of("eu"),
        sent: Time(1),
        config: Digest::of("config"),
        ..ProxyCall::default()
    }
}

/// Greets the endpoint as a proxy with this key does, and checks the signature of any answer.
pub fn greet(address: SocketAddr, fleet: &str, key: &str) -> Reply {
    let keyring = Keyring::new(fleet, key, None).unwrap();
    let (call, receipt) = keyring.sign(&greeting());
    let reply = post(address, ProxyCall::PATH, &call);
    if reply.status == 200 {
        let verified = keyring.verify_reply::<ProxyCall>(&reply.body, receipt);
        verified.unwrap();
    }
    reply
}

/// A greeting under the usual key, as bytes.
pub fn signed_greeting() -> Vec<u8> {
    let keyring = Keyring::new("default", KEY, None).unwrap();
    keyring.sign(&greeting()).0
}
