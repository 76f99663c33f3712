//! Asks for advances, which are made between epochs, and their answers.
//!
//! They share the paths of the other calls, so that an endpoint needs only two routes.

use serde::{Deserialize, Serialize};

use super::{Call, Exchange, ProxyCall, ProxyId, Spare};
use crate::tokens::Amount;
use crate::{BudgetId, Class, RegionId, Span, Time};

/// What is wanted for one class of one budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ask {
    /// Which budget.
    pub budget: BudgetId,
    /// Which class.
    pub class: Class,
    /// Whether the need is of those who are within their share, should the class be flooded: light
    /// clients, and quiet budgets within this one. Only they may use what is set aside for them.
    pub is_light: bool,
    /// What is lacking for the requests that are being held.
    pub need: Amount,
    /// Part of a request is of no use. So if the need cannot be met, what is given is to be this, which
    /// is lacking for the first request,
    pub least: Amount,
    /// and a multiple of this.
    pub step: Amount,
    /// Whether the first is too costly for its proxy's bucket, and may be paid for on credit.
    pub may_owe: bool,
    /// What is wanted beyond that, for the requests to come.
    pub wish: Amount,
}

impl Ask {
    /// The most that may be given for it.
    pub fn total(&self) -> Amount {
        Amount(self.need.0.saturating_add(self.wish.0))
    }
}

/// Tells an ask from every other, so that a replay gets nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Stamp {
    /// When it was sent, by the receiver's wall clock as the sender reckons it.
    pub sent: Time,
    /// Random for each worker or endpoint.
    pub sender: u64,
}

/// A worker's call to its endpoint.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProxyAsk {
    /// The worker's proxy.
    pub proxy: ProxyId,
    /// Which call this is.
    pub stamp: Stamp,
    /// The high class's come first.
    pub asks: Vec<Ask>,
}

impl Call for ProxyAsk {
    const KIND: u8 = 3;
    const PATH: &str = ProxyCall::PATH;
    type Reply = ProxyAdvances;
}

/// The answer to a [`ProxyAsk`].
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct ProxyAdvances {
    /// One for each ask, in order; or none, if the call could be a replay or the endpoint does not
    /// serve.
    pub advances: Vec<Advance>,
    /// How long to leave before asking again.
    pub pause: Span,
}

/// What a worker gets for one [`Ask`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Advance {
    /// It has left the savings already.
    pub amount: Amount,
    /// About how much more the fleet could find soon. There is no use in holding requests past that.
    pub outlook: Amount,
    /// The class is over its share and has spent the fleet's savings, so it is to be refused at once.
    pub is_spent: bool,
}

/// An endpoint's call to a peer.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PeerAsk {
    /// The sender's region.
    pub from: RegionId,
    /// The region that it means to reach.
    pub to: RegionId,
    /// Which call this is.
    pub stamp: Stamp,
    /// What it wants.
    pub asks: Vec<Ask>,
}

impl Call for PeerAsk {
    const KIND: u8 = 4;
    const PATH: &str = Exchange::PATH;
    /// For each ask, what is given and what is then left; or nothing, if the call could be a replay.
    type Reply = Vec<(Amount, Spare)>;
}
