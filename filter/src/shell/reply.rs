//! What a client is told.

use proxy_wasm::hostcalls;
use proxy_wasm::types::{GrpcStatusCode, MapType};
use tidegate_protocol::config::{Budget, Config, RateLimitHeaders};

use crate::Verdict;

/// Slices change from epoch to epoch, so a longer forecast would mean nothing.
const LONGEST_WAIT_SECONDS: u64 = 3_600;

pub fn refuse(config: &Config, budget: &Budget, verdict: Verdict, content_type: Option<&[u8]>) {
    let refusal = &config.refusal;
    let wait = seconds(verdict).to_string();
    let advice = advice(config, budget, verdict);
    let headers = [
        ("retry-after", wait.as_str()),
        ("x-envoy-ratelimited", "true"),
    ]
    .into_iter()
    .chain(advice.iter().map(|(name, value)| (*name, value.as_str())))
    .chain(
        refusal
            .headers
            .iter()
            .map(|(name, value)| (name.as_str(), value.as_str())),
    );
    let _ = if content_type.is_some_and(is_grpc) {
        let headers = headers
            .map(|(name, value)| (name, value.as_bytes()))
            .collect();
        let message = Some(refusal.body.trim_end());
        hostcalls::send_grpc_response(GrpcStatusCode::ResourceExhausted, message, headers)
    } else {
        let body = Some(refusal.body.as_bytes());
        hostcalls::send_http_response(refusal.status.into(), headers.collect(), body)
    };
}

/// Adds the rate-limit headers to the origin's response.
pub fn advise(config: &Config, budget: &Budget, verdict: Verdict) {
    // The IETF fields are lists, so the origin's own limits can stand beside ours.
    let is_list = config.rate_limit_headers == RateLimitHeaders::Ietf;
    for (name, value) in advice(config, budget, verdict) {
        let _ = if is_list {
            hostcalls::add_map_value(MapType::HttpResponseHeaders, name, &value)
        } else {
            hostcalls::set_map_value(MapType::HttpResponseHeaders, name, Some(&value))
        };
    }
}

fn advice(config: &Config, budget: &Budget, verdict: Verdict) -> Vec<(&'static str, String)> {
    let rpm = budget.rate.micro_rpm().div_ceil(1_000_000);
    let (label, remaining, reset) = (&budget.label, verdict.remaining, seconds(verdict));
    match config.rate_limit_headers {
        RateLimitHeaders::None => Vec::new(),
        RateLimitHeaders::Ietf => vec![
            ("ratelimit-policy", format!("\"{label}\";q={rpm};w=60")),
            ("ratelimit", format!("\"{label}\";r={remaining};t={reset}")),
        ],
        RateLimitHeaders::Legacy => vec![
            ("x-ratelimit-limit", rpm.to_string()),
            ("x-ratelimit-remaining", remaining.to_string()),
            ("x-ratelimit-reset", reset.to_string()),
        ],
    }
}

/// Never 0, which a client would take as leave to retry at once.
fn seconds(verdict: Verdict) -> u64 {
    verdict
        .reset
        .millis()
        .div_ceil(1_000)
        .clamp(1, LONGEST_WAIT_SECONDS)
}

/// Envoy's own test, by which it turns a local reply into a gRPC one.
fn is_grpc(content_type: &[u8]) -> bool {
    matches!(
        content_type.strip_prefix(b"application/grpc"),
        Some([] | [b'+', ..])
    )
}
