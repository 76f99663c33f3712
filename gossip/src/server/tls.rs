//! Whom to trust when a peer's URL is https.

use std::path::Path;
use std::sync::Arc;

use anyhow::ensure;
use rustls::pki_types::{CertificateDer, pem::PemObject};
use rustls::{ClientConfig, RootCertStore};

/// The certificates in a PEM file.
pub fn roots_in(file: &Path) -> anyhow::Result<RootCertStore> {
    let mut roots = RootCertStore::empty();
    for certificate in CertificateDer::pem_file_iter(file)? {
        roots.add(certificate?)?;
    }
    ensure!(!roots.is_empty(), "it holds no PEM certificate");
    Ok(roots)
}

/// The system's roots, or Mozilla's where it has none, as in an image with only this binary.
pub fn public_roots() -> RootCertStore {
    let mut roots = RootCertStore::empty();
    roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
    if roots.is_empty() {
        roots.extend(webpki_roots::TLS_SERVER_ROOTS.iter().cloned());
    }
    roots
}

/// A client that trusts `roots`. It shows no certificate: the key is what authenticates it.
pub fn client(roots: RootCertStore) -> Result<ClientConfig, rustls::Error> {
    #[expect(
        deprecated,
        reason = "ring has no post-quantum exchange, but is small and links statically"
    )]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    Ok(ClientConfig::builder_with_provider(provider)
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots)
        .with_no_client_auth())
}
