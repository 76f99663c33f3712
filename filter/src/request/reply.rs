//! What clients, origins and access logs are told of a verdict.

use tidegate_protocol::Span;
use tidegate_protocol::config::{AccessLog, Config, RateLimitHeaders};

use super::Request;
use super::advice::Advice;
use super::facts::Facts;
use super::refusal::{Refusal, refuse};
use super::verdict::{Decision, Named, Offer, Verdict};

/// What the host can do to a request and its response.
pub trait Actions {
    /// Leaves a value where access logs can read it.
    fn annotate(&mut self, key: &str, value: &str);

    /// Replaces a request header, or removes it if there is no `value`.
    fn set_request_header(&mut self, name: &str, value: Option<&str>);

    /// The first value of a header of the origin's response, if the host can tell.
    fn response_header(&self, _name: &str) -> Option<Vec<u8>> {
        None
    }

    /// Replaces a response header.
    fn set_response_header(&mut self, name: &str, value: &str);

    /// Adds a response header beside any of the same name.
    fn add_response_header(&mut self, name: &str, value: &str);

    /// Answers in the origin's place.
    fn refuse(&mut self, refusal: &Refusal<'_>);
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

/// Sends on a request that no budget covers. It has no class, so the origin must not be told one.
#[inline]
pub fn pass_unclassed(config: &Config, host: &mut (impl Facts + Actions)) -> Flow {
    // Envoy matches the route again after any edit, so a request without the header is spared one.
    if let Some(name) = &config.class.forward
        && host.values(name).next().is_some()
    {
        host.set_request_header(name, None);
    }
    Flow::Onward
}

impl Request {
    /// Acts on what a worker made of the request when it arrived.
    #[inline(always)]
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
            Offer::Decided(Verdict { decision, .. })
            | Offer::Nested(Verdict { decision, .. }, _) => {
                (decision.name(), decision != Decision::Admitted)
            }
        };
        let is_logged = match config.access_log {
            AccessLog::All => true,
            AccessLog::Refusals => is_refusal,
            AccessLog::None => false,
        };
        if is_logged {
            host.annotate(
                "tidegate.budget",
                &config.budgets[self.named(offer).logged].name,
            );
            host.annotate("tidegate.class", self.class.name());
            host.annotate("tidegate.decision", decision);
        }
        if is_refusal
            && let Some(verdict) = offer.verdict()
            && verdict.decision == Decision::Refused
        {
            refuse(
                config,
                Advice::new(config, self.named(offer).advised, verdict),
                host,
            );
            return Flow::Answered;
        }
        if config.class.strip
            && let Some(name) = config.class.header()
        {
            host.set_request_header(name, None);
        }
        if let Some(name) = &config.class.forward {
            host.set_request_header(name, Some(self.class.name()));
        }
        Flow::Onward
    }

    /// Acts on the verdict of a request that was held for `wait`.
    #[inline(never)]
    pub fn release(
        self,
        config: &Config,
        offer: Offer,
        wait: Span,
        host: &mut (impl Facts + Actions),
    ) -> Flow {
        if config.access_log != AccessLog::None {
            host.annotate("tidegate.wait_ms", &wait.0.div_ceil(1_000).to_string());
        }
        self.carry_out(config, offer, host)
    }

    /// Adds any rate-limit headers to the origin's response.
    pub fn advise(self, config: &Config, offer: impl Into<Offer>, host: &mut impl Actions) {
        let offer = offer.into();
        if config.rate_limit_headers != RateLimitHeaders::None
            && let Some(verdict) = offer.verdict()
        {
            Advice::new(config, self.named(offer).advised, verdict).add_to_response(host);
        }
    }

    fn named(self, offer: Offer) -> Named {
        match offer {
            Offer::Nested(_, named) => named,
            _ => Named::both(self.budget),
        }
    }
}
