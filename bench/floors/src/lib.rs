//! The least that a wasm filter can do: the floors under Tidegate's cost, on the same ABI and build.
//!
//! Its config names its steps. It fetches the request's `headers` and its client's `address`, and
//! looks at neither. With `log` it sets a refusal's log fields, and with `refuse` it sends
//! Tidegate's default refusal.

#![cfg(target_os = "wasi")]

use std::rc::Rc;

use tidegate_abi::host::{self, Headers, Reply};
use tidegate_abi::{Action, HeaderMap, Root, Stream};

#[derive(Default)]
struct Steps {
    headers: bool,
    address: bool,
    log: bool,
    refusal: Option<HeaderMap>,
}

#[derive(Clone, Default)]
struct Floor(Rc<Steps>);

impl Root for Floor {
    type Stream = Self;

    fn new(_: u32) -> Self {
        Self::default()
    }

    fn configure(&mut self, config: &[u8]) -> bool {
        let has = |step| str::from_utf8(config).is_ok_and(|config| config.contains(step));
        let refusal = [("retry-after", "1"), ("x-envoy-ratelimited", "true")];
        self.0 = Rc::new(Steps {
            headers: has("headers"),
            address: has("address"),
            log: has("log"),
            refusal: has("refuse").then(|| HeaderMap::new(&refusal)),
        });
        true
    }

    fn stream(&self, _: u32) -> Option<Self> {
        Some(self.clone())
    }
}

impl Stream for Floor {
    fn request(&mut self) -> Action {
        if self.0.headers {
            Headers::Request.all();
        }
        if self.0.address {
            host::property("source\0address");
        }
        if self.0.log {
            host::set_state("tidegate.budget", "shop");
            host::set_state("tidegate.class", "best-effort");
            host::set_state("tidegate.decision", "refused");
        }
        let Some(headers) = &self.0.refusal else {
            return Action::Continue;
        };
        let reply = Reply {
            status: 429,
            grpc_status: 8,
            details: "tidegate_rate_limited",
            headers,
            body: "Too many requests\n",
        };
        reply.send();
        Action::Pause
    }
}

tidegate_abi::export!(Floor);
