//! Accepts connections, and bounds how many there are and how long each may stall.

use std::convert::Infallible;
use std::io::{self, Cursor};
use std::net::{Ipv4Addr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use hyper::Request;
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo};
use hyper_util::server::conn::auto;
use socket2::SockRef;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::{TcpListener, TcpSocket, TcpStream, lookup_host};
use tokio::sync::{Notify, Semaphore, watch};
use tokio::time::{sleep, timeout};

use super::callers::Callers;
use super::counters::Counters;
use super::limits::{HEAD_BYTES, IDLE, PATIENCE};
use super::rejection::{Rejection, Response, TEXT, respond};

/// How long a closing connection has to finish.
const GRACE: Duration = Duration::from_secs(1);
/// Connections over the limit that are being told so. Any more are closed without a word.
const TURNED_AWAY: usize = 64;
/// File descriptors for all but the gossip port's connections: peers, twins, the other ports, lookups.
const OTHER_FILES: usize = 640;
const STREAMS: u32 = 128;
const BACKLOG: u32 = 4_096;

/// What one port serves, besides `/healthz`.
pub trait Routes: Send + Sync + 'static {
    /// Whether a full port makes room for a new connection, as one must that is probed for health.
    /// If not, it turns the new one away.
    const MAKES_ROOM: bool;

    fn answer(
        &self,
        request: Request<Incoming>,
    ) -> impl Future<Output = Result<Response, Rejection>> + Send;
}

/// Raises the limit on open files, and says how many of the `wanted` connections fit under it.
pub fn affordable(wanted: usize) -> usize {
    let needed = wanted + OTHER_FILES;
    let files = rlimit::increase_nofile_limit(needed as u64).map_or(needed, |files| files as usize);
    if files >= needed {
        return wanted;
    }
    let fix = format!("raise the hard limit on open files to {needed}, or lower --max-connections");
    tracing::warn!(files, fix, "too few open files for --max-connections");
    files.saturating_sub(OTHER_FILES).max(files / 2).min(wanted)
}

/// How full a listener is.
#[derive(Clone)]
pub struct Gauge {
    free: Arc<Semaphore>,
    pub limit: usize,
}

impl Gauge {
    pub fn open(&self) -> usize {
        self.limit - self.free.available_permits()
    }
}

/// One bound port.
pub struct Listener {
    socket: TcpListener,
    pub address: SocketAddr,
    gauge: Gauge,
    counters: Arc<Counters>,
}

impl Listener {
    pub async fn bind(
        address: &str,
        limit: usize,
        counters: Arc<Counters>,
    ) -> anyhow::Result<Self> {
        let found = lookup_host(address).await.map(|mut all| all.next());
        let Ok(Some(address)) = found else {
            anyhow::bail!("write an address of this machine and a port, like 0.0.0.0:7946");
        };
        let (socket, address) = open(address)?;
        socket.set_reuseaddr(true)?;
        socket.bind(address)?;
        let free = Arc::new(Semaphore::new(limit));
        Ok(Self {
            address: socket.local_addr()?,
            socket: socket.listen(BACKLOG)?,
            gauge: Gauge { free, limit },
            counters,
        })
    }

    pub fn gauge(&self) -> Gauge {
        self.gauge.clone()
    }

    /// Serves until `stopping` changes. Each connection keeps a clone of it while it lasts.
    pub async fn serve<R: Routes>(self, routes: Arc<R>, mut stopping: watch::Receiver<()>) {
        let mut callers = R::MAKES_ROOM.then(Callers::default);
        let turned_away = Arc::new(Semaphore::new(TURNED_AWAY));
        loop {
            let accepted = tokio::select! {
                accepted = self.socket.accept() => accepted,
                _ = stopping.changed() => return,
            };
            let (stream, source) = match accepted {
                Ok(accepted) => accepted,
                Err(error) if error.kind() == io::ErrorKind::ConnectionAborted => continue,
                Err(error) => {
                    // Most likely out of file descriptors, which trying again at once cannot mend.
                    tracing::warn!(%error, "cannot accept a connection");
                    sleep(GRACE).await;
                    continue;
                }
            };
            let rejection = Rejection::Connections(self.gauge.limit);
            let mut place = self.gauge.free.clone().try_acquire_owned().ok();
            if place.is_none() {
                self.counters.rejected(rejection);
                if let Some(callers) = &mut callers {
                    callers.evict();
                    place = self.gauge.free.clone().acquire_owned().await.ok();
                }
            }
            if let Some(place) = place {
                let talk = converse(
                    stream,
                    routes.clone(),
                    self.counters.clone(),
                    stopping.clone(),
                );
                let task = tokio::spawn(async move { (talk.await, drop(place)) });
                if let Some(callers) = &mut callers {
                    callers.add(source.ip(), task.abort_handle());
                }
            } else if let Ok(place) = turned_away.clone().try_acquire_owned() {
                tokio::spawn(async move { (turn_away(stream, rejection).await, drop(place)) });
            }
        }
    }
}

