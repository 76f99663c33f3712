//! From a request's facts to a verdict, and from the verdict to a reply. Nothing here gossips.

mod admission;
mod bucket;
mod budgets;
mod class;
mod client;
mod cors;
mod cost;
mod facts;
mod heavy;
mod http;
mod limit_headers;
mod metadata;
mod nested;
mod notes;
mod payment;
mod quota;
mod redirect;
pub mod reply;
mod supply;
mod verdict;

use tidegate_protocol::config::Config;
use tidegate_protocol::{ClientHasher, ClientId};

pub use admission::Payment;
pub use bucket::{Bucket, Open, Rank, Wait};
pub use budgets::{Budgets, ROUND, Reading};
pub use client::ClientKey;
use client::Identifier;
pub use facts::{Facts, parse_address};
pub use heavy::HeavyHitters;
pub use http::{BareHttp, Http, Reply};
pub use nested::Nested;
pub use notes::Notes;
pub use payment::Context;
pub use quota::{Charge, QuotaClaim, Quotas, Table};
pub use redirect::Redirects;
pub use supply::Supply;
pub use verdict::{BudgetClaim, Decision, Named, Outcome, QuotaVerdict, Ruling, Tally, Verdict};

/// What a request asks of a config's limits. The default is one that none of them covers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Request {
    /// What it asks of its budget, if it has one.
    pub claim: Option<BudgetClaim>,
    /// Who that budget counts it against, if the config has a `client`.
    pub client: Option<ClientId>,
    /// What it asks of each of its quotas.
    pub quotas: Vec<QuotaClaim>,
}

impl Request {
    /// Applies the config's rules for budgets, classes, costs, clients and quotas.
    #[inline]
    pub fn read(config: &Config, hasher: &ClientHasher, facts: &impl Facts) -> Self {
        let claim = |budget| BudgetClaim {
            budget,
            class: class::of(&config.class, facts),
            cost: cost::of(config, budget, facts),
        };
        let mut request = Self {
            claim: (config.budget_for_request(|name| facts.header(name))).map(claim),
            ..Self::default()
        };
        if config.tells_clients_apart() {
            request.read_client(config, hasher, facts);
        }
        request
    }

    /// Whether any budget or quota covers it.
    pub fn is_covered(&self) -> bool {
        self.claim.is_some() || !self.quotas.is_empty()
    }

    #[inline(never)]
    fn read_client(&mut self, config: &Config, hasher: &ClientHasher, facts: &impl Facts) {
        let mut quotas = config.quotas_for_request(|name| facts.header(name));
        if !quotas.is_empty() && cors::is_exempt(config, facts) {
            quotas.clear();
        }
        let is_exempt = self.claim.is_some_and(|claim| claim.cost.is_none());
        quotas.retain(|&quota| !(is_exempt && config.quotas()[quota].spares_exempt_paths()));

        let mut identifier = Identifier::new(facts, hasher);
        let client = (config.client.as_ref()).filter(|_| self.claim.is_some() && !is_exempt);
        self.client = client.map(|client| identifier.identify(client).id);
        let claim = |quota| QuotaClaim::read(config, quota, &mut identifier);
        self.quotas = quotas.into_iter().filter_map(claim).collect();
    }
}

impl From<BudgetClaim> for Request {
    fn from(claim: BudgetClaim) -> Self {
        let claim = Some(claim);
        Self {
            claim,
            ..Self::default()
        }
    }
}
