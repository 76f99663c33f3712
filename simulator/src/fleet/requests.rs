//! Plays the load balancer to each request, and Envoy to the worker that gets it.

use rand::Rng;
use tidegate_filter::{
    BareHttp, BudgetClaim, Decision, Http, Outcome, Released, Request, Ruling, Verdict,
};
use tidegate_protocol::config::Config;
use tidegate_protocol::matching::Facts;
use tidegate_protocol::{Class, ClientId, Span};

use super::edition::Edition;
use super::ids::{Sender, WorkerId};
use super::proxy::{Proxy, Sent};
use super::{Fleet, Response, Violation, site};

impl Fleet {
    /// Applies the filter's rules for budget, class, cost and quotas to a request's `facts`.
    pub fn read(&self, facts: &impl Facts) -> Request {
        Request::read(&self.config, &self.hasher, facts)
    }

    /// Sends one request to a region now. Those of one `client` keep to one worker of one proxy, as
    /// on a connection.
    pub fn send(
        &mut self,
        region: usize,
        client: Option<u64>,
        request: impl Into<Request>,
    ) -> Result<(), Violation> {
        self.send_for(region, client, request.into(), None)
    }

    /// The same, of a request that the origin would give that `response`.
    pub fn send_for(
        &mut self,
        region: usize,
        client: Option<u64>,
        request: Request,
        response: Option<Response>,
    ) -> Result<(), Violation> {
        let sender = Sender {
            client,
            response,
            ..Sender::default()
        };
        self.request(region, request, sender)
    }

    /// Puts a budget under the auditor, with those above it.
    pub(super) fn watch(&mut self, budget: usize) {
        (self.config.chain(budget)).for_each(|level| self.audit.watch(level, self.now));
    }

    /// A request to a region where no proxy has its budget is not counted.
    pub(super) fn request(
        &mut self,
        region: usize,
        mut request: Request,
        sender: Sender,
    ) -> Result<(), Violation> {
        let claim = request.claim;
        claim.inspect(|claim| self.watch(claim.budget));
        let Some((id, place)) = self.balance(region, claim.map(|it| it.budget), sender.client)
        else {
            return Ok(());
        };
        if let Some(local) = &mut request.claim {
            local.budget = place;
            // A request that names no client is known by its connection.
            let by_connection = sender.client.map_or(ClientId::Nobody, ClientId::Key);
            let is_ranked = self.config.client.is_some() && local.cost.is_some();
            request.client = request.client.or(is_ranked.then_some(by_connection));
        }
        let (thread, data, origin) = site::find(&mut self.sites, id).expect("it is running");
        if thread.worker.plugin().config().needs_sizes {
            let sizes = request.sizes.get_or_insert_default();
            sizes.body = (sender.response.and_then(|it| it.request_bytes)).or(sizes.body);
        }
        // An edit may have changed a quota's own rate.
        for claim in &mut request.quotas {
            let own = |config: &Config| config.quotas().get(claim.quota)?.limit;
            if own(&self.config) == Some(claim.limit) {
                claim.limit = own(thread.worker.plugin().config()).unwrap_or(claim.limit);
            }
        }
        let quotas = request.quotas.clone();
        thread.requests += 1;
        let mut http = BareHttp::new(thread.requests, self.now + origin);
        let ruling = thread.worker.on_request(data, &mut http, request);
        quotas
            .iter()
            .for_each(|it| self.audit.offered(it, self.now));
        let sent = Sent {
            claim,
            quotas,
            sender,
            at: self.now,
        };
        if ruling.is_pending {
            thread.pending.insert(thread.requests, sent);
            return self.carry_out_effects(id);
        }
        self.follow_ruling(id, http, &sent, ruling)
    }

    /// Goes on with the `request` that a worker has held for a quota.
    pub(super) fn resume(&mut self, id: WorkerId, request: u64) -> Result<(), Violation> {
        let (thread, data, origin) = site::find(&mut self.sites, id).expect("it is running");
        let sent = (thread.pending.remove(&request)).expect("only what is held is resumed");
        let mut http = BareHttp::new(request, self.now + origin);
        let ruling = (thread.worker.on_resume(data, &mut http)).expect("no client hangs up");
        if !thread.is_stalled {
            let max_wait = thread.worker.plugin().config().max_wait();
            self.audit
                .waited(0, self.now - sent.at, max_wait, self.now)?;
        }
        self.follow_ruling(id, http, &sent, ruling)
    }

