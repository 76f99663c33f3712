//! Hostcalls, on the context that is in effect. None panics, whatever Envoy answers.
//!
//! One that returns bytes costs about ten times one that does not, since Envoy enters the VM again
//! for the memory.

mod raw;

use std::time::Duration;

use crate::{Buffer, HeaderMap};
use raw::{BAD_ARGUMENT, OK, Out, Status};

/// Which headers a call is about. Each kind exists only in its own phase.
#[derive(Clone, Copy, Debug)]
pub enum Headers {
    /// The request's.
    Request = 0,
    /// Its response's.
    Response = 2,
    /// Those of the response to a callout.
    Callout = 6,
}

/// A kind of metric.
#[derive(Clone, Copy, Debug)]
pub enum MetricKind {
    /// It is [added to](add_to_metric).
    Counter = 0,
    /// It is [set](set_metric).
    Gauge = 1,
}

/// Why a callout was not sent. It has no callback.
#[derive(Clone, Copy, Debug)]
pub enum Unsent {
    /// Envoy has no such cluster.
    NoCluster,
    /// It failed at once.
    Failed,
}

/// An answer in the origin's place. Envoy chooses the status that suits the client.
#[derive(Clone, Copy, Debug)]
pub struct Reply<'a> {
    /// For an HTTP client.
    pub status: u16,
    /// For a gRPC client.
    pub grpc_status: i32,
    /// What access logs give as `%RESPONSE_CODE_DETAILS%`.
    pub details: &'a str,
    /// Beside Envoy's own.
    pub headers: &'a HeaderMap,
    /// The body, or gRPC's message.
    pub body: &'a str,
}

/// The process's monotonic clock, which is the same in every VM. `Instant` hides the number.
#[inline]
pub fn monotonic_nanos() -> u64 {
    const MONOTONIC: u32 = 1;
    let mut nanos = 0;
    raw::clock_time_get(MONOTONIC, 1_000, &mut nanos);
    nanos
}

/// Starts a root's timer afresh. Zero stops it.
pub fn set_tick_period(period: Duration) {
    raw::proxy_set_tick_period_milliseconds(millis(period));
}

/// Turns later calls to another context, if that still exists.
pub fn enter(context: u32) -> bool {
    raw::proxy_set_effective_context(context) == OK
}

/// An attribute, by its `path` with NULs between the keys. An empty one counts as missing.
pub fn property(path: &(impl AsRef<[u8]> + ?Sized)) -> Option<Buffer> {
    let mut value = Buffer::new();
    raw::receive(&mut value.0, |out| {
        raw::proxy_get_property(path.into(), out)
    });
    (!value.is_empty()).then_some(value)
}

/// The same, for the one that some more `keys` lead to.
pub fn property_under(path: &str, keys: &[String]) -> Option<Buffer> {
    let mut whole = Buffer::new();
    whole.0.extend_from_slice(path.as_bytes());
    for key in keys {
        whole.0.push(0);
        whole.0.extend_from_slice(key.as_bytes());
    }
    property(&*whole)
}

/// Sets `wasm.KEY` in the request's filter state, unless another plugin has.
#[inline]
pub fn set_state(key: &str, value: &str) {
    raw::proxy_set_property(key.into(), value.into());
}

/// Makes a short `key` of the filter state outlast an internal redirect. Only a root can.
pub fn declare_for_whole_request(key: &str) {
    // Envoy's `DeclarePropertyArguments` in protobuf: `name`, and `span: DownstreamRequest`.
    let arguments = &[&[0x0a, key.len() as u8], key.as_bytes(), &[0x28, 1]].concat();
    fetch(|out| raw::proxy_call_foreign_function("declare_property".into(), arguments.into(), out));
}

/// A value of shared data, and its version.
pub fn shared_data(key: &str) -> Option<(Vec<u8>, u32)> {
    let mut version = 0;
    let value = fetch(|out| raw::proxy_get_shared_data(key.into(), out, &mut version))?;
    Some((value, version))
}

/// Whether it was written: if the key is missing or has that `version`, or the version is 0.
pub fn set_shared_data(key: &str, value: &[u8], version: u32) -> bool {
    raw::proxy_set_shared_data(key.into(), value.into(), version) == OK
}

