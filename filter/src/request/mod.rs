//! From a request's facts to a verdict, and from the verdict to a reply. Nothing here gossips.

mod admission;
mod bill;
mod bucket;
mod budgets;
mod cors;
mod cost;
mod heavy;
mod http;
mod limit_headers;
mod nested;
mod notes;
mod payment;
mod redirect;
pub mod reply;
mod supply;
mod verdict;

use tidegate_protocol::config::{Client, Config};
use tidegate_protocol::matching::{Facts, View};
use tidegate_protocol::{ClientHasher, ClientId};

pub use admission::Payment;
pub use bill::{Bill, Item, Sizes};
pub use bucket::{Bucket, Open, Rank, Wait};
pub use budgets::{Budgets, ROUND, Reading};
pub use heavy::HeavyHitters;
pub use http::{Answerer, BareHttp, Cause, Http, Reply};
pub use nested::Nested;
pub use notes::Notes;
pub use payment::Context;
pub use redirect::Redirects;
pub use supply::Supply;
pub use verdict::{
    BudgetClaim, Decision, Named, Outcome, Payer, QuotaClaim, QuotaVerdict, Ruling, Verdict,
};

/// What a request asks of a config's limits. The default is one that none of them covers.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Request {
    /// What it asks of its budget, if it has one.
    pub claim: Option<BudgetClaim>,
    /// Who that budget counts it against, if the config has a `client`.
    pub client: Option<ClientId>,
    /// What it asks of each of its quotas.
    pub quotas: Vec<QuotaClaim>,
    /// What else it is charged by, if the config [needs that](Config::needs_sizes).
    pub sizes: Option<Box<Sizes>>,
}

impl Request {
    /// Applies the config's rules for budgets, classes, costs, clients and quotas.
    #[inline]
    pub fn read(config: &Config, hasher: &ClientHasher, facts: &impl Facts) -> Self {
        let view = View::new(facts);
        let claim = |budget| BudgetClaim {
            budget,
            class: config.class.of(facts),
            cost: cost::of(config, budget, &view),
        };
        let mut request = Self {
            claim: config.budget_for_request(&view).map(claim),
            ..Self::default()
        };
        if config.needs_details {
            request.read_details(config, hasher, &view);
        }
        request
    }

    /// Whether any budget or quota covers it.
    pub fn is_covered(&self) -> bool {
        self.claim.is_some() || !self.quotas.is_empty()
    }

    #[inline(never)]
    fn read_details<'a>(
        &mut self,
        config: &'a Config,
        hasher: &ClientHasher,
        view: &View<'a, impl Facts>,
    ) {
        self.sizes = Sizes::read(config, self.claim, view);
        let mut quotas = config.quotas_for_request(view);
        let is_counted = self.claim.is_some_and(|claim| claim.cost.is_some());
        if !quotas.is_empty() && cors::is_exempt(config, view.facts) {
            quotas.clear();
        }
        if (self.claim).is_some_and(|it| !is_counted && cost::is_exempt(config, it.budget, view)) {
            quotas.retain(|&quota| !config.quotas()[quota].spares_exempt_paths());
        }

        // Rules in a row often name their clients alike, and a key takes long to hash.
        let mut last: Option<(&Client, ClientId)> = None;
        let mut identify = |client: &'a Client| {
            last.take_if(|(other, _)| *other != client);
            last.get_or_insert_with(|| (client, client.identify(view, hasher)))
                .1
        };
        self.client = config
            .client
            .as_ref()
            .filter(|_| is_counted)
            .map(&mut identify);
        let claim = |index: usize| {
            let quota = &config.quotas()[index];
            let limit = quota.limit_for(view).0?;
            let cost = cost::under(&quota.costs, view, || limit.allowance.burst)?;
            Some(QuotaClaim {
                quota: index,
                tab: hasher.tab(quota.id, identify(&quota.client)),
                limit,
                stated: cost,
                cost,
                is_shadow: quota.is_shadow,
            })
        };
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
