//! The names under which the admin port tells of clients.
//!
//! A web page can point a name of its own at any address, a forwarded port's too, and then read what
//! is served there. Its requests still bear that name, so only known names are answered.

use std::net::Ipv4Addr;

use hyper::header::{HOST, HeaderValue};
use hyper::http::request::Parts;
use tidegate_protocol::matching::host;

pub struct Hosts(Vec<Vec<u8>>);

impl Hosts {
    /// These `names`, with any ports left out, beside localhost and every IP address.
    pub fn new<'a>(names: impl Iterator<Item = &'a String>) -> Self {
        let names = names.map(String::as_str).chain(["localhost"]);
        Self(names.map(|name| host(name.as_bytes())).collect())
    }

    pub fn allow(&self, request: &Parts) -> bool {
        let in_uri = request.uri.authority().map(|it| it.as_str().as_bytes());
        let in_header = request.headers.get(HOST).map(HeaderValue::as_bytes);
        // No browser leaves both out.
        in_uri.or(in_header).map(host).is_none_or(|name| {
            name.starts_with(b"[")
                || str::from_utf8(&name).is_ok_and(|name| name.parse::<Ipv4Addr>().is_ok())
                || self.0.contains(&name)
        })
    }
}