/// Sends a callout, and gives its token. It needs `:method`, `:path` and `:authority`.
pub fn call(
    cluster: &str,
    headers: &HeaderMap,
    body: &[u8],
    timeout: Duration,
) -> Result<u32, Unsent> {
    let (trailers, mut token) = (HeaderMap::new(&[]), 0);
    let [headers, trailers] = [headers, &trailers].map(|map| (&*map.0).into());
    let (cluster, body, millis) = (cluster.into(), body.into(), millis(timeout));
    match raw::proxy_http_call(cluster, headers, body, trailers, millis, &mut token) {
        OK => Ok(token),
        BAD_ARGUMENT => Err(Unsent::NoCluster),
        _ => Err(Unsent::Failed),
    }
}

/// The body of the response to a callout.
pub fn callout_body(size: usize) -> Vec<u8> {
    const CALLOUT_BODY: u32 = 4;
    fetch(|out| raw::proxy_get_buffer_bytes(CALLOUT_BODY, 0, size, out)).unwrap_or_default()
}

/// The id of `wasmcustom.NAME`, which is never freed.
pub fn define_metric(kind: MetricKind, name: &str) -> Option<u32> {
    let mut id = 0;
    (raw::proxy_define_metric(kind as u32, name.into(), &mut id) == OK).then_some(id)
}

/// Adds to a counter.
pub fn add_to_metric(id: u32, amount: u64) {
    // Envoy takes adding zero for an error.
    if let Ok(amount @ 1..) = amount.try_into() {
        raw::proxy_increment_metric(id, amount);
    }
}

/// Sets a gauge.
pub fn set_metric(id: u32, value: u64) {
    raw::proxy_record_metric(id, value);
}

impl Headers {
    /// All of them, for little more than the cost of one.
    #[inline]
    pub fn all(self) -> HeaderMap {
        let mut map = Buffer::new();
        raw::receive(&mut map.0, |out| {
            raw::proxy_get_header_map_pairs(self as u32, out)
        });
        HeaderMap(map)
    }

    /// The first value of one.
    pub fn first(self, name: &str) -> Option<Vec<u8>> {
        fetch(|out| raw::proxy_get_header_map_value(self as u32, name.into(), out))
    }

    /// Adds one beside any of the same name.
    pub fn add(self, name: &str, value: &str) {
        raw::proxy_add_header_map_value(self as u32, name.into(), value.into());
    }

    /// Replaces every value of one.
    pub fn set(self, name: &str, value: &str) {
        raw::proxy_replace_header_map_value(self as u32, name.into(), value.into());
    }

    /// Removes every value of one.
    pub fn remove(self, name: &str) {
        raw::proxy_remove_header_map_value(self as u32, name.into());
    }
}

/// Lets a paused request go on.
pub fn resume_request() {
    const REQUEST: u32 = 0;
    raw::proxy_continue_stream(REQUEST);
}

impl Reply<'_> {
    /// Envoy sends it once the callback has returned.
    #[inline]
    pub fn send(self) {
        raw::proxy_send_local_response(
            self.status.into(),
            self.details.into(),
            self.body.into(),
            (&*self.headers.0).into(),
            self.grpc_status,
        );
    }
}

pub(crate) fn run_constructors() {
    raw::__wasm_call_ctors();
}

pub(crate) fn plugin_config(size: usize) -> Vec<u8> {
    const PLUGIN_CONFIG: u32 = 7;
    fetch(|out| raw::proxy_get_buffer_bytes(PLUGIN_CONFIG, 0, size, out)).unwrap_or_default()
}

pub(crate) fn log(level: u32, message: &str) {
    raw::proxy_log(level, message.into());
}

/// An answer in memory of its own.
fn fetch(call: impl FnOnce(&mut Out) -> Status) -> Option<Vec<u8>> {
    let mut answer = Vec::new();
    raw::receive(&mut answer, call).then_some(answer)
}

fn millis(span: Duration) -> u32 {
    span.as_millis().try_into().unwrap_or(u32::MAX)
}