/// A socket for `address`, and what to bind it to. `[::]` stands for every address that the machine
/// has, whatever its default for IPv4 on such a socket, and even if it has no IPv6.
fn open(address: SocketAddr) -> io::Result<(TcpSocket, SocketAddr)> {
    if address.is_ipv4() {
        return Ok((TcpSocket::new_v4()?, address));
    }
    match TcpSocket::new_v6() {
        Ok(socket) => {
            SockRef::from(&socket).set_only_v6(false)?;
            Ok((socket, address))
        }
        Err(_) if address.ip().is_unspecified() => {
            open((Ipv4Addr::UNSPECIFIED, address.port()).into())
        }
        Err(error) => Err(error),
    }
}

/// Serves one connection, in HTTP/1.1 or cleartext HTTP/2.
async fn converse(
    mut stream: TcpStream,
    routes: Arc<impl Routes>,
    counters: Arc<Counters>,
    mut stopping: watch::Receiver<()>,
) {
    // This fails only on a socket that is already closed, which the first read finds too.
    stream.set_nodelay(true).ok();
    let head = tokio::select! {
        head = timeout(PATIENCE, first_head(&mut stream)) => head.unwrap_or(Err(Rejection::Slow)),
        _ = stopping.changed() => return,
    };
    let head = match head {
        Ok(Some(head)) => head,
        Ok(None) => return,
        Err(rejection) => {
            counters.rejected(rejection);
            return turn_away(stream, rejection).await;
        }
    };

    let called = Arc::new(Notify::new());
    let service = service_fn(|request| {
        called.notify_one();
        answer(request, routes.clone(), counters.clone())
    });
    let mut builder = auto::Builder::new(TokioExecutor::new());
    // An Envoy that is stopping hangs up as soon as it has sent its last call, which must still count.
    builder.http1().max_buf_size(HEAD_BYTES).half_close(true);
    (builder.http2().max_concurrent_streams(STREAMS)).max_header_list_size(HEAD_BYTES as u32);
    let (reader, writer) = stream.into_split();
    let stream = tokio::io::join(Cursor::new(head).chain(reader), writer);
    let mut connection = pin!(builder.serve_connection(TokioIo::new(stream), service));
    loop {
        tokio::select! {
            _ = &mut connection => return,
            () = called.notified() => {}
            () = sleep(IDLE) => break,
            _ = stopping.changed() => break,
        }
    }
    connection.as_mut().graceful_shutdown();
    timeout(GRACE, connection).await.ok();
}

async fn answer(
    request: Request<Incoming>,
    routes: Arc<impl Routes>,
    counters: Arc<Counters>,
) -> Result<Response, Infallible> {
    if request.uri().path() == "/healthz" {
        return Ok(respond(TEXT, "ok\n"));
    }
    Ok(routes.answer(request).await.unwrap_or_else(|rejection| {
        counters.rejected(rejection);
        rejection.into_response()
    }))
}

/// Reads up to the first empty line, which ends HTTP/1.1's headers and is part of HTTP/2's preface,
/// or until the bytes are plainly not HTTP. hyper has one timeout for this and for idling, and says
/// nothing when it passes. `None` is a caller that left, as a TCP probe does.
async fn first_head(stream: &mut TcpStream) -> Result<Option<Vec<u8>>, Rejection> {
    let mut head = Vec::with_capacity(512);
    while head.len() < HEAD_BYTES {
        let searched = head.len().saturating_sub(2);
        if !matches!(stream.read_buf(&mut head).await, Ok(1..)) {
            return Ok(None);
        }
        let has = |end: &[u8]| head[searched..].windows(end.len()).any(|at| at == end);
        if has(b"\n\r\n") || has(b"\n\n") || !head[0].is_ascii_alphabetic() {
            return Ok(Some(head));
        }
    }
    Err(Rejection::Headers)
}

/// Answers and then reads on for a moment, because closing on unread bytes resets the connection.
async fn turn_away(mut stream: TcpStream, rejection: Rejection) {
    let parting = async {
        stream.write_all(rejection.into_text().as_bytes()).await?;
        stream.shutdown().await?;
        tokio::io::copy(&mut stream, &mut tokio::io::sink()).await
    };
    timeout(GRACE, parting).await.ok();
}
