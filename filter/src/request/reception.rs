//! A request under a config that tells clients apart, and what becomes of it.

use tidegate_protocol::config::{AccessLog, Config, RateLimitHeaders};
use tidegate_protocol::{ClientHasher, ClientId};

use super::advice::Advice;
use super::client::Identifier;
use super::quota::{Claim, QuotaVerdict};
use super::{Actions, Decision, Facts, Flow, Offer, Request, cors, pass_unclassed, refusal};

/// A request that has a budget or a quota, with whom it is from.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct ClientRequest {
    /// What it asks of its budget, if it has one.
    pub request: Option<Request>,
    /// Who that budget counts it against, if the config has a `client`.
    pub client: Option<ClientId>,
    /// What it asks of each of its quotas.
    pub claims: Vec<Claim>,
}

/// What a worker makes of a [`ClientRequest`] when it arrives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reception {
    /// What its budget made of it. It is exempt if it has none, or if a quota refused it.
    pub offer: Offer,
    /// Of its enforced quotas, the one that refused it for longest, else the one with the least left.
    pub quota: Option<QuotaVerdict>,
    /// The same, of those that are in shadow.
    pub shadow: Option<QuotaVerdict>,
}

impl ClientRequest {
    /// Applies the config's rules. `None` is a request that no budget or quota covers.
    pub fn read(config: &Config, hasher: &ClientHasher, facts: &impl Facts) -> Option<Self> {
        let request = Request::read(config, facts);
        let mut quotas = config.quotas_for_request(|name| facts.header(name));
        if !quotas.is_empty() && config.cors().is_some_and(|it| cors::is_exempt(it, facts)) {
            quotas.clear();
        }
        let is_exempt = request.is_some_and(|request| request.cost.is_none());
        quotas.retain(|&quota| !(is_exempt && config.quotas()[quota].spares_exempt_paths()));

        let mut identifier = Identifier::new(facts, hasher);
        let client = config.client().filter(|_| request.is_some() && !is_exempt);
        let client = client.map(|client| identifier.identify(client).id);
        let claim = |quota| Claim::read(config, quota, &mut identifier);
        let claims: Vec<_> = quotas.into_iter().filter_map(claim).collect();
        (request.is_some() || !claims.is_empty()).then_some(Self {
            request,
            client,
            claims,
        })
    }

    /// Acts on what a worker made of the request when it arrived.
    pub fn carry_out(
        &self,
        config: &Config,
        reception: Reception,
        host: &mut (impl Facts + Actions),
    ) -> Flow {
        reception.log(config, host);
        match (reception.refusal(), self.request) {
            (Some(refusal), _) => {
                refusal::refuse(config, Advice::of_quota(config, &refusal), host);
                Flow::Answered
            }
            (None, Some(request)) => request.carry_out(config, reception.offer, host),
            (None, None) => pass_unclassed(config, host),
        }
    }
}

impl Reception {
    /// The verdict of the quota that refused it, if one did.
    pub fn refusal(self) -> Option<QuotaVerdict> {
        self.quota.filter(QuotaVerdict::is_over)
    }

    fn log(self, config: &Config, host: &mut impl Actions) {
        let over = self.refusal().or(self.shadow.filter(QuotaVerdict::is_over));
        let logged = match config.access_log {
            AccessLog::All => over.or(self.quota).or(self.shadow),
            AccessLog::Refusals => over,
            AccessLog::None => None,
        };
        if let Some(QuotaVerdict { quota, verdict, .. }) = logged {
            host.annotate("tidegate.quota", &config.quotas()[quota].name);
            host.annotate("tidegate.quota_decision", verdict.decision.name());
            if verdict.decision == Decision::Refused {
                host.annotate("tidegate.decision", verdict.decision.name());
            }
        }
    }
}

impl QuotaVerdict {
    /// Adds any rate-limit headers to the origin's response, in place of the budget's.
    pub fn advise(self, config: &Config, host: &mut impl Actions) {
        if config.rate_limit_headers != RateLimitHeaders::None {
            Advice::of_quota(config, &self).add_to_response(host);
        }
    }
}
