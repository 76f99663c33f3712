//! Calls an endpoint's admin port.

use std::time::Duration;

use anyhow::{Context, ensure};
use serde_json::Value;
use ureq::http::StatusCode;
use ureq::tls::{Certificate, RootCerts, TlsConfig};

const PATH: &str = "/v1/status";
const TIMEOUT: Duration = Duration::from_secs(15);
const MOST_BYTES: u64 = 1 << 30;
const HINT: &str = "give the endpoint's --admin address, like http://127.0.0.1:7947";

/// The status at `address`, which may lack its scheme and may already end in the path.
pub fn status(address: &str) -> anyhow::Result<Value> {
    let json = serde_json::from_slice::<Value>(&call(address, PATH, None)?).ok();
    json.filter(|json| json["problems"].is_array())
        .with_context(|| format!("{} is not a Tidegate status; {HINT}", url_of(address, PATH)))
}

/// The body that a `path` there answers with. It posts a `message` if there is one.
pub fn call(address: &str, path: &str, message: Option<&[u8]>) -> anyhow::Result<Vec<u8>> {
    let url = url_of(address, path);
    let mut agent = ureq::Agent::config_builder()
        .timeout_global(Some(TIMEOUT))
        .http_status_as_error(false)
        .max_redirects(0)
        // An admin port is local or forwarded, where a web proxy cannot reach.
        .proxy(None);
    if url.starts_with("https:") {
        agent = agent.tls_config(tls());
    }
    let agent = agent.build().new_agent();
    let response = match message {
        Some(message) => agent.post(&url).send(message),
        None => agent.get(&url).call(),
    };
    let response = response.map_err(|error| anyhow::anyhow!("{error}; {HINT}"));
    let mut response = response.with_context(|| format!("cannot reach {url}"))?;
    let code = response.status();
    ensure!(
        code != StatusCode::MISDIRECTED_REQUEST,
        "{url} answers {code}; use its IP address, or give the endpoint this name as --admin-host"
    );
    ensure!(code.is_success(), "{url} answers {code}; {HINT}");
    let body = response.body_mut().with_config().limit(MOST_BYTES);
    (body.read_to_vec()).with_context(|| format!("cannot read {url}"))
}

fn url_of(address: &str, path: &str) -> String {
    let base = address.split(['#', '?']).next().unwrap_or_default();
    let base = base.trim_end_matches('/');
    let base = base.strip_suffix(PATH).unwrap_or(base);
    let scheme = if base.contains("://") { "" } else { "http://" };
    format!("{scheme}{base}{path}")
}

fn tls() -> TlsConfig {
    #[expect(
        deprecated,
        reason = "the endpoint uses ring, and one provider is enough"
    )]
    let provider = rustls::crypto::ring::default_provider();
    TlsConfig::builder()
        .unversioned_rustls_crypto_provider(provider.into())
        .root_certs(roots())
        .build()
}

/// The system's roots, or the bundled ones where it has none.
fn roots() -> RootCerts {
    let system = rustls_native_certs::load_native_certs().certs;
    if system.is_empty() {
        return RootCerts::WebPki;
    }
    let own = |der: &[u8]| Certificate::from_der(der).to_owned();
    system.iter().map(|der| own(der)).into()
}

#[cfg(test)]
mod tests {
    use super::{PATH, url_of};

    #[test]
    fn any_address_that_an_operator_would_paste_leads_to_the_status() {
        for address in [
            "localhost:7947",
            "http://localhost:7947/",
            "http://localhost:7947/#budget=shop",
            "http://localhost:7947/v1/status",
        ] {
            assert_eq!(url_of(address, PATH), "http://localhost:7947/v1/status");
        }
        let prefixed = url_of("https://example.com/tidegate/", PATH);
        assert_eq!(prefixed, "https://example.com/tidegate/v1/status");
    }
}
