//! What is appended to a proxy's calls and their replies, after what savings append.

use serde::{Deserialize, Serialize};

use super::{Call, Extended, ProxyCall, SavingCall};
use crate::{BudgetId, Digest, RegionId, Span};

/// A [`SavingCall`] from a proxy that tells more of its config.
pub type ProfiledCall = Extended<SavingCall, Profile>;

impl Call for ProfiledCall {
    const KIND: u8 = ProxyCall::KIND;
    const PATH: &str = ProxyCall::PATH;
    type Reply = Extended<<SavingCall as Call>::Reply, Briefing>;
}

/// What an endpoint needs of a proxy's config, beyond its pages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Profile {
    /// Its `gossip.expected_proxies`.
    pub expected_proxies: u32,
    /// Its `gossip.failover_after`.
    pub failover_after: Option<Span>,
    /// One for each budget on the call's page.
    pub details: Vec<Details>,
    /// Tells the plugin from the others in its Envoy.
    pub plugin: Digest,
    /// Why it refused its latest config, if it runs an earlier one.
    pub refusal: Option<String>,
}

/// What a [`Listing`](super::Listing) leaves out.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Details {
    /// The budget's burst.
    pub burst: u64,
    /// The lowest [few](crate::limits::TOLD_DOMAINS) fingerprints of what draws on it, by which it
    /// is known under another name: its domains with any paths and methods, and the budgets within it.
    pub domains: Vec<Digest>,
    /// The budget that it is within.
    pub within: Option<BudgetId>,
    /// Whether it refuses all that it has no room for.
    pub is_enforced: bool,
}

/// What goes with an endpoint's orders.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Briefing {
    /// The regions whose stakes the others share out, in the epoch of the view.
    pub failed: Vec<RegionId>,
    /// Another endpoint serves the region, so what the call brought is to be brought again.
    pub has_stepped_down: bool,
    /// With a plan: each budget that is being shared out or has its slice cut, and the one that is
    /// short. In id order.
    pub curbs: Vec<(BudgetId, BudgetId)>,
}
