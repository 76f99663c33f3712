//! What passes through the bootstrap that `tidegate render envoy` prints, besides plain HTTP.

use std::net::{SocketAddr, TcpListener, TcpStream};
use std::thread;

use anyhow::Result;
use serde_json::json;
use tidegate_rig::http::{self, Request, Version};
use tidegate_rig::{Envoy, Launch, Origin, bootstrap};
use tungstenite::client::IntoClientRequest;

use crate::gateway::budget;
use crate::stage::artifacts;

/// It admits two requests.
fn proxy(origin: SocketAddr) -> Result<Envoy> {
    let config = json!({ "budgets": [budget("shop", 2, json!({}))] });
    let bootstrap = bootstrap(&artifacts().module, &config, origin).to_value();
    Envoy::start(&artifacts().envoy, &Launch::new(bootstrap.to_string()))
}

#[test]
fn a_websocket_is_upgraded_and_counts_as_one_request() -> Result<()> {
    let sockets = TcpListener::bind("127.0.0.1:0")?;
    let envoy = proxy(sockets.local_addr()?)?;
    let echo = thread::spawn(move || {
        for stream in sockets.incoming().take(2) {
            let mut socket = tungstenite::accept(stream.unwrap()).unwrap();
            for _ in 0..3 {
                let message = socket.read().unwrap();
                socket.send(message).unwrap();
            }
        }
    });
    let open = || -> Result<_> {
        let request = "ws://shop.example.com/feed".into_client_request()?;
        Ok(tungstenite::client(request, TcpStream::connect(envoy.address())?)?.0)
    };
    for _ in 0..2 {
        let mut socket = open()?;
        for text in ["one", "two", "three"] {
            socket.send(text.into())?;
            assert_eq!(socket.read()?.to_text()?, text);
        }
    }
    echo.join().unwrap();
    let refusal = open().unwrap_err().to_string();
    assert!(refusal.contains("429"), "{refusal}");
    Ok(())
}

#[test]
fn grpc_reaches_the_origin_over_http2_and_the_rest_over_http1() -> Result<()> {
    let origin = Origin::start()?;
    let envoy = proxy(origin.address())?;
    let call = |content_type| {
        let request = Request::post("http://shop.example.com/reply/200?grpc-status=0");
        let request = request
            .version(Version::HTTP_2)
            .header("content-type", content_type);
        http::send(envoy.address(), request)
    };
    for (content_type, version) in [("application/grpc", "HTTP/2.0"), ("text/plain", "HTTP/1.1")] {
        let reply = call(content_type)?;
        assert_eq!(reply.header("grpc-status"), Some("0"), "{reply:?}");
        assert_eq!(reply.header("x-version"), Some(version));
    }
    assert_eq!(call("application/grpc")?.header("grpc-status"), Some("8"));
    Ok(())
}
