//! The host's clock, shared data and properties.

use proxy_wasm::hostcalls;
use tidegate_protocol::Time;

use crate::{SharedData, Version};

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

// The SDK's own binding panics when Envoy declines, as it does for a key that is already set.
#[allow(unsafe_code, reason = "a hostcall")]
#[link(wasm_import_module = "env")]
unsafe extern "C" {
    fn proxy_set_property(key: *const u8, key_len: usize, value: *const u8, len: usize) -> u32;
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
