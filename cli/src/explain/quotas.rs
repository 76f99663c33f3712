//! Puts into words which quotas a request would be charged to.

use tidegate_filter::{ClientKey, Facts, QuotaClaim};
use tidegate_protocol::config::{Client, Config, Quota, Source};

use super::Reason;
use super::probe::Probe;
use super::reasons::{named, rate};

/// One for each quota that covers the request, whether or not it is among the `claims`.
pub fn all(config: &Config, probe: &Probe, claims: &[QuotaClaim]) -> Vec<Reason> {
    let reason = |index: usize| {
        let quota = &config.quotas()[index];
        let (about, answer, why) = match claims.iter().find(|claim| claim.quota == index) {
            Some(claim) => ("quota", terms(quota, claim), charged(quota, claim, probe)),
            None => ("not", quota.name.clone(), SPARED.to_owned()),
        };
        Reason { about, answer, why }
    };
    let covering = config.quotas_for_request(|name| probe.header(name));
    covering.into_iter().map(reason).collect()
}

const SPARED: &str =
    "this quota covers the request, but that is exempt, or its client is excepted or unlimited";

fn terms(quota: &Quota, claim: &QuotaClaim) -> String {
    let mode = if quota.is_shadow { ", in shadow" } else { "" };
    let limit = match claim.limit.allowance.burst {
        0 => "blocked".to_owned(),
        burst => format!("{}, burst {burst}", rate(claim.limit.window)),
    };
    format!("{}: {limit}{mode}", quota.name)
}

fn charged(quota: &Quota, claim: &QuotaClaim, probe: &Probe) -> String {
    let tiers = quota.tiers.as_ref().filter(|_| claim.limit != quota.limit);
    let tier = tiers.map(|tiers| format!(", and its tier by the {}", named(&tiers.source)));
    let client = known_by(&quota.client, probe);
    format!("its client is {client}{}", tier.unwrap_or_default())
}

fn known_by(client: &Client, probe: &Probe) -> String {
    let source = match ClientKey::read(client, probe) {
        Some(ClientKey::Metadata(_)) => client.metadata.clone().map(Source::Metadata),
        Some(ClientKey::Header(_)) if client.is_by_host() => return "known by the host".to_owned(),
        Some(ClientKey::Header(_)) => client.header.clone().map(Source::Header),
        None if client.address => return "known by the address".to_owned(),
        _ => None,
    };
    match source {
        Some(source) => format!("known by the {}", named(&source)),
        None => "not named, so it shares the quota with all such requests".to_owned(),
    }
}
