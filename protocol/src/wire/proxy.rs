//! What a proxy and its region's endpoint say to each other.

use serde::{Deserialize, Serialize};
use tidegate_allocator::{Policy, Rate, Share};

use super::{
    Call, ClientsReport, Collect, Handover, Instance, Plan, Proposal, SavingsReport, Sighting,
    Tally, View,
};
use crate::origin::Responses;
use crate::quota::Allowance;
use crate::{BudgetId, Digest, Epoch, PerClass, RegionId, Span, Time, Unit};

/// One plugin in one Envoy process; random.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct ProxyId(pub u64);

/// A proxy's callout. It brings whatever the proxy has ready, which may be nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProxyCall {
    /// Who calls.
    pub proxy: ProxyId,
    /// What operators know it as.
    pub name: String,
    /// The region that it believes it is in.
    pub region: RegionId,
    /// Its monotonic clock. A call that is not newer than the last one is a replay.
    pub sent: Time,
    /// Its estimate of the endpoint's clock. A call without a close one has no effect.
    pub clock: Option<Time>,
    /// The fingerprint of its config.
    pub config: Digest,
    /// More of that config.
    pub profile: Profile,
    /// The last epoch that it has a plan for, until that plan's bridge is over.
    pub planned: Option<Epoch>,
    /// The part of each stake that it takes from then on. An endpoint that did not hand this out
    /// itself must still leave room for it.
    pub fallback: Share,
    /// The endpoints that have answered it, if there was more than one.
    pub sightings: Vec<Sighting>,
    /// Its latest counts.
    pub counts: Option<Counts>,
    /// The part of its config that the endpoint asked for.
    pub page: Option<CatalogPage>,
    /// What it made of the last view.
    pub proposal: Option<Proposal>,
    /// Absent if it holds no requests, and so keeps its whole part of the burst.
    pub savings: Option<SavingsReport>,
    /// With its counts, if its config tells clients apart.
    pub clients: Option<ClientsReport>,
    /// It is stopping, and will admit nothing more.
    pub is_last: bool,
}

impl Call for ProxyCall {
    const KIND: u8 = 1;
    const PATH: &str = "/v1/proxy";
    type Reply = ProxyReply;
}

/// The fields that a [`ProxyCall`] begins with in every version, so that an endpoint can leave room
/// for the proxies that it cannot serve.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[expect(missing_docs, reason = "they are the call's")]
pub struct ProxyCallStart {
    pub proxy: ProxyId,
    pub name: String,
    pub region: RegionId,
    pub sent: Time,
    pub clock: Option<Time>,
}

/// What an endpoint needs of a proxy's config, beyond its pages.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Profile {
    /// Its `gossip.expected_proxies`.
    pub expected_proxies: u32,
    /// Its `gossip.failover_after`.
    pub failover_after: Option<Span>,
    /// Tells the plugin from the others in its Envoy.
    pub plugin: Digest,
    /// Why it refused its latest config, if it runs an earlier one.
    pub refusal: Option<String>,
}

/// What a proxy saw between two readings of its monotonic clock.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counts {
    /// When counting began.
    pub from: Time,
    /// When it ended.
    pub until: Time,
    /// The budgets that had any demand.
    pub budgets: Vec<(BudgetId, PerClass<Count>)>,
    /// Those among them and above them that are not fully enforced, in id order, with the part that is.
    /// Regions may differ in this and still agree on their config, as when a budget is rolled out.
    pub unenforced: Vec<(BudgetId, Share)>,
    /// Those that follow their origins, and had any response or backlog.
    pub responses: Vec<(BudgetId, Responses)>,
}

/// Requests of one class, each counted at its cost in its budget's unit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Count {
    /// Offered, the refused ones included.
    pub demand: u64,
    /// Within the limit.
    pub admitted: u64,
    /// Over it, and let through because it is not fully enforced.
    pub would_refuse: u64,
}

impl Count {
    /// One request, which is admitted or refused.
    #[inline]
    pub fn of(cost: u32, is_admitted: bool) -> Self {
        Self {
            demand: cost.into(),
            admitted: if is_admitted { cost.into() } else { 0 },
            would_refuse: 0,
        }
    }

