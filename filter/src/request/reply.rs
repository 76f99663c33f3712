//! What clients, origins and access logs are told of a verdict.

use tidegate_protocol::config::{AccessLog, Config};
use tidegate_protocol::{Class, ClientId, Span};

use super::cors;
use super::http::{Cause, Http, Reply};
use super::limit_headers::LimitHeaders;
use super::verdict::{BudgetClaim, Decision, Outcome, QuotaVerdict, Ruling};

/// Logs what a request's quotas made of it, and refuses it if one is over. `client` gives who the
/// request is from under a quota.
#[inline(never)]
pub fn to_quotas(
    config: &Config,
    ruling: &Ruling,
    class: Option<Class>,
    client: impl FnOnce(usize) -> Option<ClientId>,
    http: &mut impl Http,
) {
    let refusal = ruling.quota_refusal();
    let over = refusal
        .copied()
        .or(ruling.shadow.filter(QuotaVerdict::is_over));
    let logged = match config.access_log {
        AccessLog::All => over.or(ruling.quota).or(ruling.shadow),
        AccessLog::Refusals => over,
        AccessLog::None => None,
    };
    if let Some(QuotaVerdict { quota, verdict, .. }) = logged {
        http.set_state("tidegate.quota", &config.quotas()[quota].name);
        http.set_state("tidegate.quota_decision", verdict.decision.name());
        if verdict.decision == Decision::Refused {
            http.set_state("tidegate.decision", verdict.decision.name());
        }
    }
    if let Some(refusal) = refusal {
        let cause = Cause {
            is_quota: true,
            label: &config.quotas()[refusal.quota].label,
            class,
            client: client(refusal.quota),
        };
        refuse(config, cause, LimitHeaders::of_quota(config, refusal), http);
    }
}

/// Logs what a request's budget made of it, and refuses it or readies it for the origin.
#[inline(always)]
pub fn to_budget(
    config: &Config,
    claim: BudgetClaim,
    outcome: Outcome,
    client: impl FnOnce() -> Option<ClientId>,
    http: &mut impl Http,
) {
    let (budget, decision, is_over) = match outcome {
        Outcome::Held => return,
        Outcome::Uncounted => (claim.budget, "exempt", false),
        Outcome::WouldHold => (claim.budget, "would-wait", true),
        Outcome::Decided(verdict, named) => {
            let is_over = verdict.decision != Decision::Admitted;
            (named.logged, verdict.decision.name(), is_over)
        }
    };
    let is_logged = match config.access_log {
        AccessLog::All => true,
        AccessLog::Refusals => is_over,
        AccessLog::None => false,
    };
    if is_logged {
        http.set_state("tidegate.budget", &config.budgets[budget].name);
        http.set_state("tidegate.class", claim.class.name());
        http.set_state("tidegate.decision", decision);
    }
    if let Outcome::Decided(verdict, named) = outcome
        && verdict.decision == Decision::Refused
    {
        let cause = Cause {
            is_quota: false,
            label: &config.budgets[budget].label,
            class: Some(claim.class),
            client: client(),
        };
        let limit = LimitHeaders::of_budget(config, named.advised, verdict);
        return refuse(config, cause, limit, http);
    }
    if config.class.strip
        && let Some(name) = config.class.header()
    {
        http.set_request_header(name, None);
    }
    if let Some(name) = &config.class.forward {
        http.set_request_header(name, Some(claim.class.name()));
    }
}

/// Readies a request that has no budget. It has no class, so the origin must not be told one.
#[inline]
pub fn to_no_budget(config: &Config, http: &mut impl Http) {
    // Envoy matches the route again after any edit, so a request without the header is spared one.
    if let Some(name) = &config.class.forward
        && http.values(name).next().is_some()
    {
        http.set_request_header(name, None);
    }
}

/// Logs how long a request was held.
pub fn log_wait(config: &Config, wait: Span, http: &mut impl Http) {
    if config.access_log != AccessLog::None {
        http.set_state("tidegate.wait_ms", &wait.0.div_ceil(1_000).to_string());
    }
}

/// Adds rate-limit headers to the origin's response. They are of its `quota` or its budget, whichever
/// is tighter.
#[inline(never)]
pub fn add_limit_headers(
    config: &Config,
    outcome: Outcome,
    quota: Option<&QuotaVerdict>,
    http: &mut impl Http,
) {
    let of_budget = match outcome {
        Outcome::Decided(verdict, named) => {
            Some(LimitHeaders::of_budget(config, named.advised, verdict))
        }
        Outcome::Uncounted | Outcome::Held | Outcome::WouldHold => None,
    };
    let of_quota = quota.map(|quota| LimitHeaders::of_quota(config, quota));
    let tighter = match (of_quota, of_budget.filter(LimitHeaders::is_told)) {
        (Some(quota), Some(budget)) if budget.is_tighter_than(&quota) => Some(budget),
        (quota, budget) => quota.or(budget),
    };
    if let Some(limit) = tighter {
        limit.add_to_response(http);
    }
}

#[inline(never)]
fn refuse(config: &Config, cause: Cause<'_>, limit: LimitHeaders<'_>, http: &mut impl Http) {
    let (is_grpc, body) = (is_grpc(http.header("content-type")), &config.refusal.body);
    let mut reply = Reply {
        status: config.refusal.status,
        retry_after: limit.seconds,
        body: if is_grpc { body.trim_end() } else { body },
        cause,
        limit_headers: limit.headers(),
        configured_headers: &config.refusal.headers,
        cors_headers: Vec::new(),
    };
    if let Some(cors) = &config.cors {
        reply.cors_headers = reply.with_headers(|headers| cors::expose(cors, http, headers));
    }
    http.refuse(&reply);
}

/// Envoy's own test, by which it turns a local reply into a gRPC one.
fn is_grpc(content_type: &[u8]) -> bool {
    matches!(
        content_type.strip_prefix(b"application/grpc"),
        Some([] | [b'+', ..])
    )
}
