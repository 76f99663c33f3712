//! One request's way through a worker, from its headers to its end.
//!
//! ```text
//! on_request ──► held ── on_release ──► forwarded ── on_response ──► done
//!     │           └─ refused, or gone       ▲   └─── on_end: it may be redirected
//!     └─ refused, or ───────────────────────┘
//! ```

use tidegate_protocol::config::RateLimitHeaders;
use tidegate_protocol::{ClientId, Time};

use super::Worker;
use crate::advance::Released;
use crate::request::{
    BudgetClaim, Charge, Decision, Http, Outcome, QuotaVerdict, Request, Ruling, reply,
};
use crate::store::SharedData;

/// A request that is held, or has been forwarded and has had no response.
#[derive(Debug)]
pub struct Stream {
    claim: Option<BudgetClaim>,
    outcome: Outcome,
    /// Whether an earlier leg of an internal redirect has left a note of its class.
    has_note: bool,
    /// It is boxed, since V8 leaves the VM to move a large value.
    client: Option<Box<Client>>,
}

/// The part of a stream that only a config with clients needs.
#[derive(Debug)]
struct Client {
    arrived: Time,
    /// Who its budget counts it against, and what its quotas have charged it. Both are taken once
    /// its budget has decided.
    id: Option<ClientId>,
    charges: Vec<Charge>,
    has_quotas: bool,
    /// What the response's rate-limit headers are to say.
    quota: Option<QuotaVerdict>,
}

impl Worker {
    /// Takes a request whose headers have come: its quotas first, and then its budget.
    #[inline(always)]
    pub fn on_request(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
        mut request: Request,
    ) -> Ruling {
        let mut ruling = Ruling::default();
        if !request.is_covered() {
            reply::to_no_budget(self.plugin.config(), http);
            return ruling;
        }
        let (id, now) = (http.id(), http.now());
        let has_note =
            self.redirects.are_expected(now) && self.redirects.apply_notes(&mut request, http);
        let (claim, mut client) = (request.claim, None);
        if request.client.is_some() || !request.quotas.is_empty() {
            (ruling, client) = self.charge_client(data, &request, now);
            reply::to_quotas(self.plugin.config(), &ruling, http);
            if ruling.refuses() {
                return ruling;
            }
        }
        if let Some(claim) = claim {
            ruling.outcome = self.claim(data, claim, id, now);
            reply::to_budget(self.plugin.config(), claim, ruling.outcome, http);
        } else {
            reply::to_no_budget(self.plugin.config(), http);
        }
        if let Some(client) = client.as_mut().filter(|_| ruling.outcome != Outcome::Held) {
            self.settle_client(data, client, claim, ruling.outcome.decision(), now);
        }
        if !ruling.refuses() {
            let outcome = ruling.outcome;
            let stream = Stream {
                claim,
                outcome,
                has_note,
                client,
            };
            self.streams.insert(id, stream);
        }
        if std::mem::take(&mut self.waiting.has_new_work) {
            self.schedule_tick(now);
        }
        ruling
    }

    /// Resumes or refuses a request that was held.
    pub fn on_release(&mut self, http: &mut impl Http, released: Released) {
        let (
            config,
            Released {
                id, claim, outcome, ..
            },
        ) = (self.plugin.config(), released);
        reply::log_wait(config, released.wait.unwrap_or_default(), http);
        reply::to_budget(config, claim, outcome, http);
        if outcome.decision() == Decision::Refused {
            self.streams.remove(&id);
        } else if let Some(stream) = self.streams.get_mut(&id) {
            stream.outcome = outcome;
            http.resume();
        }
    }

    /// Takes the headers of a request's response, from the origin or from Envoy.
    #[inline]
    pub fn on_response(&mut self, data: &mut impl SharedData, http: &mut impl Http) {
        if let Some(stream) = self.take_forwarded(data, http)
            && self.plugin.config().rate_limit_headers != RateLimitHeaders::None
        {
            let quota = stream.client.as_ref().and_then(|it| it.quota.as_ref());
            reply::add_limit_headers(self.plugin.config(), stream.outcome, quota, http);
        }
    }

