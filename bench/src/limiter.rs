//! A rate limit service that says yes without looking: the best case for any remote limiter.

use std::convert::Infallible;
use std::net::{SocketAddr, TcpStream};
use std::process::Command;
use std::{env, future};

use anyhow::Result;
use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::body::{Body, Incoming};
use hyper::header::{CONTENT_TYPE, HeaderName, HeaderValue};
use hyper::server::conn::http2;
use hyper::service::service_fn;
use hyper::{HeaderMap, Request, Response};
use hyper_util::rt::{TokioExecutor, TokioIo};
use tidegate_rig::{Port, Process};
use tokio::net::TcpListener;

/// `RateLimitResponse { overall_code: OK }`, after gRPC's flag byte and length.
const YES: Bytes = Bytes::from_static(&[0, 0, 0, 0, 2, 0x08, 0x01]);

/// Runs [`serve`] in a process of its own.
pub fn start() -> Result<(Process, SocketAddr)> {
    let port = Port::reserve()?;
    let process = Process::start("the remote limiter", |_| {
        let mut command = Command::new(env::current_exe()?);
        command.arg(format!("--limiter={}", port.address()));
        Ok(command)
    })?;
    process.wait_ready(|| Ok(TcpStream::connect(port.address())?))?;
    Ok((process, port.address()))
}

/// Serves on one thread, which costs the least CPU, until the process is killed.
pub fn serve(address: SocketAddr) -> Result<()> {
    let mut runtime = tokio::runtime::Builder::new_current_thread();
    runtime.enable_all().build()?.block_on(async {
        let listener = TcpListener::bind(address).await?;
        let server = http2::Builder::new(TokioExecutor::new());
        loop {
            let (stream, _) = listener.accept().await?;
            stream.set_nodelay(true)?;
            tokio::spawn(server.serve_connection(TokioIo::new(stream), service_fn(agree)));
        }
    })
}

async fn agree(
    request: Request<Incoming>,
) -> hyper::Result<Response<impl Body<Data = Bytes, Error = Infallible>>> {
    // Answering before the request has ended would reset its stream.
    request.into_body().collect().await?;
    let status = HeaderName::from_static("grpc-status");
    let trailers = HeaderMap::from_iter([(status, HeaderValue::from_static("0"))]);
    let mut response =
        Response::new(Full::new(YES).with_trailers(future::ready(Some(Ok(trailers)))));
    let grpc = HeaderValue::from_static("application/grpc");
    response.headers_mut().insert(CONTENT_TYPE, grpc);
    Ok(response)
}
