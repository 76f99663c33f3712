//! A network path that can be made slow, or to fail.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::Result;
use tokio::io::{self, AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep_until};

use crate::runtime::Task;

/// The reads that may be on their way in one direction of a connection.
const IN_FLIGHT: usize = 256;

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
    round_trip: watch::Sender<Duration>,
    _relay: Task,
}

impl Link {
    /// Starts one.
    pub fn start(route: Route) -> Result<Self> {
        let (route, changes) = watch::channel(route);
        let (round_trip, delay) = watch::channel(Duration::ZERO);
        let (relay, address) =
            Task::listen(move |stream| carry(stream, changes.clone(), delay.clone()))?;
        Ok(Self {
            address,
            route,
            round_trip,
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

    /// Holds back what it relays from now on, by half of `round_trip` each way.
    pub fn delay(&self, round_trip: Duration) {
        self.round_trip.send_replace(round_trip);
    }
}

async fn carry(
    mut caller: TcpStream,
    mut changes: watch::Receiver<Route>,
    round_trip: watch::Receiver<Duration>,
) {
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
            _ = follow(route, &mut caller, &round_trip) => return,
        }
    }
}

async fn follow(
    route: Route,
    caller: &mut TcpStream,
    round_trip: &watch::Receiver<Duration>,
) -> io::Result<()> {
    match route {
        Route::To(address) => {
            let mut callee = TcpStream::connect(address).await?;
            callee.set_nodelay(true)?;
            let ((calls, to_caller), (replies, to_callee)) = (caller.split(), callee.split());
            let there = pass(calls, to_callee, round_trip);
            tokio::try_join!(there, pass(replies, to_caller, round_trip)).map(drop)
        }
        Route::Cut => io::copy(caller, &mut io::sink()).await.map(drop),
        // Closing a socket with bytes unread resets it.
        Route::Reset => caller.read_u8().await.map(drop),
    }
}

/// Copies one direction. It reads on while it waits, so that delays do not add up.
async fn pass(
    mut from: ReadHalf<'_>,
    mut to: WriteHalf<'_>,
    round_trip: &watch::Receiver<Duration>,
) -> io::Result<()> {
    let (departures, mut arrivals) = mpsc::channel(IN_FLIGHT);
    let read = async move {
        loop {
            let mut bytes = Vec::with_capacity(16 << 10);
            if from.read_buf(&mut bytes).await? == 0 {
                return Ok(());
            }
            let due = Instant::now() + *round_trip.borrow() / 2;
            departures.send((due, bytes)).await.ok();
        }
    };
    let write = async {
        while let Some((due, bytes)) = arrivals.recv().await {
            if due > Instant::now() {
                sleep_until(due).await;
            }
            to.write_all(&bytes).await?;
        }
        to.shutdown().await
    };
    tokio::try_join!(read, write).map(drop)
}

#[cfg(test)]
mod tests {
    use std::io::{ErrorKind, Read, Write};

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

    #[test]
    fn a_slow_link_answers_after_its_round_trip() {
        let origin = Origin::start().unwrap();
        let link = Link::start(Route::To(origin.address())).unwrap();
        let (round_trip, start) = (Duration::from_millis(300), Instant::now());
        link.delay(round_trip);
        http::get(link.address(), "/").unwrap();
        assert!(start.elapsed() >= round_trip);
    }
}
