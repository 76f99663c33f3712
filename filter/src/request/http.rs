//! What the rules may do to a request and its response.

use std::fmt::Write;

use tidegate_protocol::matching::Facts;
use tidegate_protocol::{Class, ClientId, Time};

/// One request and its response, as a host has them during one of its callbacks.
pub trait Http: Facts {
    /// Tells the request from the others that its worker has at the time.
    fn id(&self) -> u64;

    /// The process's monotonic clock. A request that nothing limits is spared this hostcall.
    fn now(&self) -> Time;

    /// Answers in the origin's place.
    fn refuse(&mut self, reply: &Reply<'_>);

    /// Lets a request that was held go on.
    fn resume(&mut self) {}

    /// A value of the request's filter state.
    fn state(&self, _key: &str) -> Option<Vec<u8>> {
        None
    }

    /// Sets one, where access logs can read it too.
    fn set_state(&mut self, _key: &str, _value: &str) {}

    /// Replaces a request header, or removes it if there is no `value`.
    fn set_request_header(&mut self, _name: &str, _value: Option<&str>) {}

    /// The first value of a header of the origin's response.
    fn response_header(&self, _name: &str) -> Option<Vec<u8>> {
        None
    }

    /// Whether more of the request is to come after its headers. It is known only while they are at hand.
    fn has_body(&self) -> bool {
        false
    }

    /// Who has made the response.
    fn answerer(&self) -> Answerer {
        Answerer::Origin
    }

    /// The bytes of the request that have come so far.
    fn bytes_sent(&self) -> u64 {
        0
    }

    /// Those of its response's body.
    fn bytes_received(&self) -> u64 {
        0
    }

    /// The response's status, or 0 if it has none.
    fn status(&self) -> u16 {
        let status = self.response_header(":status");
        (status.and_then(|it| str::from_utf8(&it).ok()?.parse().ok())).unwrap_or_default()
    }

    /// Replaces a response header.
    fn set_response_header(&mut self, _name: &str, _value: &str) {}

    /// Adds a response header beside any of the same name.
    fn add_response_header(&mut self, _name: &str, _value: &str) {}
}

/// Who has made a response.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Answerer {
    /// The origin.
    Origin,
    /// Envoy, because the origin could not be reached or did not answer.
    InItsPlace,
    /// Envoy or another filter, for a reason of its own.
    Other,
}

impl Answerer {
    /// By Envoy's response code `details`.
    pub fn of(details: &[u8]) -> Self {
        match details {
            b"via_upstream" => Self::Origin,
            b"no_healthy_upstream" | b"response_timeout" => Self::InItsPlace,
            _ if details.starts_with(b"upstream_") => Self::InItsPlace,
            _ => Self::Other,
        }
    }
}

/// The answer to a refused request.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Reply<'a> {
    /// The HTTP status. Envoy gives a gRPC client RESOURCE_EXHAUSTED instead.
    pub status: u16,
    /// In seconds. `None` if no wait would do.
    pub retry_after: Option<u64>,
    /// The body, or gRPC's message.
    pub body: &'a str,
    /// Why it is refused, for the access log.
    pub cause: Cause<'a>,
    pub(super) limit_headers: Vec<(&'static str, String)>,
    pub(super) configured_headers: &'a [(String, String)],
    pub(super) cors_headers: Vec<(&'static str, String)>,
}

/// Which limit has refused a request, and whose the request was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Cause<'a> {
    /// Whether it is a quota or a budget.
    pub(super) is_quota: bool,
    /// Its label, which unlike its name can hold nothing that would break up a line of a log.
    pub(super) label: &'a str,
    pub(super) class: Option<Class>,
    pub(super) client: Option<ClientId>,
}

impl Cause<'_> {
    /// Writes it as `%RESPONSE_CODE_DETAILS%` has it, in the form of Envoy's own details:
    /// `tidegate_rate_limited{budget=shop,class=high,client=192.0.2.1}`.
    pub fn write(self, text: &mut String) {
        text.push_str(if self.is_quota {
            "tidegate_rate_limited{quota="
        } else {
            "tidegate_rate_limited{budget="
        });
        text.push_str(self.label);
        if let Some(class) = self.class {
            text.push_str(",class=");
            text.push_str(class.name());
        }
        if let Some(client) = self.client.filter(|&it| it != ClientId::Nobody) {
            write!(text, ",client={client}").ok();
        }
        text.push('}');
    }
}

impl Reply<'_> {
    /// Whether any header is for this request alone. If none is, all replies under its config
    /// with the same `retry_after` have the same headers, so the host may encode them once.
    pub fn has_own_headers(&self) -> bool {
        !(self.limit_headers.is_empty() && self.cors_headers.is_empty())
    }

    /// Lends its headers, as names and values.
    #[inline(never)]
    pub fn with_headers<T>(&self, read: impl FnOnce(&[(&str, &str)]) -> T) -> T {
        let (mut digits, mut headers) = (itoa::Buffer::new(), Vec::with_capacity(8));
        if let Some(seconds) = self.retry_after {
            headers.push(("retry-after", digits.format(seconds)));
        }
        headers.push(("x-envoy-ratelimited", "true"));
        headers.extend(self.limit_headers.iter().map(borrowed));
        headers.extend(self.configured_headers.iter().map(borrowed));
        headers.extend(self.cors_headers.iter().map(borrowed));
        read(&headers)
    }
}

fn borrowed((name, value): &(impl AsRef<str>, String)) -> (&str, &str) {
    (name.as_ref(), value)
}

/// An [`Http`] with no headers, for a host that is not Envoy.
#[derive(Clone, Copy, Debug)]
pub struct BareHttp {
    id: u64,
    now: Time,
    /// Whether its client has been sent a refusal.
    pub is_refused: bool,
}

impl BareHttp {
    /// The request with that `id`, at that time.
    pub fn new(id: u64, now: Time) -> Self {
        let is_refused = false;
        Self {
            id,
            now,
            is_refused,
        }
    }
}

impl Facts for BareHttp {
    fn values(&self, _: &str) -> impl Iterator<Item = &[u8]> {
        std::iter::empty()
    }
}

impl Http for BareHttp {
    fn id(&self) -> u64 {
        self.id
    }

    fn now(&self) -> Time {
        self.now
    }

    fn refuse(&mut self, _: &Reply<'_>) {
        self.is_refused = true;
    }
}