    fn follow_ruling(
        &mut self,
        id: WorkerId,
        http: BareHttp,
        sent: &Sent,
        ruling: Ruling,
    ) -> Result<(), Violation> {
        let (thread, ..) = site::find(&mut self.sites, id).expect("it is running");
        let costs = thread.worker.costs(http.id());
        if let (Outcome::Held | Outcome::WouldHold, Some(claim)) = (ruling.outcome, sent.claim) {
            thread.held.insert(http.id(), (claim, sent.sender));
        }
        let decided = sent.claim.zip(ruling.outcome.verdict());
        if ruling.forwards() {
            let paid = decided.filter(|(_, verdict)| verdict.decision == Decision::Admitted);
            let class = sent.claim.map_or(Class::BestEffort, |claim| claim.class);
            let response = self.reach_origin(sent.sender.response, class, self.now - sent.at);
            self.forward(id, http.id(), paid.map(|it| it.0), response);
        }
        self.carry_out_effects(id)?;
        self.audit.replied(ruling.refuses(), http, self.now)?;
        self.answer_quotas(id, sent, ruling)?;
        decided.map_or(Ok(()), |(claim, verdict)| {
            self.answer(
                id,
                (claim, sent.sender),
                (verdict, &costs),
                self.now - sent.at,
            )
        })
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
    fn answer_quotas(
        &mut self,
        id: WorkerId,
        sent: &Sent,
        ruling: Ruling,
    ) -> Result<(), Violation> {
        let wait = self.now - sent.at;
        for claim in &sent.quotas {
            let mut told = [ruling.quota, ruling.shadow].into_iter().flatten();
            let is_over = told.any(|it| it.quota == claim.quota && it.is_over());
            self.audit.claimed(claim, is_over, self.now)?;
            (self.quota_answers.entry(claim.quota).or_default()).note(!is_over, wait);
            if !ruling.refuses() {
                self.spending.admitted(claim.tab, id.0.0, sent.at);
            }
        }
        if let (Outcome::Uncounted, Some(crowd)) = (ruling.outcome, sent.sender.crowd) {
            let present = self.crowd(crowd);
            present.answers.note(!ruling.refuses(), wait);
            present.last_told = ruling.quota.map(|quota| quota.verdict);
        }
        Ok(())
    }

    /// Answers a request that was held, or counts one that would have been but for shadow mode.
    pub(super) fn release(&mut self, id: WorkerId, released: Released) -> Result<(), Violation> {
        let (thread, _, origin) = site::find(&mut self.sites, id).expect("it is running");
        let held = (thread.held.remove(&released.id)).expect("only what is held is released");
        let verdict = (released.outcome.verdict()).expect("it has been decided");
        let costs = thread.worker.costs(released.id);
        if let Some(wait) = released.wait {
            let mut http = BareHttp::new(released.id, self.now + origin);
            thread.worker.on_release(&mut http, released);
            (self.audit).replied(verdict.decision == Decision::Refused, http, self.now)?;
            if !thread.is_stalled {
                let max_wait = thread.worker.plugin().config().max_wait();
                self.audit.waited(held.0.budget, wait, max_wait, self.now)?;
            }
            if !http.is_refused {
                let paid = (verdict.decision == Decision::Admitted).then_some(held.0);
                let response = self.reach_origin(held.1.response, held.0.class, wait);
                self.forward(id, released.id, paid, response);
            }
        }
        self.answer(
            id,
            held,
            (verdict, &costs),
            released.wait.unwrap_or_default(),
        )
    }

    /// `costs` are by their places in the worker's config, where they are not the claim's.
    fn answer(
        &mut self,
        ((id @ (region, number), root), index): WorkerId,
        (claim, sender): (BudgetClaim, Sender),
        (verdict, costs): (Verdict, &[(usize, u32)]),
        wait: Span,
    ) -> Result<(), Violation> {
        let (BudgetClaim { budget, class, .. }, cost) = (claim, claim.cost.unwrap_or(0));
        let is_admitted = verdict.decision == Decision::Admitted;
        (self.traffic).count((budget, region, class), cost, is_admitted);
        self.answers.entry(budget).or_default()[class].note(is_admitted, wait);
        if let Some(crowd) = sender.crowd {
            self.crowd(crowd).answers.note(is_admitted, wait);
        }
        if let Some(response) = sender.response {
            self.count_tokens(budget, response, is_admitted);
        }
        if !is_admitted {
            if let Some(tries) = sender.tries {
                self.react_to_refusal((budget, region, class), tries);
            }
            return Ok(());
        }
        let proxy = &self.sites[region].proxies[&number];
        let root = &proxy.roots[&root];
        let (worker, now) = (&root.threads[index].worker, self.now + proxy.origin);
        for (level, place) in root.edition.chain(budget) {
            self.audit.watch(level, self.now);
            let cost = costs
                .iter()
                .find(|it| it.0 == place)
                .map_or(cost, |it| it.1);
            if verdict.remaining < verdict.cost.into()
                && worker.burst(place, now)[class] < cost.into()
            {
                let terms = &root.edition.config.budgets[place];
                let is_advanced =
                    (2..=terms.burst).contains(&cost.into()) && worker.saves(place, now);
                let lender = (region, (!is_advanced).then_some(number));
                self.audit.allow_thin((lender, terms.id), level, cost);
            }
            self.audit.admit((id, class), level, cost, self.now)?;
        }
        Ok(())
    }
}
