//! Plays the load balancer to each request, and Envoy to the worker that gets it.

use rand::Rng;
use tidegate_filter::{Decision, Facts, Request};
use tidegate_protocol::Span;

use super::{Fleet, Violation};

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
        self.audit.watch(request.budget);
        self.request(region, client, request)?;
        Ok(Some(request))
    }

    /// Whether a request was within the limit; `None` if it is exempt or no proxy can take it.
    pub(super) fn request(
        &mut self,
        region: usize,
        client: Option<u64>,
        request: Request,
    ) -> Result<Option<bool>, Violation> {
        let Request { budget, class, .. } = request;
        let site = &mut self.sites[region];
        let proxies = site.proxies.len().max(1);
        let choice = match client {
            Some(client) => client as usize % proxies,
            None if self.rng.random_bool(site.favouritism) => 0,
            None => self.rng.random_range(0..proxies),
        };
        let chosen = site.proxies.iter_mut().nth(choice);
        let (Some((&number, proxy)), Some(cost)) = (chosen, request.cost) else {
            return Ok(None);
        };
        let index = match client {
            Some(client) => client as usize / proxies % proxy.threads.len(),
            None => self.rng.random_range(0..proxy.threads.len()),
        };
        let (worker, now) = (&mut proxy.threads[index].worker, self.now + proxy.origin);
        let verdict = worker.admit(&mut proxy.data, budget, class, cost, now);
        let is_admitted = verdict.decision == Decision::Admitted;
        (self.traffic).count((budget, region, class), cost, is_admitted);
        self.answers.entry(budget).or_default()[class].note(is_admitted, Span::ZERO);
        if is_admitted {
            if verdict.remaining == 0 && worker.burst(budget, now)[class] < cost.into() {
                self.audit.allow_thin((region, number), budget, cost);
            }
            for _ in 0..cost {
                self.audit.admit((region, number), budget, self.now)?;
            }
        }
        Ok(Some(is_admitted))
    }
}
