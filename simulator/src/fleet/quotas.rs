//! What an operator does with a quota's clients, and what the auditor is asked of them.

use tidegate_gossip::Question;
use tidegate_protocol::quota::Mark;
use tidegate_protocol::wire::ResetCall;
use tidegate_protocol::{BudgetId, ClientId};

use super::{Crowd, Fleet, Violation};

/// In this many, a healthy fleet has told every process everything.
const SETTLING_EPOCHS: u64 = 6;

impl Fleet {
    /// For each client of a `crowd`, the least that any proxy of a region takes it to have spent of its
    /// first quota.
    pub fn spent(&mut self, crowd: &Crowd, region: usize) -> Vec<u64> {
        let spent = |client| {
            let (tab, now) = (self.request_of(crowd, client).quotas[0].tab, self.now);
            let proxies = self.sites[region].proxies.values_mut();
            proxies.map(|it| it.spent(tab, now)).min().unwrap_or(0)
        };
        crowd.clients.clone().map(spent).collect()
    }

    /// The order by which an operator would reset a `client` now, from a region.
    ///
    /// # Panics
    ///
    /// If the region has no endpoint.
    pub fn prepare_reset(&self, region: usize, client: ClientId) -> ResetCall {
        let site = &self.sites[region];
        let server = site.servers.values().next().expect("it has an endpoint");
        let question = Question {
            clients: vec![client],
            ..Question::default()
        };
        let report = (server.endpoint).quota_report(site.clocks(self.now), &question);
        let tabs = report
            .quotas
            .iter()
            .map(|it| (BudgetId::of(&it.name), client));
        ResetCall {
            mark: Mark(report.mark),
            tabs: tabs.collect(),
        }
    }

    /// Gives that order to a region's oldest endpoint, and tells whether it was carried out.
    pub fn reset(&mut self, region: usize, call: &ResetCall) -> bool {
        let (now, (body, receipt)) = (self.sites[region].clocks(self.now), self.keyring.sign(call));
        let server = self.sites[region].servers.values_mut().next();
        let reply = server.and_then(|it| it.endpoint.handle_reset(now, &body).ok());
        reply.is_some_and(|it| self.keyring.verify_reply::<ResetCall>(&it, receipt) == Ok(true))
    }

    /// Has the auditor follow what a crowd's clients spend of their first quota, which must be slow.
    pub fn watch_spending(&mut self, crowd: &Crowd) {
        for client in crowd.clients.clone() {
            let claim = self.request_of(crowd, client).quotas[0];
            self.spending.watch(claim, crowd.address(client).into());
        }
    }

    /// Stops every crowd of a healthy fleet, and holds each proxy to knowing what the watched clients
    /// have spent.
    pub fn prove_spending(&mut self) -> Result<(), Violation> {
        self.crowds.iter_mut().for_each(|it| it.crowd.rpm = 0.0);
        self.run(self.blueprint.epoch * SETTLING_EPOCHS)?;
        let outcome = self.spending.judge(&mut self.sites, self.now);
        outcome.map_err(|(claim, what)| self.audit.quota_violation(&claim, self.now, &what))
    }
}
