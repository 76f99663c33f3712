//! What a request asks of one quota.

use tidegate_protocol::config::{Config, Limit, Source, Tiers};
use tidegate_protocol::quota::TabId;

use crate::request::client::{ClientKey, HeaderValue, Identifier};
use crate::request::{Facts, metadata};

/// One request, to be put on a client's tab.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct QuotaClaim {
    /// The quota's index in the config.
    pub quota: usize,
    /// Which tab.
    pub tab: TabId,
    /// What the client is allowed, by its tier.
    pub limit: Limit,
    /// Whether the quota refuses nothing.
    pub is_shadow: bool,
}

impl QuotaClaim {
    /// `None` if the client is excepted or unlimited.
    pub(crate) fn read<'a>(
        config: &'a Config,
        index: usize,
        identifier: &mut Identifier<'a, impl Facts>,
    ) -> Option<Self> {
        let (quota, facts, hasher) = (&config.quotas()[index], identifier.facts, identifier.hasher);
        let except = &quota.except;
        if except.has_networks() && (identifier.address()).is_some_and(|it| except.has_address(it))
        {
            return None;
        }
        let client = identifier.identify(&quota.client);
        let key = client.key.as_ref().and_then(ClientKey::bytes);
        if key.is_some_and(|key| except.has_key(key)) {
            return None;
        }
        let by_tier = quota.tiers.as_ref().and_then(|tiers| tier(tiers, facts));
        let limit = by_tier.unwrap_or(Some(quota.limit))?;
        Some(Self {
            quota: index,
            tab: hasher.tab(quota.id, limit.allowance, client.id),
            limit,
            is_shadow: quota.is_shadow,
        })
    }
}

/// The limit of the request's tier, if it has one. Clients cannot add to a list in metadata, so of
/// those in one it is the most generous.
fn tier(tiers: &Tiers, facts: &impl Facts) -> Option<Option<Limit>> {
    let named = |value: &[u8]| tiers.named(value).map(|&(_, limit)| limit);
    match &tiers.source {
        Source::Header(name) => match HeaderValue::read(facts.values(name)) {
            HeaderValue::One(value) => named(value),
            HeaderValue::Nothing | HeaderValue::Several => None,
        },
        Source::Metadata(path) => {
            let mut limits = Vec::new();
            metadata::for_each_text(&facts.metadata(path)?, |text| {
                limits.extend(named(text.trim_ascii()));
            });
            let strictness = |Limit { allowance, .. }| (allowance.burst == 0, allowance.interval);
            limits.into_iter().min_by_key(|limit| limit.map(strictness))
        }
    }
}
