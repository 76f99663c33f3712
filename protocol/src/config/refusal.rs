//! What a refused client receives.

use std::collections::BTreeMap;

use super::error::{Checked, Quoted, Within, refuse};
use super::{header, number, spec};

/// A refusal is copied for every request of a flood, so it has to be small.
const BODY_BYTES: usize = 64 << 10;
const HEADER_BYTES: usize = 8 << 10;

/// The filter or Envoy sets these, and a second copy would contradict the first.
const RESERVED: [&str; 9] = [
    "grpc-message",
    "grpc-status",
    "ratelimit",
    "ratelimit-policy",
    "retry-after",
    "x-envoy-ratelimited",
    "x-ratelimit-limit",
    "x-ratelimit-remaining",
    "x-ratelimit-reset",
];

/// What a refused client receives.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Refusal {
    /// A redirect or an error: 300 to 599.
    pub status: u16,
    /// The body.
    pub body: String,
    /// Headers to add, with names in lower case and in order.
    pub headers: Vec<(String, String)>,
}

impl Refusal {
    pub(super) fn check(spec: spec::Refusal) -> Checked<Self> {
        let status = number::whole(spec.status, 300..=599).within("status")? as u16;
        if status == 304 {
            refuse!(at "status", "304 tells a client that its cached copy is good; use 429 or 503");
        }
        let size = spec.body.len();
        if size > BODY_BYTES {
            refuse!(at "body", "the body is {size} bytes; shorten it to {BODY_BYTES} or fewer");
        }
        let headers = headers(&spec.headers).within("headers")?;
        Ok(Self {
            status,
            body: spec.body,
            headers,
        })
    }
}

fn headers(written: &BTreeMap<String, String>) -> Checked<Vec<(String, String)>> {
    let mut headers = BTreeMap::new();
    for (key, value) in written {
        let key = key.as_str();
        let name = header::name(key).within(key)?;
        if RESERVED.contains(&name.as_str()) {
            refuse!(at key, "Tidegate sets {} itself; remove it", Quoted(key));
        }
        if headers
            .insert(name, header::value(value).within(key)?)
            .is_some()
        {
            refuse!(at key, "this header is given twice, since case does not matter; keep one");
        }
    }
    let size: usize = headers
        .iter()
        .map(|(name, value)| name.len() + value.len())
        .sum();
    if size > HEADER_BYTES {
        refuse!("the headers are {size} bytes; shorten them to {HEADER_BYTES} or fewer");
    }
    Ok(headers.into_iter().collect())
}
