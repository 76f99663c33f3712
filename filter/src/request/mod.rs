//! From a request's facts to a verdict, and from the verdict to what is done. Nothing here gossips.

mod admission;
mod advice;
mod bucket;
mod budgets;
mod class;
mod client;
mod cors;
mod cost;
mod crowd;
mod facts;
mod metadata;
mod notes;
mod payment;
mod quota;
mod reception;
mod redirect;
mod refusal;
mod reply;
mod supply;
mod verdict;

use tidegate_protocol::Class;
use tidegate_protocol::config::Config;

pub use admission::Payment;
pub use bucket::{Bucket, Open, Rank, Wait};
pub use budgets::{Budgets, ROUND, Reading};
pub use client::ClientKey;
pub use crowd::Crowds;
pub use facts::{Facts, parse_address};
pub use notes::Notes;
pub use payment::Context;
pub use quota::{Charge, Claim, QuotaVerdict, Quotas, Table};
pub use reception::{ClientRequest, Reception};
pub use refusal::Refusal;
pub use reply::{Actions, Flow, pass_unclassed};
pub use supply::Supply;
pub use verdict::{Decision, Named, Offer, Tally, Verdict};

/// A request that has a budget.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Request {
    /// The budget's index in the config.
    pub budget: usize,
    /// How much it matters.
    pub class: Class,
    /// How many requests it counts as. `None` if it is exempt.
    pub cost: Option<u32>,
}

impl Request {
    /// One that costs 1.
    pub fn new(budget: usize, class: Class) -> Self {
        Self {
            budget,
            class,
            cost: Some(1),
        }
    }

    /// Applies the config's rules. `None` is a request that no budget covers.
    #[inline]
    pub fn read(config: &Config, facts: &impl Facts) -> Option<Self> {
        let budget = config.budget_for_request(|name| facts.header(name))?;
        Some(Self {
            budget,
            class: class::of(&config.class, facts),
            cost: cost::of(config, budget, facts),
        })
    }
}