    /// Takes the end of a request. One that was forwarded and had no response may be redirected.
    #[inline]
    pub fn on_end(&mut self, data: &mut impl SharedData, http: &mut impl Http) {
        let Some(stream) = self.take_forwarded(data, http) else {
            return;
        };
        if stream.client.is_some_and(|client| client.has_quotas) {
            self.redirects.note_quotas(http);
        }
        if let Some(claim) = stream.claim {
            (self.redirects).note_budget(claim.class, stream.outcome, stream.has_note, http);
        }
    }

    /// Settles a held request's client as soon as it has its verdict, which is before it is released.
    pub(super) fn settle_held(
        &mut self,
        data: &mut impl SharedData,
        released: Released,
        now: Time,
    ) {
        let Released {
            id, claim, outcome, ..
        } = released;
        let held = self
            .streams
            .get_mut(&id)
            .filter(|it| it.outcome == Outcome::Held);
        if let Some(mut client) = held.and_then(|stream| stream.client.take()) {
            self.settle_client(data, &mut client, Some(claim), outcome.decision(), now);
            self.streams
                .entry(id)
                .and_modify(|it| it.client = Some(client));
        }
    }

    /// Forgets a request, and gives it if it was forwarded. One that is still held has been reset,
    /// or answered by Envoy.
    #[inline(always)]
    fn take_forwarded(&mut self, data: &mut impl SharedData, http: &impl Http) -> Option<Stream> {
        let stream = self.streams.remove(&http.id())?;
        if stream.outcome != Outcome::Held {
            return Some(stream);
        }
        self.cancel(data, http, stream);
        None
    }

    #[cold]
    fn cancel(&mut self, data: &mut impl SharedData, http: &impl Http, stream: Stream) {
        let (config, id) = (self.plugin.config(), http.id());
        if let Some(BudgetClaim { budget, class, .. }) = stream.claim {
            for level in config.chain(config.first_level(budget)) {
                self.waiting.cancel(class, level, id);
            }
        }
        self.released.retain(|(released, _)| released.id != id);
        if let Some(client) = stream.client {
            self.quotas.refund(data, &client.charges, http.now());
        }
    }

    /// Charges a request to its quotas and, if they have room, ranks it for its budget.
    #[inline(never)]
    fn charge_client(
        &mut self,
        data: &mut impl SharedData,
        request: &Request,
        now: Time,
    ) -> (Ruling, Option<Box<Client>>) {
        let lag = self.plans.schedule().epoch_length() * 2;
        let (ruling, charges) = self.quotas.charge(data, &request.quotas, lag, now);
        if ruling.refuses() {
            self.quotas.refund(data, &charges, now);
            return (ruling, None);
        }
        if let (Some(claim), Some(client)) = (request.claim, request.client) {
            let level = self.plugin.config().first_level(claim.budget);
            let rank = self.heavy_hitters.rank(claim, client).unwrap_or_default();
            self.budgets.open(&self.plugin, level, now).classes[claim.class].set_rank(rank);
        }
        let client = Client {
            arrived: now,
            id: request.client,
            charges,
            has_quotas: !request.quotas.is_empty(),
            quota: ruling.quota,
        };
        (ruling, Some(client.into()))
    }

    /// Once its budget has decided: a request that is refused spends no quota.
    #[inline(never)]
    fn settle_client(
        &mut self,
        data: &mut impl SharedData,
        client: &mut Client,
        claim: Option<BudgetClaim>,
        decision: Decision,
        now: Time,
    ) {
        let charges = std::mem::take(&mut client.charges);
        if decision == Decision::Refused {
            self.quotas.refund(data, &charges, now);
        } else {
            self.quotas.confirm(&charges, client.arrived);
        }
        if let (Some(claim), Some(id)) = (claim, client.id.take()) {
            (self.heavy_hitters).count(claim, id, decision == Decision::Admitted, now);
        }
    }
}
