//! A port that is known before its server starts.

use std::net::SocketAddr;

use anyhow::{Context, Result};
use tokio::net::TcpSocket;

use crate::runtime::ANY_PORT;

/// A loopback port, kept for a server in another process, across its restarts too.
///
/// The socket is bound but does not listen. Linux then gives the port to nobody who asks for a free
/// one, yet lets a server bind it with `SO_REUSEADDR`. Other systems do not, so there it is let go.
#[derive(Debug)]
pub struct Port {
    address: SocketAddr,
    _hold: Option<TcpSocket>,
}

impl Port {
    /// Takes a free one.
    pub fn reserve() -> Result<Self> {
        let socket = TcpSocket::new_v4()?;
        socket.set_reuseaddr(true)?;
        socket
            .bind(ANY_PORT.into())
            .context("cannot get a port on loopback")?;
        Ok(Self {
            address: socket.local_addr()?,
            _hold: cfg!(target_os = "linux").then_some(socket),
        })
    }

    /// Where the server is to listen.
    pub fn address(&self) -> SocketAddr {
        self.address
    }
}

#[cfg(test)]
mod tests {
    use std::net::{TcpListener, TcpStream};

    use super::*;

    #[test]
    fn servers_come_and_go_on_a_reserved_port() {
        let port = Port::reserve().unwrap();
        for _ in 0..2 {
            let _server = TcpListener::bind(port.address()).unwrap();
            TcpStream::connect(port.address()).unwrap();
        }
    }
}
