//! What clients, origins and access logs are told of a verdict.

use tidegate_allocator::Share;
use tidegate_protocol::Span;
use tidegate_protocol::config::{AccessLog, Budget, Config, RateLimitHeaders, Source};

use super::Request;
use super::facts::Facts;
use super::verdict::{Decision, Offer, Verdict};

/// Slices change from epoch to epoch, so a longer forecast would mean nothing.
const LONGEST_RETRY_SECONDS: u64 = 3_600;

/// What the host can do to a request and its response.
pub trait Actions {
    /// Leaves a value where access logs can read it.
    fn annotate(&mut self, key: &str, value: &str);

    /// Replaces a request header, or removes it if there is no `value`.
    fn set_request_header(&mut self, name: &str, value: Option<&str>);

    /// Replaces a response header.
    fn set_response_header(&mut self, name: &str, value: &str);

    /// Adds a response header beside any of the same name.
    fn add_response_header(&mut self, name: &str, value: &str);

    /// Answers in the origin's place.
    fn refuse(&mut self, refusal: Refusal<'_>);
}

/// The answer to a refused request.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Refusal<'a> {
    /// Whether the client speaks gRPC, and so is told RESOURCE_EXHAUSTED in place of `status`.
    pub is_grpc: bool,
    /// The HTTP status.
    pub status: u16,
    /// Names and values.
    pub headers: Vec<(&'a str, &'a str)>,
    /// The body, or gRPC's message.
    pub body: &'a str,
}

/// Where a request goes once its verdict is carried out.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Flow {
    /// On to the origin.
    Onward,
    /// Nowhere: it has been answered.
    Answered,
    /// Nowhere yet.
    Held,
}

impl Request {
    /// Acts on what a worker made of the request when it arrived.
    pub fn carry_out(
        self,
        config: &Config,
        offer: Offer,
        host: &mut (impl Facts + Actions),
    ) -> Flow {
        let (decision, is_refusal) = match offer {
            Offer::Held => return Flow::Held,
            Offer::Exempt => ("exempt", false),
            Offer::WouldHold => ("would-wait", true),
            Offer::Decided(Verdict { decision, .. }) => {
                (decision.name(), decision != Decision::Admitted)
            }
        };
        let budget = &config.budgets[self.budget];
        let is_logged = match config.access_log {
            AccessLog::All => true,
            AccessLog::Refusals => is_refusal,
            AccessLog::None => false,
        };
        if is_logged {
            host.annotate("tidegate.budget", &budget.name);
            host.annotate("tidegate.class", self.class.name());
            host.annotate("tidegate.decision", decision);
        }
        if let Offer::Decided(verdict) = offer
            && verdict.decision == Decision::Refused
        {
            refuse(config, budget, verdict, host);
            return Flow::Answered;
        }
        if let (true, Source::Header(name)) = (config.class.strip, &config.class.source) {
            host.set_request_header(name, None);
        }
        if let Some(name) = &config.class.forward {
            host.set_request_header(name, Some(self.class.name()));
        }
        Flow::Onward
    }

    /// Acts on the verdict of a request that was held for `wait`.
    pub fn release(
        self,
        config: &Config,
        verdict: Verdict,
        wait: Span,
        host: &mut (impl Facts + Actions),
    ) -> Flow {
        if config.access_log != AccessLog::None {
            host.annotate("tidegate.wait_ms", &wait.0.div_ceil(1_000).to_string());
        }
        self.carry_out(config, Offer::Decided(verdict), host)
    }

    /// Adds any rate-limit headers to the origin's response.
    pub fn advise(self, config: &Config, verdict: Verdict, host: &mut impl Actions) {
        let budget = &config.budgets[self.budget];
        // A budget in shadow is invisible to clients.
        if config.rate_limit_headers == RateLimitHeaders::None || budget.enforced == Share::NONE {
            return;
        }
        for (name, value) in advice(config, budget, verdict) {
            // The IETF fields are lists, so the origin's own limits can stand beside ours.
            if config.rate_limit_headers == RateLimitHeaders::Ietf {
                host.add_response_header(name, &value);
            } else {
                host.set_response_header(name, &value);
            }
        }
    }
}

fn refuse(config: &Config, budget: &Budget, verdict: Verdict, host: &mut (impl Facts + Actions)) {
    let refusal = &config.refusal;
    let is_grpc = host.header("content-type").is_some_and(|t| is_grpc(&t));
    let retry_after = seconds(verdict).to_string();
    let advice = advice(config, budget, verdict);
    let ours = [
        ("retry-after", retry_after.as_str()),
        ("x-envoy-ratelimited", "true"),
    ];
    let advised = advice.iter().map(|(name, value)| (*name, value.as_str()));
    let configured = (refusal.headers.iter()).map(|(name, value)| (name.as_str(), value.as_str()));
    host.refuse(Refusal {
        is_grpc,
        status: refusal.status,
        headers: ours.into_iter().chain(advised).chain(configured).collect(),
        body: if is_grpc {
            refusal.body.trim_end()
        } else {
            &refusal.body
        },
    });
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
        .clamp(1, LONGEST_RETRY_SECONDS)
}

/// Envoy's own test, by which it turns a local reply into a gRPC one.
fn is_grpc(content_type: &[u8]) -> bool {
    matches!(
        content_type.strip_prefix(b"application/grpc"),
        Some([] | [b'+', ..])
    )
}
