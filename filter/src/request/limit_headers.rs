//! The headers that tell a client of its budget, or of its quota.

use tidegate_allocator::{Rate, Share};
use tidegate_protocol::config::{Config, RateLimitHeaders};
use tidegate_protocol::{Span, Unit};

use super::http::Http;
use super::verdict::{Decision, QuotaVerdict, Verdict};

/// The names of the legacy headers: the limit, what remains of it, and its reset.
const fn legacy_names(unit: Unit) -> [&'static str; 3] {
    match unit {
        Unit::Requests => [
            "x-ratelimit-limit",
            "x-ratelimit-remaining",
            "x-ratelimit-reset",
        ],
        Unit::Tokens => [
            "x-ratelimit-limit-tokens",
            "x-ratelimit-remaining-tokens",
            "x-ratelimit-reset-tokens",
        ],
    }
}

/// What a client is told of one limit.
#[derive(Clone, Copy)]
pub struct LimitHeaders<'a> {
    config: &'a Config,
    subject: Subject<'a>,
    verdict: Verdict,
    /// Never 0, which a client would take as leave to retry at once. `None` if no wait would do.
    pub seconds: Option<u64>,
}

/// A budget is given by its index in the config.
#[derive(Clone, Copy)]
enum Subject<'a> {
    Budget(usize),
    Quota(&'a QuotaVerdict),
}

impl<'a> LimitHeaders<'a> {
    pub fn of_budget(config: &'a Config, budget: usize, verdict: Verdict) -> Self {
        let is_blocked = config.budgets[budget].rate == Rate::ZERO;
        Self::about(Subject::Budget(budget), config, verdict, is_blocked)
    }

    pub fn of_quota(config: &'a Config, quota: &'a QuotaVerdict) -> Self {
        let is_blocked = quota.limit.blocks();
        Self::about(Subject::Quota(quota), config, quota.verdict, is_blocked)
    }

    #[inline]
    fn about(subject: Subject<'a>, config: &'a Config, verdict: Verdict, is_blocked: bool) -> Self {
        Self {
            config,
            subject,
            verdict,
            seconds: (!is_blocked).then(|| whole_seconds(verdict.reset)),
        }
    }

    /// Whether clients are told of it. A budget in shadow is invisible to them.
    pub fn is_told(&self) -> bool {
        match self.subject {
            Subject::Budget(index) => self.config.budgets[index].enforced > Share::NONE,
            Subject::Quota(_) => true,
        }
    }

    /// Whether this budget would stop a client before a `quota` does. A second is the shortest time
    /// that headers can tell of, and a large budget earns more in one than any proxy holds.
    pub fn is_tighter_than(&self, quota: &Self) -> bool {
        let earned = Span::SECOND.0 / self.interval().0.max(1);
        self.verdict.requests_left(earned) < quota.verdict.requests_left(0)
    }

    fn unit(&self) -> Unit {
        match self.subject {
            Subject::Budget(index) => self.config.budgets[index].unit,
            Subject::Quota(quota) => self.config.quotas()[quota.quota].unit,
        }
    }

    /// The time in which one request or token is earned.
    fn interval(&self) -> Span {
        match self.subject {
            Subject::Quota(quota) => quota.limit.allowance.interval.into(),
            Subject::Budget(index) => {
                Span::MINUTE * 1_000_000 / self.config.budgets[index].rate.micro_rpm().max(1)
            }
        }
    }

    /// The draft's `t`: the seconds until there is room for more than what remains.
    fn until_more(&self) -> Option<u64> {
        let (reset, interval) = (self.verdict.reset, self.interval().0.max(1));
        let next = || whole_seconds(Span((reset - Span(1)).0 % interval + 1));
        let is_within = self.verdict.decision == Decision::Admitted;
        self.seconds
            .map(|wait| if is_within { next() } else { wait })
    }

    #[inline]
    pub fn headers(&self) -> Vec<(&'static str, String)> {
        match self.config.rate_limit_headers {
            RateLimitHeaders::None => Vec::new(),
            kind => self.headers_of(kind),
        }
    }

    #[inline(never)]
    fn headers_of(&self, kind: RateLimitHeaders) -> Vec<(&'static str, String)> {
        let (config, remaining) = (self.config, self.verdict.remaining);
        let (label, window) = match self.subject {
            Subject::Budget(index) => (&config.budgets[index].label, config.budgets[index].window),
            Subject::Quota(quota) => (&config.quotas()[quota.quota].label, quota.limit.window),
        };
        let (requests, seconds) = (window.requests, window.seconds);
        if kind == RateLimitHeaders::Ietf {
            let reset = self
                .until_more()
                .map_or_else(String::new, |t| format!(";t={t}"));
            let unit = match self.unit() {
                Unit::Requests => "",
                Unit::Tokens => ";qu=\"tokens\"",
            };
            return vec![
                (
                    "ratelimit-policy",
                    format!("\"{label}\";q={requests}{unit};w={seconds}"),
                ),
                ("ratelimit", format!("\"{label}\";r={remaining}{reset}")),
            ];
        }
        let [limit, left, reset] = legacy_names(self.unit());
        let mut headers = vec![(limit, requests.to_string()), (left, remaining.to_string())];
        headers.extend(self.seconds.map(|seconds| (reset, seconds.to_string())));
        headers
    }

    /// Adds them to the origin's response.
    pub fn add_to_response(self, http: &mut impl Http) {
        match self.config.rate_limit_headers {
            // These fields are lists, so the origin's own limits can stand beside ours.
            RateLimitHeaders::Ietf => {
                for (name, value) in self.headers() {
                    http.add_response_header(name, &value);
                }
            }
            RateLimitHeaders::Legacy if !self.is_outdone(http) => {
                for (name, value) in self.headers() {
                    http.set_response_header(name, &value);
                }
            }
            RateLimitHeaders::Legacy | RateLimitHeaders::None => {}
        }
    }

    /// Whether the origin's own set leaves fewer requests, or as few for longer.
    fn is_outdone(self, http: &impl Http) -> bool {
        let theirs = |name| leading_number(&http.response_header(name)?);
        let [_, left, reset] = legacy_names(self.unit());
        theirs(left).is_some_and(|remaining| {
            remaining < self.verdict.remaining
                || remaining == self.verdict.remaining && theirs(reset) >= self.seconds
        })
    }
}

fn whole_seconds(span: Span) -> u64 {
    span.0.div_ceil(Span::SECOND.0).max(1)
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
