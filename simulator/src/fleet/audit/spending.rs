//! Holds a fleet to forgetting no spending that a living process knew of, and to counting none twice.
//!
//! It watches a few clients whose quotas are too slow to be earned back in a run. The one loss that it
//! excuses is a batch that was never answered, because its endpoint or its worker had gone.

use std::collections::BTreeMap;

use tidegate_filter::QuotaClaim;
use tidegate_gossip::Question;
use tidegate_protocol::quota::{Nanos, TabId};
use tidegate_protocol::wire::{Batch, Keyring, Receipt, TabsCall, is_call};
use tidegate_protocol::{ClientId, Time};

use crate::fleet::ids::{ProxyId, WorkerId};
use crate::fleet::network::CallId;
use crate::fleet::proxy::Proxy;
use crate::fleet::site::Site;

#[derive(Default)]
pub struct Spending {
    watched: BTreeMap<TabId, Watch>,
    /// The batches that have had no answer, by worker and serial number, each with its endpoint's nonce.
    open: BTreeMap<(WorkerId, u64), (u64, Batch)>,
    calls: BTreeMap<CallId, ((WorkerId, u64), Receipt)>,
    /// The batch in each worker's latest call. It has given up any other, and takes no late answer to that.
    carried: BTreeMap<WorkerId, Option<u64>>,
}

struct Watch {
    claim: QuotaClaim,
    client: ClientId,
    /// Where each request that was admitted went, and when it came.
    admitted: Vec<(ProxyId, Time)>,
    /// What each process knew in each epoch. Endpoints and proxies are numbered together.
    known: Vec<(ProxyId, Time, u64)>,
}

impl Spending {
    pub fn watch(&mut self, claim: QuotaClaim, client: ClientId) {
        let watch = Watch {
            claim,
            client,
            admitted: Vec::new(),
            known: Vec::new(),
        };
        self.watched.insert(claim.tab, watch);
    }

    pub fn admitted(&mut self, tab: TabId, proxy: ProxyId, came: Time) {
        (self.watched.entry(tab)).and_modify(|watch| watch.admitted.push((proxy, came)));
    }

    pub fn sent(&mut self, worker: WorkerId, id: CallId, body: &[u8], keyring: &Keyring) {
        if !self.watched.is_empty()
            && is_call::<TabsCall>(body)
            && let Ok((call, receipt)) = keyring.verify::<TabsCall>(body)
        {
            (self.carried).insert(worker, call.batch.as_ref().map(|batch| batch.serial));
            if let Some((to, batch)) = call.to.zip(call.batch) {
                self.calls.insert(id, ((worker, batch.serial), receipt));
                self.open.insert((worker, batch.serial), (to.nonce, batch));
            }
        }
    }

    pub fn answered(&mut self, id: CallId, reply: Option<&[u8]>, keyring: &Keyring) {
        if let Some(((batch, receipt), reply)) = self.calls.remove(&id).zip(reply)
            && let Ok(Some(reply)) = keyring.verify_reply::<TabsCall>(reply, receipt)
            && reply.answers.is_some()
            && self.carried[&batch.0] == Some(batch.1)
        {
            self.open.remove(&batch);
        }
    }

    pub fn sample(&mut self, sites: &mut [Site], now: Time) {
        for watch in self.watched.values_mut() {
            let known = watch.knowledge(sites, now);
            (watch.known).extend(
                known
                    .into_iter()
                    .map(|(process, spent)| (process, now, spent)),
            );
        }
    }

    /// For a fleet that has been healthy for some epochs, with no more requests from those clients.
    pub fn judge(&self, sites: &mut [Site], now: Time) -> Result<(), (QuotaClaim, String)> {
        for (&tab, watch) in &self.watched {
            let (known, excused) = (watch.knowledge(sites, now), self.excused(tab, sites));
            let earned =
                Nanos::from(now - Time::default()).count(watch.claim.limit.allowance.interval);
            let least = watch.least(&known).saturating_sub(excused + earned);
            let most = watch.admitted.len() as u64 + excused;
            for (&(region, number), spent) in &known {
                if sites[region].proxies.contains_key(&number) && !(least..=most).contains(spent) {
                    let what =
                        format!("a proxy has a client at {spent} requests, not {least} to {most}");
                    return Err((watch.claim, what));
                }
            }
        }
        Ok(())
    }

    /// The requests in batches that had cause to go unanswered.
    fn excused(&self, tab: TabId, sites: &[Site]) -> u64 {
        let has_cause = |((((region, number), root), _), _): &(WorkerId, u64), nonce: u64| {
            let site = &sites[*region];
            let is_running = site
                .proxies
                .get(number)
                .is_some_and(|it| it.roots.contains_key(root));
            !is_running || site.twins.is_some() || site.servers.values().all(|it| it.nonce != nonce)
        };
        let open = self
            .open
            .iter()
            .filter(|(id, (nonce, _))| has_cause(id, *nonce));
        let rows = open
            .flat_map(|(_, (_, batch))| &batch.rows)
            .filter(|row| row.tab == tab);
        rows.map(|row| row.count.unsigned_abs() + row.wanted.map_or(0, |it| u64::from(it.cost)))
            .sum()
    }
}

impl Watch {
    fn knowledge(&self, sites: &mut [Site], now: Time) -> BTreeMap<ProxyId, u64> {
        let question = Question {
            clients: vec![self.client],
            ..Question::default()
        };
        let mut known = BTreeMap::new();
        for (region, site) in sites.iter_mut().enumerate() {
            for (&number, server) in &site.servers {
                let report = server.endpoint.quota_report(site.clocks(now), &question);
                let clients = report.quotas.iter().flat_map(|quota| &quota.top);
                known.insert((region, number), clients.map(|it| it.spent).sum());
            }
            // A config with the wrong `gossip.cluster` speaks for its proxy until another has requests.
            let is_connected = |proxy: &Proxy| {
                let mut roots = proxy.roots.values();
                roots.all(|root| root.edition.finds_endpoint) || proxy.has_plan(now)
            };
            for (&number, proxy) in site.proxies.iter_mut().filter(|it| is_connected(it.1)) {
                known.insert((region, number), proxy.spent(self.claim.tab, now));
            }
        }
        known
    }

    /// The most that any of the `living` once knew, with all that they have admitted since.
    fn least(&self, living: &BTreeMap<ProxyId, u64>) -> u64 {
        let bound = |(then, known): (Time, u64)| {
            let before = self.admitted.iter().filter(|(_, came)| *came <= then);
            let since = (self.admitted.iter())
                .filter(|(proxy, came)| *came > then && living.contains_key(proxy));
            known.min(before.count() as u64) + since.count() as u64
        };
        let mut most = BTreeMap::from([(Time::default(), 0)]);
        for &(_, then, known) in self.known.iter().filter(|it| living.contains_key(&it.0)) {
            most.insert(then, known.max(most.get(&then).copied().unwrap_or(0)));
        }
        most.into_iter().map(bound).max().unwrap_or(0)
    }
}
