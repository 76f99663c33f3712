//! Plays the load balancer to each request, and Envoy to the worker that gets it.

use rand::Rng;
use tidegate_filter::{ClientRequest, Decision, Facts, Offer, Reception, Request, Verdict};
use tidegate_protocol::{ClientId, Span};

use super::edition::Edition;
use super::proxy::{self, Proxy, WorkerId};
use super::{CrowdId, Fleet, Violation};

/// Whose request it is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sender {
    /// The requests of one client keep to one worker of one proxy, as on a connection.
    pub client: Option<u64>,
    /// The tries that it has left, if it is from a [`Load`](super::Load).
    pub tries: Option<u8>,
    pub crowd: Option<CrowdId>,
}

impl Fleet {
    /// Sends one request to a region now, through the filter's rules for budget, class, cost and
    /// quotas. It gives what they made of it, or `None` if no budget has its domain.
    ///
    /// The requests of one `client` keep to one worker of one proxy, as on a connection.
    pub fn send(
        &mut self,
        region: usize,
        client: Option<u64>,
        facts: &impl Facts,
    ) -> Result<Option<Request>, Violation> {
        let Some(from) = self.read(facts) else {
            return Ok(None);
        };
        let request = from.request;
        self.submit_from(region, client, from)?;
        Ok(request)
    }

    /// Applies those rules, and sends nothing.
    pub fn read(&self, facts: &impl Facts) -> Option<ClientRequest> {
        ClientRequest::read(&self.config, &self.hasher, facts)
    }

    /// Sends a request that they have been applied to.
    pub fn submit_from(
        &mut self,
        region: usize,
        client: Option<u64>,
        from: ClientRequest,
    ) -> Result<(), Violation> {
        let sender = Sender {
            client,
            ..Sender::default()
        };
        self.receive(region, from, sender)
    }

    /// Sends one that has no quota.
    pub fn submit(
        &mut self,
        region: usize,
        client: Option<u64>,
        request: Request,
    ) -> Result<(), Violation> {
        self.submit_from(region, client, self.on_connection(request, client))
    }

    /// Puts a budget under the auditor, with those above it.
    pub(super) fn watch(&mut self, budget: usize) {
        (self.config.chain(budget)).for_each(|level| self.audit.watch(level, self.now));
    }

    /// For a request that has no quota, and whose budget is watched.
    pub(super) fn request(
        &mut self,
        region: usize,
        request: Request,
        sender: Sender,
    ) -> Result<(), Violation> {
        self.serve_request(region, self.on_connection(request, sender.client), sender)
    }

    pub(super) fn receive(
        &mut self,
        region: usize,
        from: ClientRequest,
        sender: Sender,
    ) -> Result<(), Violation> {
        from.request.inspect(|request| self.watch(request.budget));
        self.serve_request(region, from, sender)
    }

    /// A request with no facts is known by its connection.
    fn on_connection(&self, request: Request, connection: Option<u64>) -> ClientRequest {
        let mut from = ClientRequest::default();
        from.request = Some(request);
        from.client =
            (self.config.client()).map(|_| connection.map_or(ClientId::Nobody, ClientId::Key));
        from
    }

    /// A request to a region where no proxy has its budget is not counted.
    fn serve_request(
        &mut self,
        region: usize,
        mut from: ClientRequest,
        sender: Sender,
    ) -> Result<(), Violation> {
        let request = from.request;
        let budget = request.map(|request| request.budget);
        let Some((id, place)) = self.balance(region, budget, sender.client) else {
            return Ok(());
        };
        let (thread, data, origin) = proxy::find(&mut self.sites, id).expect("it is running");
        from.request
            .iter_mut()
            .for_each(|local| local.budget = place);
        thread.requests += 1;
        let (worker, number, now) = (&mut thread.worker, thread.requests, self.now + origin);
        let (offer, reception) = match from.request {
            Some(local) if !self.config.tells_clients_apart() => {
                (worker.offer(data, local, number, now), None)
            }
            _ => {
                let reception = worker.receive(data, &from, number, now);
                (reception.offer, Some(reception))
            }
        };
        if let (Offer::Held | Offer::WouldHold, Some(request)) = (offer, request) {
            thread.held.insert(number, (request, sender));
        }
        if thread.worker.needs_tick_sooner() {
            self.set_timer(id);
        }
        if let Some(reception) = reception {
            self.answer_claims(&from, reception, sender)?;
        }
        match request.zip(offer.verdict()) {
            Some((request, verdict)) => self.answer(id, (request, sender), verdict, Span::ZERO),
            None => Ok(()),
        }
    }

    /// The worker that gets a request, and where its config has the budget.
    fn balance(
        &mut self,
        region: usize,
        budget: Option<usize>,
        client: Option<u64>,
    ) -> Option<(WorkerId, usize)> {
        let (site, rng) = (&mut self.sites[region], &mut self.rng);
        let place = |edition: &Edition| budget.map_or(Some(0), |budget| edition.place(budget));
        let has_budget = |proxy: &Proxy| place(proxy.edition()).is_some();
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
            let has_budget = place(&root.edition).is_some();
            root.lingering > 0.0 && has_budget && rng.random_bool(root.lingering)
        });
        let root = lingering.map_or(proxy.current, |(&root, _)| root);
        if root == proxy.current && budget.is_some() {
            proxy.requested = self.now;
        }
        let index = match client {
            Some(client) => client as usize / proxies % self.blueprint.workers,
            None => rng.random_range(0..self.blueprint.workers),
        };
        let place = place(&proxy.roots[&root].edition)?;
        Some(((((region, number), root), index), place))
    }

    /// Counts what a request's quotas made of it. That is its answer, if it goes to no budget.
    fn answer_claims(
        &mut self,
        from: &ClientRequest,
        reception: Reception,
        sender: Sender,
    ) -> Result<(), Violation> {
        for claim in &from.claims {
            let mut told = [reception.quota, reception.shadow].into_iter().flatten();
            let is_over = told.any(|it| it.quota == claim.quota && it.is_over());
            let answers = self.quota_answers.entry(claim.quota).or_default();
            answers.note(!is_over, Span::ZERO);
        }
        if let (Offer::Exempt, Some(crowd)) = (reception.offer, sender.crowd) {
            (self.crowd(crowd).answers).note(reception.refusal().is_none(), Span::ZERO);
        }
        self.audit.claimed(&from.claims, reception, self.now)
    }

    /// Answers the next requests that a worker has released.
    pub(super) fn release(&mut self, id: WorkerId) -> Result<(), Violation> {
        let Some((thread, _, origin)) = proxy::find(&mut self.sites, id) else {
            return Ok(());
        };
        let released = thread.worker.take_released(self.now + origin);
        let is_stalled = thread.is_stalled;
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
        if let Some(crowd) = sender.crowd {
            self.crowd(crowd).answers.note(is_admitted, wait);
        }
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
