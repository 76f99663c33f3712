//! Plays the load balancer to each request, and Envoy to the worker that gets it.

use rand::Rng;
use tidegate_filter::{Decision, Facts, Offer, Request, Verdict};
use tidegate_protocol::Span;

use super::site::WorkerId;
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
        self.audit.watch(request.budget);
        self.request(
            region,
            request,
            Sender {
                client,
                tries: None,
            },
        )?;
        Ok(Some(request))
    }

    /// A request to a region without a proxy is not counted.
    pub(super) fn request(
        &mut self,
        region: usize,
        request: Request,
        sender: Sender,
    ) -> Result<(), Violation> {
        let site = &mut self.sites[region];
        let proxies = site.proxies.len().max(1);
        let choice = match sender.client {
            Some(client) => client as usize % proxies,
            None if self.rng.random_bool(site.favouritism) => 0,
            None => self.rng.random_range(0..proxies),
        };
        let Some((&number, proxy)) = site.proxies.iter_mut().nth(choice) else {
            return Ok(());
        };
        let index = match sender.client {
            Some(client) => client as usize / proxies % proxy.threads.len(),
            None => self.rng.random_range(0..proxy.threads.len()),
        };
        let (id, thread) = (((region, number), index), &mut proxy.threads[index]);
        thread.requests += 1;
        let now = self.now + proxy.origin;
        let offer = (thread.worker).offer(&mut proxy.data, request, thread.requests, now);
        if matches!(offer, Offer::Held | Offer::WouldHold) {
            thread.held.insert(thread.requests, sender);
        }
        if thread.worker.needs_tick_sooner() {
            self.set_timer(id);
        }
        match offer {
            Offer::Decided(verdict) => self.answer(id, (request, sender), verdict, Span::ZERO),
            _ => Ok(()),
        }
    }

    /// Answers the requests that a worker has released.
    pub(super) fn release(
        &mut self,
        id @ ((region, number), index): WorkerId,
    ) -> Result<(), Violation> {
        let Some(proxy) = self.sites[region].proxies.get_mut(&number) else {
            return Ok(());
        };
        let (thread, max_wait) = (&mut proxy.threads[index], proxy.plugin.config().max_wait());
        let (released, is_stalled) = (thread.worker.take_released(), thread.is_stalled);
        let sender = |id| {
            thread
                .held
                .remove(&id)
                .expect("only what is held is released")
        };
        let senders: Vec<Sender> = released.iter().map(|r| r.id).map(sender).collect();
        for (released, sender) in released.into_iter().zip(senders) {
            let (request, wait) = (released.request, released.wait.unwrap_or_default());
            if !is_stalled {
                self.audit
                    .waited(request.budget, wait, max_wait, self.now)?;
            }
            self.answer(id, (request, sender), released.verdict, wait)?;
        }
        Ok(())
    }

    fn answer(
        &mut self,
        (id @ (region, number), index): WorkerId,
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
        let burst = || {
            proxy.threads[index]
                .worker
                .burst(budget, self.now + proxy.origin)
        };
        if verdict.remaining == 0 && burst()[class] < cost.into() {
            self.audit.allow_thin(id, budget, cost);
        }
        (0..cost).try_for_each(|_| self.audit.admit(id, budget, self.now))
    }
}
