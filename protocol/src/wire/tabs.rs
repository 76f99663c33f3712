//! How clients' spending of their quotas gets about.
//!
//! An endpoint keeps feeds of the tabs that have changed. Proxies, peers and twins follow them page by
//! page, and one that has just started begins at the first page. What a proxy's own clients spend
//! goes the other way in batches, each of which is counted once.

use serde::{Deserialize, Serialize};

use super::{Call, Exchange, ProxyCall};
use crate::quota::{Account, Age, Allowance, Mark, TabId};
use crate::{BudgetId, ClientId, RegionId, Span, Time};

/// A batch is sent again for at most this long, and its endpoint remembers it for longer.
pub const BATCH_LIFETIME: Span = Span::MINUTE;

/// One run of an endpoint, and a time on its monotonic clock.
///
/// An endpoint gives its own. Others repeat it, moved on by the time since they got it. That is never
/// ahead of the endpoint's clock, so it dates their messages with no help from a wall clock.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reading {
    /// The endpoint's random number.
    pub nonce: u64,
    /// The time.
    pub time: Time,
}

/// Some tabs from a feed, each as it is now.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Page {
    /// They are those that changed after this place in the feed,
    pub after: Time,
    /// and up to this one.
    pub until: Time,
    /// Whether that is its end.
    pub is_last: bool,
    /// The tabs.
    pub rows: Vec<(TabId, Account<Age>)>,
}

impl Page {
    /// Moves a follower's `place` to its end, unless that would leave a gap.
    pub fn advance(&self, place: &mut Time) {
        if self.after <= *place {
            *place = self.until.max(*place);
        }
    }
}

/// A worker's call about tabs. One with neither a batch nor a place finds out who is there.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TabsCall {
    /// The region that it believes it is in.
    pub region: RegionId,
    /// The one endpoint that may act on the rest.
    pub to: Option<Reading>,
    /// The same one is sent until it is answered.
    pub batch: Option<Batch>,
    /// The place after which it wants the next page.
    pub follows: Option<Time>,
}

impl Call for TabsCall {
    const KIND: u8 = 6;
    const PATH: &str = ProxyCall::PATH;
    /// `None` from an endpoint that does not serve the proxy.
    type Reply = Option<TabsReply>;
}

/// What some clients have spent at a proxy, and would like to.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Batch {
    /// The worker's random number.
    pub sender: u64,
    /// Higher in each that it sends.
    pub serial: u64,
    /// What its ages count from, on the endpoint's clock.
    pub sealed: Time,
    /// The clients.
    pub rows: Vec<Spent>,
}

/// One client in a [`Batch`].
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spent {
    /// Whose.
    pub tab: TabId,
    /// What it is allowed.
    pub allowance: Allowance,
    /// What the proxy has been told of it, which a new endpoint may not know.
    pub account: Account<Age>,
    /// The requests that no endpoint has counted, less those that were given back,
    pub count: i64,
    /// none of which came before this.
    pub since: Age,
    /// The requests that the worker holds until it is granted them.
    pub wanted: Option<Wanted<Age>>,
}

/// One client's held requests. `T` is a time on their holder's clock, or an [`Age`] in a message.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wanted<T> {
    /// What they cost together.
    pub cost: u32,
    /// What the first costs. Less than that is of no use.
    pub first: u32,
    /// When it came.
    pub since: T,
}

/// The answer to a [`TabsCall`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TabsReply {
    /// Who answers.
    pub from: Reading,
    /// For each row of the batch, if it was taken: the requests that are granted, and the account,
    /// which counts them.
    pub answers: Option<Vec<(u32, Account<Age>)>>,
    /// The page that was asked for.
    pub page: Option<Page>,
    /// How long to wait before fetching or bringing any more that there is.
    pub pause: Span,
}

/// One endpoint's half of a conversation about tabs. It has a feed for each region's runs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trade {
    /// The sender's region.
    pub region: RegionId,
    /// The sender.
    pub from: Reading,
    /// The one endpoint that may act on the rest.
    pub to: Option<Reading>,
    /// The receiver's feeds that the sender follows, and how far it has read each.
    pub follows: Vec<(RegionId, Time)>,
    /// From the sender's feeds. A call has them only if its receiver does not call.
    pub pages: Vec<(RegionId, Page)>,
}

impl Call for Trade {
    const KIND: u8 = 7;
    const PATH: &str = Exchange::PATH;
    type Reply = Self;
}

/// A [`Trade`] between twins, which a standby answers itself.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TwinTrade(pub Trade);

impl Call for TwinTrade {
    const KIND: u8 = 8;
    const PATH: &str = Exchange::PATH;
    type Reply = Trade;
}

/// An operator's order to forget what some clients had spent.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ResetCall {
    /// Up to when, as the endpoint has [just given it](crate::status::QuotaReport::mark).
    pub mark: Mark,
    /// The clients, each with its quota's id.
    pub tabs: Vec<(BudgetId, ClientId)>,
}

impl Call for ResetCall {
    const KIND: u8 = 9;
    const PATH: &str = "/v1/reset";
    /// Whether it was carried out. One that is old, or has been already, is not.
    type Reply = bool;
}
