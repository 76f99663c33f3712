//! The threads that the rig's sockets run on. Callers stay synchronous.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::LazyLock;

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::{Builder, Runtime};
use tokio::task::{AbortHandle, JoinSet};

/// Any free port on loopback.
pub(crate) const ANY_PORT: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);

pub(crate) static RUNTIME: LazyLock<Runtime> = LazyLock::new(|| {
    Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()
        .expect("the system starts two threads")
});

/// Background work that stops when this is dropped.
#[derive(Debug)]
pub(crate) struct Task(AbortHandle);

impl Task {
    pub(crate) fn spawn(work: impl Future<Output = ()> + Send + 'static) -> Self {
        Self(RUNTIME.spawn(work).abort_handle())
    }

    /// Listens on loopback, and runs `serve` for each connection.
    pub(crate) fn listen<F>(
        serve: impl Fn(TcpStream) -> F + Send + 'static,
    ) -> Result<(Self, SocketAddr)>
    where
        F: Future<Output = ()> + Send + 'static,
    {
        let listener = RUNTIME
            .block_on(TcpListener::bind(ANY_PORT))
            .context("cannot listen on loopback")?;
        let address = listener.local_addr()?;
        let task = Self::spawn(async move {
            let mut connections = JoinSet::new();
            loop {
                if let Ok((stream, _)) = listener.accept().await
                    && stream.set_nodelay(true).is_ok()
                {
                    connections.spawn(serve(stream));
                }
                while connections.try_join_next().is_some() {}
            }
        });
        Ok((task, address))
    }
}

impl Drop for Task {
    fn drop(&mut self) {
        self.0.abort();
    }
}
