//! The least that a wasm filter can do: the floors under Tidegate's cost, with the same hostcalls
//! and build.
//!
//! Its config names its steps. It fetches the request's `headers` and its client's `address`, and
//! looks at neither. With `log` it sets a refusal's log fields, and with `refuse` it sends
//! Tidegate's default refusal.

#![cfg(target_os = "wasi")]

#[path = "../../../filter/src/header_map.rs"]
#[expect(dead_code, reason = "a floor looks at no header")]
mod header_map;
#[path = "../../../filter/src/shell/raw.rs"]
#[expect(dead_code, reason = "a floor reads no clock")]
mod raw;

use std::rc::Rc;

use header_map::HeaderMap;
use proxy_wasm::traits::{Context, HttpContext, RootContext};
use proxy_wasm::types::{Action, ContextType};

#[derive(Default)]
struct Steps {
    headers: bool,
    address: bool,
    log: bool,
    refusal: Option<HeaderMap>,
}

#[derive(Clone, Default)]
struct Floor(Rc<Steps>);

impl Context for Floor {}

impl RootContext for Floor {
    fn on_configure(&mut self, _: usize) -> bool {
        let config = self.get_plugin_configuration().unwrap_or_default();
        let has = |step| str::from_utf8(&config).is_ok_and(|config| config.contains(step));
        let refusal = [("retry-after", "1"), ("x-envoy-ratelimited", "true")];
        self.0 = Rc::new(Steps {
            headers: has("headers"),
            address: has("address"),
            log: has("log"),
            refusal: has("refuse").then(|| HeaderMap::new(&refusal)),
        });
        true
    }

    fn get_type(&self) -> Option<ContextType> {
        Some(ContextType::HttpContext)
    }

    fn create_http_context(&self, _: u32) -> Option<Box<dyn HttpContext>> {
        Some(Box::new(self.clone()))
    }
}

impl HttpContext for Floor {
    fn on_http_request_headers(&mut self, _: usize, _: bool) -> Action {
        if self.0.headers {
            raw::request_headers();
        }
        if self.0.address {
            raw::property("source\0address");
        }
        if self.0.log {
            raw::set_state("tidegate.budget", "shop");
            raw::set_state("tidegate.class", "best-effort");
            raw::set_state("tidegate.decision", "refused");
        }
        let Some(headers) = &self.0.refusal else {
            return Action::Continue;
        };
        let details = "tidegate_rate_limited{budget=shop,class=best-effort}";
        raw::refuse(429, details, &headers.0, "Too many requests\n");
        Action::Pause
    }
}

#[allow(unsafe_code, missing_docs, reason = "the crate's entry point")]
mod entry {
    proxy_wasm::main! {{
        proxy_wasm::set_root_context(|_| Box::new(super::Floor::default()));
    }}
}