    /// What is left of it without `other`.
    #[must_use]
    pub fn less(self, other: Self) -> Self {
        Self {
            demand: self.demand.saturating_sub(other.demand),
            admitted: self.admitted.saturating_sub(other.admitted),
            would_refuse: self.would_refuse.saturating_sub(other.would_refuse),
        }
    }
}

impl std::ops::AddAssign for Count {
    fn add_assign(&mut self, other: Self) {
        self.demand = self.demand.saturating_add(other.demand);
        self.admitted = self.admitted.saturating_add(other.admitted);
        self.would_refuse = self.would_refuse.saturating_add(other.would_refuse);
    }
}

impl From<Count> for Tally {
    fn from(count: Count) -> Self {
        let over = count.demand.saturating_sub(count.admitted);
        Self {
            admitted: count.admitted,
            refused: over.saturating_sub(count.would_refuse),
            would_refuse: count.would_refuse,
        }
    }
}

/// Part of a config. Endpoints have no config file, and learn budgets and stakes from these.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CatalogPage {
    /// Every region's name and weight, in name order.
    pub regions: Vec<(String, u64)>,
    /// How many budgets there are in all.
    pub total: u32,
    /// How many come before this page.
    pub skipped: u32,
    /// The next few.
    pub budgets: Vec<Listing>,
    /// Every quota, on the first page.
    pub quotas: Vec<QuotaListing>,
}

/// What an endpoint shows operators of a quota.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct QuotaListing {
    /// The quota's name.
    pub name: String,
    /// What it counts.
    pub unit: Unit,
    /// What a client is allowed if it has no rate of its own. `None` is unlimited.
    pub allowance: Option<Allowance>,
}

/// What an endpoint needs to know of a budget.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Listing {
    /// The budget's name.
    pub name: String,
    /// The whole fleet's rate.
    pub rate: Rate,
    /// What that counts.
    pub unit: Unit,
    /// The high class's reservation.
    pub high_share: Share,
    /// How it is split.
    pub policy: Policy,
    /// The whole fleet's burst.
    pub burst: u64,
    /// The lowest [few](crate::limits::TOLD_DOMAINS) fingerprints of what draws on it, by which it
    /// is known under another name: its domains with any paths and methods, and the budgets within it
    /// with what draws on them.
    pub domains: Vec<Digest>,
    /// The budget that it is within, if that charges its requests as it does.
    pub within: Option<BudgetId>,
    /// Whether it refuses all that it has no room for.
    pub is_enforced: bool,
    /// If it follows its origin: the least part of it that stays in force.
    pub floor: Option<Share>,
}

/// The endpoint's response to a [`ProxyCall`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProxyReply {
    /// Who answers.
    pub instance: Instance,
    /// The endpoint's wall clock.
    pub now: Time,
    /// The length of its epochs.
    pub epoch_length: Span,
    /// What it made of the call.
    pub answer: Answer,
}

/// What an endpoint made of a genuine call.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Answer {
    /// The call could be a replay and had no effect. Set the clock by this reply and call again.
    Stale,
    /// Calling again will not help.
    Refused(ProxyRefusal),
    /// The call was taken.
    Accepted(Box<Orders>),
}

/// Why an endpoint will not serve a proxy.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, thiserror::Error)]
pub enum ProxyRefusal {
    /// The endpoint belongs to the named region.
    #[error("the endpoint serves region {0:?}; point gossip.cluster at this region's endpoint")]
    OtherRegion(String),
    /// The roster already holds so many proxies.
    #[error("the region already has {0} proxies, which is the most that an endpoint takes")]
    RosterFull(u32),
}

/// What a proxy is to do next.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Orders {
    /// Another endpoint serves the region, so what the call brought is to be brought again.
    pub has_stepped_down: bool,
    /// How many proxies the region has, this one included.
    pub proxies: u32,
    /// When to call again, unless there is something to bring sooner.
    pub call_in: Span,
    /// Bring the catalog page that skips so many budgets.
    pub wants_page: Option<u32>,
    /// Enforce this.
    pub plan: Option<Plan>,
    /// Run the allocator on this, and bring a proposal.
    pub view: Option<View>,
    /// Save under the plan, and bring what these budgets' buckets can spare with the next call.
    pub collect: Option<Vec<Collect>>,
    /// Keep this for the next endpoint, since this one is stopping.
    pub handover: Option<Handover>,
}
