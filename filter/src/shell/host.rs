//! Envoy's clock, randomness, shared data and requests, in the worker's terms.

use std::cell::OnceCell;
use std::hash::{BuildHasher, RandomState};
use std::net::IpAddr;

use proxy_wasm::hostcalls;
use proxy_wasm::types::MapType::{HttpRequestHeaders, HttpResponseHeaders};
use tidegate_protocol::Time;
use tidegate_protocol::matching::{Facts, parse_address};

use super::raw;
use crate::header_map::HeaderMap;
use crate::{Answerer, Http, Reply, SharedData, Version};

/// A missing key accepts any version, and an existing one will not have this.
const NO_VERSION: u32 = u32::MAX;

pub fn clock() -> Time {
    Time(raw::monotonic_nanos() / 1_000)
}

/// The standard library keys each of these hashers anew, from 128 bits of the host's randomness.
pub fn random() -> u64 {
    RandomState::new().hash_one(())
}

pub struct Host;

impl SharedData for Host {
    fn get(&mut self, key: &str) -> Option<(Vec<u8>, Version)> {
        let (value, version) = hostcalls::get_shared_data(key).ok()?;
        Some((value.unwrap_or_default(), Version(version?)))
    }

    fn swap(&mut self, key: &str, version: Option<Version>, value: &[u8]) -> bool {
        let version = version.map_or(NO_VERSION, |version| version.0);
        hostcalls::set_shared_data(key, Some(value), Some(version)).is_ok()
    }
}

/// What one refusal leaves for the next, so that most allocate nothing.
#[derive(Default)]
pub struct ReplyCache {
    /// The encoded headers of the last that had none of its own, with its `Retry-After`.
    headers: Option<(Option<u64>, HeaderMap)>,
    details: String,
}

/// The request of the context that is in effect, for the length of one callback.
pub struct EnvoyHttp<'a> {
    id: u32,
    /// All are fetched at the first need of one, for little more than one would cost.
    headers: OnceCell<HeaderMap>,
    cache: &'a mut ReplyCache,
    pub has_body: bool,
}

impl<'a> EnvoyHttp<'a> {
    pub fn new(id: u32, cache: &'a mut ReplyCache) -> Self {
        let headers = OnceCell::new();
        Self {
            id,
            headers,
            cache,
            has_body: false,
        }
    }
}

impl Facts for EnvoyHttp<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        let fetch = || HeaderMap(raw::request_headers());
        self.headers.get_or_init(fetch).values(name)
    }

    fn metadata(&self, path: &[String]) -> Option<Vec<u8>> {
        let mut whole = String::with_capacity(128) + "metadata\0filter_metadata";
        whole.extend(path.iter().flat_map(|key| ["\0", key]));
        raw::property(&whole)
    }

    fn address(&self) -> Option<IpAddr> {
        parse_address(&raw::property("source\0address")?)
    }
}

impl Http for EnvoyHttp<'_> {
    fn id(&self) -> u64 {
        self.id.into()
    }

    fn now(&self) -> Time {
        clock()
    }

    fn refuse(&mut self, reply: &Reply<'_>) {
        let ReplyCache { headers, details } = self.cache;
        details.clear();
        reply.cause.write(details);
        let encode = || reply.with_headers(HeaderMap::new);
        if reply.has_own_headers() {
            return raw::refuse(reply.status, details, &encode().0, reply.body);
        }
        headers.take_if(|cached| cached.0 != reply.retry_after);
        let (_, headers) = headers.get_or_insert_with(|| (reply.retry_after, encode()));
        raw::refuse(reply.status, details, &headers.0, reply.body);
    }

    fn resume(&mut self) {
        hostcalls::resume_http_request().ok();
    }

    fn state(&self, key: &str) -> Option<Vec<u8>> {
        raw::property(key)
    }

    fn set_state(&mut self, key: &str, value: &str) {
        raw::set_state(key, value);
    }

    fn set_request_header(&mut self, name: &str, value: Option<&str>) {
        hostcalls::set_map_value(HttpRequestHeaders, name, value).ok();
    }

    fn response_header(&self, name: &str) -> Option<Vec<u8>> {
        hostcalls::get_map_value_bytes(HttpResponseHeaders, name).ok()?
    }

    fn has_body(&self) -> bool {
        self.has_body
    }

    fn answerer(&self) -> Answerer {
        Answerer::of(&raw::property("response\0code_details").unwrap_or_default())
    }

    fn bytes_sent(&self) -> u64 {
        number("request\0total_size").unwrap_or(0)
    }

    fn bytes_received(&self) -> u64 {
        number("response\0size").unwrap_or(0)
    }

    fn set_response_header(&mut self, name: &str, value: &str) {
        hostcalls::set_map_value(HttpResponseHeaders, name, Some(value)).ok();
    }

    fn add_response_header(&mut self, name: &str, value: &str) {
        hostcalls::add_map_value(HttpResponseHeaders, name, value).ok();
    }
}

fn number(property: &str) -> Option<u64> {
    Some(u64::from_le_bytes(
        raw::property(property)?.try_into().ok()?,
    ))
}
