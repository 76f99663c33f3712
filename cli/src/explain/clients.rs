//! Puts into words who a request's client is, and which quotas it would be charged to.

use tidegate_filter::QuotaClaim;
use tidegate_protocol::config::{Client, Config, Ground, Part, Quota};
use tidegate_protocol::matching::{Value, View};
use tidegate_protocol::{ClientHasher, ClientId};

use super::Reason;
use super::probe::Probe;
use super::reasons::{MOST_RIVALS, amount, rate, unmet};

/// Who a flooded budget would count it against.
pub fn heavy(client: &Client, probe: &Probe, hasher: Option<&ClientHasher>) -> Reason {
    Reason {
        about: "client",
        answer: known_by(client, probe, hasher),
        why: "a flooded budget refuses its heaviest clients first".to_owned(),
    }
}

/// One for each quota that covers the request, whether or not it is among the `claims`, and for a
/// few that only their conditions keep from it.
pub fn quotas(
    config: &Config,
    probe: &Probe,
    claims: &[QuotaClaim],
    hasher: Option<&ClientHasher>,
) -> Vec<Reason> {
    let (request, mut reasons) = (View::new(probe), Vec::new());
    let not = |quota: &Quota, why| Reason {
        about: "not",
        answer: quota.name.clone(),
        why,
    };
    for index in config.quotas_for_request(&request) {
        let quota = &config.quotas()[index];
        let (limit, ground) = quota.limit_for(&request);
        let by = match ground {
            Ground::Listed => "; `overrides` or `except` lists it".to_owned(),
            Ground::Stated(source) => format!(", and its rate by the {source}"),
            Ground::Tier(source) => format!(", and its tier by the {source}"),
            Ground::Default => String::new(),
        };
        let why = format!(
            "its client is {}{by}",
            known_by(&quota.client, probe, hasher)
        );
        reasons.push(match claims.iter().find(|claim| claim.quota == index) {
            Some(claim) => Reason {
                about: "quota",
                answer: terms(quota, claim),
                why,
            },
            None if limit.is_none() => not(quota, format!("it is unlimited here: {why}")),
            None => not(
                quota,
                "this quota covers the request, but that is exempt".to_owned(),
            ),
        });
    }
    let near = (config.quotas_for_route(&request).into_iter()).map(|it| &config.quotas()[it]);
    let near = near.filter_map(|quota| Some(not(quota, unmet(&quota.scope, probe)?)));
    reasons.extend(near.take(MOST_RIVALS));
    reasons
}

fn terms(quota: &Quota, claim: &QuotaClaim) -> String {
    let mode = if quota.is_shadow { ", in shadow" } else { "" };
    let limit = match claim.limit.allowance.burst {
        0 => "blocked".to_owned(),
        burst => format!(
            "{}, burst {burst}",
            quota.unit.in_rate(&rate(claim.limit.window))
        ),
    };
    let cost = (claim.cost > 1).then(|| format!("; this costs {}", amount(quota.unit, claim.cost)));
    let counted = quota.counted.as_ref().map(|statuses| {
        let list = Vec::from_iter(statuses.list().iter().map(u16::to_string));
        format!("; it counts only if the status is {}", list.join(" or "))
    });
    let more = String::from_iter(cost.into_iter().chain(counted));
    format!("{}: {limit}{mode}{more}", quota.name)
}

/// A key's hash is told only by the fleet's own `hasher`.
fn known_by<'a>(client: &'a Client, probe: &'a Probe, hasher: Option<&ClientHasher>) -> String {
    let request = View::new(probe);
    let found = || client.parts.iter().filter_map(|part| part.find(&request));
    let is_unclear = |value: &Value<'_>| matches!(value, Value::Several(_) | Value::Unknown);
    if let Some((source, _)) = found().find(|(_, value)| is_unclear(value)) {
        return format!("not named, since origins read the {source} in several ways, {SHARED}");
    }
    // A request always has an address, even if none was given here.
    let source = |part: &'a Part| {
        let found = part.find(&request).map(|(source, _)| source);
        let source = found.or_else(|| part.sources.iter().find(|it| it.is_address()))?;
        Some(format!("the {source}"))
    };
    let sources = Vec::from_iter(client.parts.iter().filter_map(source));
    if sources.is_empty() {
        return format!("not named, {SHARED}");
    }
    let id = client.identify(&request, hasher.unwrap_or(&ClientHasher::seeded([0; 16])));
    let name = match id {
        ClientId::Key(_) if hasher.is_none() => String::new(),
        _ if found().count() < sources.len() => String::new(),
        id => format!(", as {id}"),
    };
    format!("known by {}{name}", sources.join(" and "))
}

const SHARED: &str = "so it counts as one with all such requests";
