//! The hostcalls that read and answer a request.

use std::cell::{OnceCell, RefCell, RefMut};
use std::net::IpAddr;
use std::ops::Deref;

use tidegate_abi::HeaderMap;
use tidegate_abi::host::{self, Headers, Reply};

use crate::{Actions, Facts, Refusal, parse_address};

const RESOURCE_EXHAUSTED: i32 = 8;

/// The request of the context that is in effect, for the length of one callback.
pub struct Http<'a> {
    /// All are fetched at the first need of one.
    headers: OnceCell<HeaderMap>,
    last_refusal: &'a LastRefusal,
}

/// The headers of a config's last refusal that were not for one request alone, by its `Retry-After`.
#[derive(Default)]
pub struct LastRefusal(RefCell<Option<(Option<u64>, HeaderMap)>>);

impl LastRefusal {
    fn headers_for(&self, refusal: &Refusal<'_>) -> RefMut<'_, HeaderMap> {
        RefMut::map(self.0.borrow_mut(), |last| {
            last.take_if(|(retry_after, _)| *retry_after != refusal.retry_after);
            let lay_out = || (refusal.retry_after, refusal.with_headers(HeaderMap::new));
            &mut last.get_or_insert_with(lay_out).1
        })
    }
}

impl<'a> Http<'a> {
    pub fn new(last_refusal: &'a LastRefusal) -> Self {
        Self {
            headers: OnceCell::new(),
            last_refusal,
        }
    }
}

impl Facts for Http<'_> {
    fn values(&self, name: &str) -> impl Iterator<Item = &[u8]> {
        (self.headers.get_or_init(|| Headers::Request.all())).values(name)
    }

    fn metadata(&self, path: &[String]) -> Option<impl Deref<Target = [u8]>> {
        host::property_under("metadata\0filter_metadata", path)
    }

    fn address(&self) -> Option<IpAddr> {
        parse_address(&host::property("source\0address")?)
    }
}

impl Actions for Http<'_> {
    fn annotate(&mut self, key: &str, value: &str) {
        host::set_state(key, value);
    }

    fn set_request_header(&mut self, name: &str, value: Option<&str>) {
        match value {
            Some(value) => Headers::Request.set(name, value),
            None => Headers::Request.remove(name),
        }
    }

    fn response_header(&self, name: &str) -> Option<Vec<u8>> {
        Headers::Response.first(name)
    }

    fn set_response_header(&mut self, name: &str, value: &str) {
        Headers::Response.set(name, value);
    }

    fn add_response_header(&mut self, name: &str, value: &str) {
        Headers::Response.add(name, value);
    }

    fn refuse(&mut self, refusal: &Refusal<'_>) {
        if refusal.has_own_headers() {
            send(refusal, &refusal.with_headers(HeaderMap::new));
        } else {
            send(refusal, &self.last_refusal.headers_for(refusal));
        }
    }
}

fn send(refusal: &Refusal<'_>, headers: &HeaderMap) {
    let reply = Reply {
        status: refusal.status,
        grpc_status: RESOURCE_EXHAUSTED,
        details: Refusal::DETAILS,
        headers,
        body: refusal.body,
    };
    reply.send();
}
