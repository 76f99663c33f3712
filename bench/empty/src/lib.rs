//! A proxy-wasm filter that does nothing: the floor under Tidegate's cost.

#[cfg(target_os = "wasi")]
#[allow(unsafe_code, reason = "the SDK's entry point")]
mod entry {
    use proxy_wasm::traits::{Context, HttpContext};

    struct Request;

    impl Context for Request {}

    impl HttpContext for Request {}

    proxy_wasm::main! {{
        proxy_wasm::set_http_context(|_, _| Box::new(Request));
    }}
}
