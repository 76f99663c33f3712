//! The hostcalls that the `proxy-wasm` crate lacks, or has in a form that will not do.

#![allow(unsafe_code, reason = "hostcalls")]

use std::ptr::null_mut;

const OK: u32 = 0;
const REQUEST_HEADERS: u32 = 0;
const RESPONSE_BODY: u32 = 1;
const RESOURCE_EXHAUSTED: i32 = 8;
const MONOTONIC: u32 = 1;

#[link(wasm_import_module = "env")]
unsafe extern "C" {
    fn proxy_get_header_map_pairs(map: u32, pairs: &mut *mut u8, len: &mut usize) -> u32;
    fn proxy_get_buffer_bytes(
        buffer: u32,
        start: usize,
        most: usize,
        bytes: &mut *mut u8,
        len: &mut usize,
    ) -> u32;
    fn proxy_get_property(path: *const u8, len: usize, value: &mut *mut u8, len: &mut usize)
    -> u32;
    fn proxy_set_property(key: *const u8, key_len: usize, value: *const u8, len: usize) -> u32;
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

#[link(wasm_import_module = "wasi_snapshot_preview1")]
unsafe extern "C" {
    safe fn clock_time_get(clock: u32, precision: u64, nanos: &mut u64) -> u32;
}

/// The process's monotonic clock, which is the same in every VM. `Instant` hides the number.
pub fn monotonic_nanos() -> u64 {
    let mut nanos = 0;
    clock_time_get(MONOTONIC, 1_000, &mut nanos);
    nanos
}

/// All of the request's headers, still encoded. The crate would copy each name and value out.
pub fn request_headers() -> Vec<u8> {
    // SAFETY: the host writes only through the two references.
    let fetch = |pairs: &mut _, len: &mut _| unsafe {
        proxy_get_header_map_pairs(REQUEST_HEADERS, pairs, len)
    };
    receive(fetch).unwrap_or_default()
}

/// Part of the response's chunk at hand. The crate would panic if the host declined.
pub fn response_body(start: usize, most: usize) -> Vec<u8> {
    // SAFETY: the host writes only through the two references.
    let fetch = |bytes: &mut _, len: &mut _| unsafe {
        proxy_get_buffer_bytes(RESPONSE_BODY, start, most, bytes, len)
    };
    receive(fetch).unwrap_or_default()
}

/// An attribute, by its `path` with NULs between the keys. An empty one counts as missing. The crate
/// would panic on a status that it does not expect, and a client's token can shape metadata.
pub fn property(path: &str) -> Option<Vec<u8>> {
    // SAFETY: the host reads `path` within its length, and writes only through the two references.
    receive(|value, len| unsafe { proxy_get_property(path.as_ptr(), path.len(), value, len) })
}

/// Sets `wasm.KEY` in the request's filter state. The crate would panic if another plugin has.
pub fn set_state(key: &str, value: &str) {
    // SAFETY: the host only reads both, within their lengths.
    unsafe { proxy_set_property(key.as_ptr(), key.len(), value.as_ptr(), value.len()) };
}

/// Answers in the origin's place, with encoded `headers`. The crate gives a reply either an HTTP
/// status or a gRPC one, and no details for `%RESPONSE_CODE_DETAILS%`.
pub fn refuse(status: u16, details: &str, headers: &[u8], body: &str) {
    // SAFETY: the host only reads all three, within their lengths.
    unsafe {
        proxy_send_local_response(
            status.into(),
            details.as_ptr(),
            details.len(),
            body.as_ptr(),
            body.len(),
            headers.as_ptr(),
            headers.len(),
            RESOURCE_EXHAUSTED,
        );
    }
}

fn receive(call: impl FnOnce(&mut *mut u8, &mut usize) -> u32) -> Option<Vec<u8>> {
    let (mut address, mut len) = (null_mut(), 0);
    let has_answer = call(&mut address, &mut len) == OK && !address.is_null() && len > 0;
    // SAFETY: the host has filled memory that it got from the crate's `proxy_on_memory_allocate`,
    // which is a boxed slice of exactly that length.
    has_answer.then(|| unsafe { Vec::from_raw_parts(address, len, len) })
}
