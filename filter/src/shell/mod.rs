//! Runs a [`Worker`](crate::Worker) in each proxy-wasm root context. It passes on Envoy's events
//! and carries out the worker's effects, and decides nothing.
//!
//! The `proxy-wasm` crate panics on text that is not UTF-8 and on statuses that it does not expect.
//! So everything is read as bytes, each header map is used only in its own phase, and the calls
//! that Envoy may decline are in [`raw`].
//!
//! Envoy spends thousands of instructions to enter each callback that a module exports, so
//! `scripts/trim_exports.py` drops those that are not needed. `on_done` is one of them: Envoy deletes
//! a context straight after that, so each does its last work as it is dropped. The body's callback
//! is another, which is why there are two modules: they differ only in whether they export it.

mod configure;
mod filter;
mod host;
mod metrics;
mod neighbours;
mod presence;
mod raw;
mod root;
mod stream;

#[allow(unsafe_code, missing_docs, reason = "the crate's entry point")]
mod entry {
    proxy_wasm::main! {{
        proxy_wasm::set_log_level(proxy_wasm::types::LogLevel::Info);
        proxy_wasm::set_root_context(|id| Box::new(super::root::Root::new(id)));
    }}
}
