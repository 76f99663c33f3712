//! The host's clock, shared data and properties.

use proxy_wasm::hostcalls;
use proxy_wasm::types::GrpcStatusCode;
use tidegate_protocol::Time;

use crate::{Refusal, SharedData, Version};

/// A missing key accepts any version, and an existing one will not have this.
const NO_VERSION: u32 = u32::MAX;

const MONOTONIC: u32 = 1;

#[allow(
    unsafe_code,
    reason = "`Instant` hides the number that workers must share"
)]
#[link(wasm_import_module = "wasi_snapshot_preview1")]
unsafe extern "C" {
    safe fn clock_time_get(clock: u32, precision: u64, nanos: &mut u64) -> u32;
}

#[allow(unsafe_code, reason = "hostcalls")]
#[link(wasm_import_module = "env")]
unsafe extern "C" {
    // The SDK's own binding panics when Envoy declines, as it does for a key that is already set.
    fn proxy_set_property(key: *const u8, key_len: usize, value: *const u8, len: usize) -> u32;

    // The SDK gives either an HTTP status or a gRPC one, and no details.
    fn proxy_send_local_response(
        status: u32,
        details: *const u8,
        details_len: usize,
        body: *const u8,
        body_len: usize,
        headers: *const u8,
        headers_len: usize,
        grpc_status: i32,
    ) -> u32;
}

/// The process's monotonic clock, which is the same in every VM.
pub fn now() -> Time {
    let mut nanos = 0;
    clock_time_get(MONOTONIC, 1_000, &mut nanos);
    Time(nanos / 1_000)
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

pub fn property(path: Vec<&str>) -> Option<Vec<u8>> {
    hostcalls::get_property(path).ok().flatten()
}

pub fn text_property(path: &[&str]) -> Option<String> {
    String::from_utf8(property(path.to_vec())?).ok()
}

/// Sets `wasm.KEY` in the request's filter state, unless another plugin has.
#[allow(unsafe_code, reason = "a hostcall")]
pub fn set_state(key: &str, value: &str) {
    // SAFETY: both pointers are valid for their lengths, and the host only copies from them.
    unsafe { proxy_set_property(key.as_ptr(), key.len(), value.as_ptr(), value.len()) };
}

/// Makes a short `key` of the filter state outlast an internal redirect. Only a root can.
pub fn declare_for_whole_request(key: &str) {
    // Envoy's `DeclarePropertyArguments` in protobuf: `name`, and `span: DownstreamRequest`.
    let arguments = [&[0x0a, key.len() as u8], key.as_bytes(), &[0x28, 1]].concat();
    let _ = hostcalls::call_foreign_function("declare_property", Some(&arguments));
}

#[allow(unsafe_code, reason = "a hostcall")]
pub fn refuse(refusal: &Refusal<'_>) {
    let (details, body, headers) = (Refusal::DETAILS, refusal.body, header_map(&refusal.headers));
    // SAFETY: each pointer is valid for its length, and the host only copies from them.
    unsafe {
        proxy_send_local_response(
            refusal.status.into(),
            details.as_ptr(),
            details.len(),
            body.as_ptr(),
            body.len(),
            headers.as_ptr(),
            headers.len(),
            GrpcStatusCode::ResourceExhausted as i32,
        )
    };
}

/// The ABI's form: a count, every length, and then every string with a NUL after it.
fn header_map(headers: &[(&str, &str)]) -> Vec<u8> {
    let sizes = headers
        .iter()
        .map(|(name, value)| name.len() + value.len() + 10);
    let mut map = Vec::with_capacity(4 + sizes.sum::<usize>());
    map.extend_from_slice(&headers.len().to_le_bytes());
    for (name, value) in headers {
        map.extend_from_slice(&name.len().to_le_bytes());
        map.extend_from_slice(&value.len().to_le_bytes());
    }
    for (name, value) in headers {
        for text in [name, value] {
            map.extend_from_slice(text.as_bytes());
            map.push(0);
        }
    }
    map
}
