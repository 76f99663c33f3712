//! The headers that tell a client of its budget.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::config::{Config, RateLimitHeaders, Window};

use super::reply::Actions;
use super::verdict::Verdict;

const REMAINING: &str = "x-ratelimit-remaining";
const RESET: &str = "x-ratelimit-reset";

/// What a client is told of one budget.
#[derive(Clone, Copy)]
pub struct Advice<'a> {
    config: &'a Config,
    budget: usize,
    remaining: u64,
    /// Never 0, which a client would take as leave to retry at once. `None` if no wait would do.
    pub seconds: Option<u64>,
}

impl<'a> Advice<'a> {
    pub fn new(config: &'a Config, budget: usize, verdict: Verdict) -> Self {
        let is_blocked = config.budgets[budget].rate == Rate::ZERO;
        Self {
            config,
            budget,
            remaining: verdict.remaining,
            seconds: (!is_blocked).then(|| verdict.reset.0.div_ceil(1_000_000).max(1)),
        }
    }

    pub fn headers(self) -> Vec<(&'static str, String)> {
        let (kind, remaining) = (self.config.rate_limit_headers, self.remaining);
        if kind == RateLimitHeaders::None {
            return Vec::new();
        }
        let label = &self.config.budgets[self.budget].label;
        let Window {
            requests, seconds, ..
        } = self.config.window(self.budget);
        if kind == RateLimitHeaders::Ietf {
            let reset = self.seconds.map_or_else(String::new, |t| format!(";t={t}"));
            return vec![
                (
                    "ratelimit-policy",
                    format!("\"{label}\";q={requests};w={seconds}"),
                ),
                ("ratelimit", format!("\"{label}\";r={remaining}{reset}")),
            ];
        }
        let mut headers = vec![
            ("x-ratelimit-limit", requests.to_string()),
            (REMAINING, remaining.to_string()),
        ];
        headers.extend(self.seconds.map(|seconds| (RESET, seconds.to_string())));
        headers
    }

    /// Adds them to the origin's response. A budget in shadow is invisible to clients.
    pub fn add_to_response(self, host: &mut impl Actions) {
        match self.config.rate_limit_headers {
            _ if self.config.budgets[self.budget].enforced == Share::NONE => {}
            // These fields are lists, so the origin's own limits can stand beside ours.
            RateLimitHeaders::Ietf => {
                for (name, value) in self.headers() {
                    host.add_response_header(name, &value);
                }
            }
            RateLimitHeaders::Legacy if !self.is_outdone(host) => {
                for (name, value) in self.headers() {
                    host.set_response_header(name, &value);
                }
            }
            RateLimitHeaders::Legacy | RateLimitHeaders::None => {}
        }
    }

    /// Whether the origin's own set leaves fewer requests, or as few for longer.
    fn is_outdone(self, host: &impl Actions) -> bool {
        let theirs = |name| leading_number(&host.response_header(name)?);
        theirs(REMAINING).is_some_and(|remaining| {
            remaining < self.remaining
                || remaining == self.remaining && theirs(RESET) >= self.seconds
        })
    }
}

/// Some origins write a fraction or a unit after it, and some count on below zero.
fn leading_number(value: &[u8]) -> Option<u64> {
    let text = str::from_utf8(value).ok()?.trim();
    let digits = |text: &str| {
        text.split(|c: char| !c.is_ascii_digit())
            .next()?
            .parse()
            .ok()
    };
    match text.strip_prefix('-') {
        Some(debt) => digits(debt).map(|_: u64| 0),
        None => digits(text),
    }
}
