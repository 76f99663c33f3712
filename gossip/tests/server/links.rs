//! Calls to peers: TLS, path prefixes, kept connections, and peers that misbehave.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use bytes::Bytes;
use http_body_util::{BodyExt, Full};
use hyper::server::conn::http1;
use hyper::{Request, Response, body::Incoming, service::service_fn};
use hyper_util::rt::TokioIo;
use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::NamedTempFile;
use tidegate_protocol::limits::MESSAGE_BYTES;
use tidegate_protocol::status::ProblemKind::SilentRegion;
use tokio::net::TcpListener;
use tokio::runtime::Runtime;
use tokio_rustls::TlsAcceptor;

use crate::client;
use crate::process::{ANY_PORT, Reserved, Running, endpoint, wait_for};

const PREFIX: &str = "/gossip/us";

struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    file: NamedTempFile,
}

impl Authority {
    fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let file = NamedTempFile::new().unwrap();
        std::fs::write(&file, issuer.pem()).unwrap();
        Self { issuer, file }
    }

    fn serve_as(&self, host: &str) -> TlsAcceptor {
        let key = KeyPair::generate().unwrap();
        let params = CertificateParams::new([host.to_owned()]).unwrap();
        let chain = vec![params.signed_by(&key, &self.issuer).unwrap().into()];
        // Built with the rest of the workspace, rustls has two providers and will not choose.
        #[expect(deprecated, reason = "the provider that the endpoint uses")]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let builder = rustls::ServerConfig::builder_with_provider(provider);
        let versions = builder.with_safe_default_protocol_versions().unwrap();
        let config = versions.with_no_client_auth();
        Arc::new(config.with_single_cert(chain, key.into()).unwrap()).into()
    }
}

/// An ingress gateway that ends TLS, and answers each path and body as it is told to.
struct Gateway {
    address: SocketAddr,
    connections: Arc<AtomicUsize>,
    _runtime: Runtime,
}

type Answer = (u16, Vec<u8>);

impl Gateway {
    fn start(
        tls: TlsAcceptor,
        handshake: Duration,
        answer: impl Fn(&str, &[u8]) -> Answer + Copy + Send + Sync + 'static,
    ) -> Self {
        let runtime = Runtime::new().unwrap();
        let listener = runtime.block_on(TcpListener::bind(ANY_PORT)).unwrap();
        let (address, connections) = (listener.local_addr().unwrap(), Arc::default());
        let count = Arc::<AtomicUsize>::clone(&connections);
        let service = service_fn(move |request: Request<Incoming>| async move {
            let (head, body) = request.into_parts();
            let body = body.collect().await.unwrap_or_default().to_bytes();
            let (status, body) = answer(head.uri.path(), &body);
            let response = Response::builder().status(status);
            Ok::<_, Infallible>(response.body(Full::<Bytes>::from(body)).unwrap())
        });
        runtime.spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                count.fetch_add(1, Relaxed);
                let accepting = tls.accept(stream);
                tokio::spawn(async move {
                    tokio::time::sleep(handshake).await;
                    let stream = TokioIo::new(accepting.await.ok()?);
                    http1::Builder::new()
                        .serve_connection(stream, service)
                        .await
                        .ok()
                });
            }
        });
        Self {
            address,
            connections,
            _runtime: runtime,
        }
    }

    /// Starts `eu`, with this gateway as its way to `us`.
    fn caller(&self, variable: &str, trusted: &Authority) -> Running {
        let mut eu = endpoint("eu");
        eu.args(["--peer", &format!("us=https://{}{PREFIX}/", self.address)]);
        Running::start(eu.env(variable, trusted.file.path()))
    }
}

/// `us` behind a gateway. It cannot call `eu`, so all that `eu` hears has come through TLS.
fn behind_gateway(tls: TlsAcceptor, handshake: Duration) -> (Gateway, Running, Reserved) {
    let nowhere = Reserved::new();
    let us = Running::start(endpoint("us").args(["--peer", &nowhere.peer("eu")]));
    let listen = us.listen;
    let gateway = Gateway::start(tls, handshake, move |path, body| {
        let reply = client::post(listen, path.strip_prefix(PREFIX).unwrap(), body);
        (reply.status, reply.body)
    });
    (gateway, us, nowhere)
}

#[test]
fn a_peer_is_reached_under_a_prefix_over_kept_tls_connections() {
    let ca = Authority::new("ours");
    // The second is how the system names its own roots.
    for variable in ["TIDEGATE_PEER_CA", "SSL_CERT_FILE"] {
        let (gateway, ..) = &behind_gateway(ca.serve_as("127.0.0.1"), Duration::ZERO);
        let eu = gateway.caller(variable, &ca);
        eu.wait_to_hear("us");
        wait_for("many more calls than connections", || {
            let connections = gateway.connections.load(Relaxed) as f64;
            (eu.metric("sent_total", "answered") > 3.0 * connections).then_some(())
        });
    }
}

#[test]
fn a_link_whose_handshake_outlasts_an_epoch_still_comes_up() {
    let ca = Authority::new("ours");
    let (gateway, ..) = &behind_gateway(ca.serve_as("127.0.0.1"), Duration::from_millis(1_200));
    let eu = gateway.caller("TIDEGATE_PEER_CA", &ca);
    eu.wait_to_hear("us");
    assert!(eu.metric("sent_total", "failed") > 0.0);
}

#[test]
fn a_certificate_of_another_authority_or_name_is_refused() {
    let (ours, theirs) = (Authority::new("ours"), Authority::new("theirs"));
    for (tls, words) in [
        (theirs.serve_as("127.0.0.1"), "UnknownIssuer"),
        (ours.serve_as("gossip.example.com"), "not valid for name"),
    ] {
        let (gateway, us, _) = &behind_gateway(tls, Duration::ZERO);
        let eu = gateway.caller("TIDEGATE_PEER_CA", &ours);
        eu.wait_for_problem(SilentRegion, words);
        assert_eq!(us.metric("received_total", "\"peer\""), 0.0);
    }
}

#[test]
fn what_a_gateway_does_to_a_call_is_quoted_within_bounds() {
    let ca = Authority::new("ours");
    let denied: fn(&str, &[u8]) -> Answer = |_, _| (403, "RBAC: access\x1b denied\nmore".into());
    let endless: fn(&str, &[u8]) -> Answer = |_, _| (200, vec![0; MESSAGE_BYTES + 1]);
    for (answer, handshake, words) in [
        (
            denied,
            Duration::ZERO,
            "HTTP 403 Forbidden: RBAC: access denied",
        ),
        (
            endless,
            Duration::ZERO,
            "in its reply, the message is larger than",
        ),
        (denied, Duration::from_secs(3_600), "no answer within 500ms"),
    ] {
        let gateway = Gateway::start(ca.serve_as("127.0.0.1"), handshake, answer);
        let eu = gateway.caller("TIDEGATE_PEER_CA", &ca);
        eu.wait_for_problem(SilentRegion, words);
    }
}
