//! Where a request names its client.

use super::error::{Checked, Within, refuse};
use super::{Source, header, spec};

/// Where to look for a request's client. It is the first of these that the request has.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Client {
    /// Dynamic metadata: a filter's namespace, then one or more keys.
    pub metadata: Option<Vec<String>>,
    /// A header in lower case, or [`HOST`](Self::HOST).
    pub header: Option<String>,
    /// The address that Envoy trusts.
    pub address: bool,
}

impl Client {
    /// What the `Host` header is called in a filter.
    pub const HOST: &str = ":authority";

    pub(super) fn check(spec: spec::Client) -> Checked<Self> {
        if spec.metadata.is_none() && spec.header.is_none() && !spec.address {
            refuse!("this names no client; add `address: true`, a `header` or `metadata`");
        }
        let metadata = spec.metadata.map(Source::path).transpose();
        let header = spec.header.as_deref().map(name).transpose();
        Ok(Self {
            metadata: metadata.within("metadata")?,
            header: header.within("header")?,
            address: spec.address,
        })
    }

    /// Whether its header is the host that a request is for.
    pub fn is_by_host(&self) -> bool {
        self.header.as_deref() == Some(Self::HOST)
    }
}

fn name(written: &str) -> Checked<String> {
    match written.trim().to_ascii_lowercase().as_str() {
        "host" | Client::HOST => Ok(Client::HOST.to_owned()),
        _ => header::name(written),
    }
}
