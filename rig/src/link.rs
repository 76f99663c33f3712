//! A network path that can be made to fail.

use std::net::SocketAddr;

use anyhow::Result;
use tokio::io::{self, AsyncReadExt};
use tokio::net::TcpStream;
use tokio::sync::watch;

use crate::runtime::Task;

/// What a [`Link`] does with a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// Relays it.
    To(SocketAddr),
    /// Swallows what is sent and never answers, as a partition does.
    Cut,
    /// Resets it once something has been sent.
    Reset,
}

/// A TCP relay on loopback.
#[derive(Debug)]
pub struct Link {
    address: SocketAddr,
    route: watch::Sender<Route>,
    _relay: Task,
}

impl Link {
    /// Starts one.
    pub fn start(route: Route) -> Result<Self> {
        let (route, changes) = watch::channel(route);
        let (relay, address) = Task::listen(move |stream| carry(stream, changes.clone()))?;
        Ok(Self {
            address,
            route,
            _relay: relay,
        })
    }

    /// Where callers connect.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Changes what happens to new connections. Open ones go silent if it is cut, and else close.
    pub fn set(&self, route: Route) {
        self.route
            .send_if_modified(|old| std::mem::replace(old, route) != route);
    }
}

async fn carry(mut caller: TcpStream, mut changes: watch::Receiver<Route>) {
    let mut route = *changes.borrow_and_update();
    loop {
        tokio::select! {
            biased;
            changed = changes.changed() => {
                route = *changes.borrow_and_update();
                if changed.is_err() || route != Route::Cut {
                    return;
                }
            }
            _ = follow(route, &mut caller) => return,
        }
    }
}

async fn follow(route: Route, caller: &mut TcpStream) -> io::Result<()> {
    match route {
        Route::To(address) => {
            let mut callee = TcpStream::connect(address).await?;
            callee.set_nodelay(true)?;
            io::copy_bidirectional(caller, &mut callee).await.map(drop)
        }
        Route::Cut => io::copy(caller, &mut io::sink()).await.map(drop),
        // Closing a socket with bytes unread resets it.
        Route::Reset => caller.read_u8().await.map(drop),
    }
}

#[cfg(test)]
mod tests {
    use std::io::{ErrorKind, Read, Write};
    use std::time::Duration;

    use super::*;
    use crate::{Origin, http};

    fn failure_through(link: &Link, patience: Duration) -> ErrorKind {
        let mut caller = std::net::TcpStream::connect(link.address()).unwrap();
        caller.set_read_timeout(Some(patience)).unwrap();
        caller.write_all(b"GET / HTTP/1.1\r\n\r\n").unwrap();
        caller.read(&mut [0]).unwrap_err().kind()
    }

    #[test]
    fn only_a_whole_link_reaches_the_origin() {
        let origin = Origin::start().unwrap();
        let link = Link::start(Route::Cut).unwrap();
        let brief = Duration::from_millis(200);
        assert_eq!(failure_through(&link, brief), ErrorKind::WouldBlock);
        link.set(Route::Reset);
        let reset = failure_through(&link, http::TIMEOUT);
        assert_eq!(reset, ErrorKind::ConnectionReset);
        assert_eq!(origin.received(), 0);

        link.set(Route::To(origin.address()));
        let echo = http::get(link.address(), "/").unwrap();
        assert_eq!(echo, format!("host: {}\n", link.address()));
        assert_eq!(origin.received(), 1);
    }
}
