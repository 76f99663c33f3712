//! Plays the load balancer to each request, and Envoy to the worker that gets it.

use rand::Rng;
use tidegate_filter::{Decision, Facts, Offer, Request, Verdict};
use tidegate_protocol::Span;

use super::proxy::{self, Proxy, WorkerId};
use super::{Fleet, Violation};

/// Whose request it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sender {
    /// The requests of one client keep to one worker of one proxy, as on a connection.
    pub client: Option<u64>,
    /// The tries that it has left, if it is from a [`Load`](super::Load).
    pub tries: Option<u8>,
}

impl Fleet {
    /// Sends one request to a region now, through the filter's rules for budget, class and cost.
    /// It gives what they made of it, or `None` if no budget has its domain.
    ///
    /// The requests of one `client` keep to one worker of one proxy, as on a connection.
    pub fn send(
        &mut self,
        region: usize,
        client: Option<u64>,
        facts: &impl Facts,
    ) -> Result<Option<Request>, Violation> {
        let Some(request) = Request::read(&self.config, facts) else {
            return Ok(None);
        };
        self.submit(region, client, request)?;
        Ok(Some(request))
    }

    /// The same, for a request that those rules have been applied to.
    pub fn submit(
        &mut self,
        region: usize,
        client: Option<u64>,
        request: Request,
    ) -> Result<(), Violation> {
        self.watch(request.budget);
        let tries = None;
        self.request(region, request, Sender { client, tries })
    }

    /// Puts a budget under the auditor, with those above it.
    pub(super) fn watch(&mut self, budget: usize) {
        (self.config.chain(budget)).for_each(|level| self.audit.watch(level, self.now));
    }

    /// A request to a region where no proxy has its budget is not counted.
    pub(super) fn request(
        &mut self,
        region: usize,
        request: Request,
        sender: Sender,
    ) -> Result<(), Violation> {
        let Some((id, place)) = self.balance(region, request.budget, sender.client) else {
            return Ok(());
        };
        let (thread, data, origin) = proxy::find(&mut self.sites, id).expect("it is running");
        let mut local = request;
        local.budget = place;
        thread.requests += 1;
        let offer = (thread.worker).offer(data, local, thread.requests, self.now + origin);
        if matches!(offer, Offer::Held | Offer::WouldHold) {
            thread.held.insert(thread.requests, (request, sender));
        }
        if thread.worker.needs_tick_sooner() {
            self.set_timer(id);
        }
        match offer.verdict() {
            Some(verdict) => self.answer(id, (request, sender), verdict, Span::ZERO),
            None => Ok(()),
        }
    }

    /// The worker that gets a request, and where its config has the budget.
    fn balance(
        &mut self,
        region: usize,
        budget: usize,
        client: Option<u64>,
    ) -> Option<(WorkerId, usize)> {
        let (site, rng) = (&mut self.sites[region], &mut self.rng);
        let has_budget = |proxy: &Proxy| proxy.edition().place(budget).is_some();
        let holders = site.proxies.values().filter(|proxy| has_budget(proxy));
        let proxies = holders.count().max(1);
        let choice = match client {
            Some(client) => client as usize % proxies,
            None if rng.random_bool(site.favouritism) => 0,
            None => rng.random_range(0..proxies),
        };
        let mut holders = site.proxies.iter_mut().filter(|(_, p)| has_budget(p));
        let (&number, proxy) = holders.nth(choice)?;
        let lingering = proxy.roots.iter().find(|(_, root)| {
            let has_budget = root.edition.place(budget).is_some();
            root.lingering > 0.0 && has_budget && rng.random_bool(root.lingering)
        });
        let root = lingering.map_or(proxy.current, |(&root, _)| root);
        if root == proxy.current {
            proxy.requested = self.now;
        }
        let index = match client {
            Some(client) => client as usize / proxies % self.blueprint.workers,
            None => rng.random_range(0..self.blueprint.workers),
        };
        let place = proxy.roots[&root].edition.place(budget)?;
        Some(((((region, number), root), index), place))
    }

    /// Answers the requests that a worker has released.
    pub(super) fn release(&mut self, id: WorkerId) -> Result<(), Violation> {
        let Some((thread, ..)) = proxy::find(&mut self.sites, id) else {
            return Ok(());
        };
        let (released, is_stalled) = (thread.worker.take_released(), thread.is_stalled);
        let held = |id| (thread.held.remove(&id)).expect("only what is held is released");
        let held: Vec<_> = released.iter().map(|r| r.id).map(held).collect();
        for (released, held @ (request, _)) in released.into_iter().zip(held) {
            let wait = released.wait.unwrap_or_default();
            if !is_stalled {
                let (((region, number), root), _) = id;
                let edition = &self.sites[region].proxies[&number].roots[&root].edition;
                (self.audit).waited(request.budget, wait, edition.config.max_wait(), self.now)?;
            }
            self.answer(id, held, released.verdict, wait)?;
        }
        Ok(())
    }

    fn answer(
        &mut self,
        ((id @ (region, number), root), index): WorkerId,
        (request, sender): (Request, Sender),
        verdict: Verdict,
        wait: Span,
    ) -> Result<(), Violation> {
        let (Request { budget, class, .. }, cost) = (request, request.cost.unwrap_or(0));
        let is_admitted = verdict.decision == Decision::Admitted;
        (self.traffic).count((budget, region, class), cost, is_admitted);
        self.answers.entry(budget).or_default()[class].note(is_admitted, wait);
        if !is_admitted {
            if let Some(tries) = sender.tries {
                self.react_to_refusal((budget, region, class), tries);
            }
            return Ok(());
        }
        let proxy = &self.sites[region].proxies[&number];
        let root = &proxy.roots[&root];
        let burst = |place| (root.threads[index].worker).burst(place, self.now + proxy.origin);
        for (level, place) in root.edition.chain(budget) {
            self.audit.watch(level, self.now);
            if verdict.remaining == 0 && burst(place)[class] < cost.into() {
                let name = root.edition.config.budgets[place].id;
                self.audit.allow_thin((id, name), level, cost);
            }
            (0..cost).try_for_each(|_| self.audit.admit(id, level, self.now))?;
        }
        Ok(())
    }
}
