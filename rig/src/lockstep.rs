//! Plays both the client and the origin of one request at a time, so that each piece of a response is
//! known to have come through the proxy before the next is sent.

use std::io::{ErrorKind, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};

use anyhow::{Result, ensure};

use crate::http::TIMEOUT;
use crate::runtime::ANY_PORT;
use crate::wait_for;

/// An origin that answers nothing by itself.
#[derive(Debug)]
pub struct Lockstep(TcpListener);

/// A request that has reached the origin. Dropping it closes both of its connections.
#[derive(Debug)]
pub struct Call {
    /// The request's line and headers, as the origin got them.
    pub head: String,
    /// Dropping one of these alone is a client that hangs up, or an origin that resets.
    pub client: TcpStream,
    /// The origin's end.
    pub origin: TcpStream,
}

impl Lockstep {
    /// Listens on loopback.
    pub fn start() -> Result<Self> {
        let listener = TcpListener::bind(ANY_PORT)?;
        listener.set_nonblocking(true)?;
        Ok(Self(listener))
    }

    /// Where it listens.
    pub fn address(&self) -> Result<SocketAddr> {
        Ok(self.0.local_addr()?)
    }

    /// Posts a `body` to a `proxy`, with `headers` that each end in CRLF. It gives the call, or the
    /// head of the answer that the proxy gave in the origin's place.
    pub fn call(
        &self,
        proxy: SocketAddr,
        headers: &str,
        body: &[u8],
    ) -> Result<Result<Call, String>> {
        let mut client = prepared(TcpStream::connect(proxy)?)?;
        let head = format!(
            "POST / HTTP/1.1\r\n{headers}content-length: {}\r\n\r\n",
            body.len()
        );
        client.write_all(&[head.as_bytes(), body].concat())?;
        client.set_nonblocking(true)?;
        let origin = wait_for("the proxy to forward a request or answer it", || match self
            .0
            .accept()
        {
            Ok((origin, _)) => Ok(Some(Some(origin))),
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error.into()),
            Err(_) => Ok(client.peek(&mut [0]).is_ok().then_some(None)),
        })?;
        client.set_nonblocking(false)?;
        let Some(mut origin) = origin.map(prepared).transpose()? else {
            return Ok(Err(read_until(&mut client, "\r\n\r\n")?));
        };
        let head = read_until(&mut origin, "\r\n\r\n")?;
        origin.read_exact(&mut vec![0; body.len()])?;
        Ok(Ok(Call {
            head,
            client,
            origin,
        }))
    }
}

impl Call {
    /// Begins a response with `headers` that each end in CRLF, and gives the head that the client gets.
    pub fn respond(&mut self, status: u16, headers: &str) -> Result<String> {
        let framing = "transfer-encoding: chunked\r\nconnection: close";
        let head = format!("HTTP/1.1 {status} X\r\n{headers}{framing}\r\n\r\n");
        self.origin.write_all(head.as_bytes())?;
        read_until(&mut self.client, "\r\n\r\n")
    }

    /// Sends a small chunk, and checks that the client gets it as it is. An empty one ends the response.
    pub fn send(&mut self, chunk: &[u8]) -> Result<()> {
        let framed = [format!("{:x}\r\n", chunk.len()).as_bytes(), chunk, b"\r\n"].concat();
        self.origin.write_all(&framed)?;
        let mut received = vec![0; framed.len()];
        self.client.read_exact(&mut received)?;
        ensure!(received == framed, "the proxy changed a chunk");
        Ok(())
    }
}

fn prepared(stream: TcpStream) -> Result<TcpStream> {
    stream.set_nodelay(true)?;
    stream.set_read_timeout(Some(TIMEOUT))?;
    Ok(stream)
}

fn read_until(stream: &mut TcpStream, end: &str) -> Result<String> {
    let (mut text, mut byte) = (Vec::new(), [0]);
    while !text.ends_with(end.as_bytes()) {
        stream.read_exact(&mut byte)?;
        text.extend(byte);
    }
    Ok(String::from_utf8(text)?)
}
