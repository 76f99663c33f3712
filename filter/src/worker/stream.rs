//! One request's way through a worker, from its headers to its end.
//!
//! ```text
//! on_request ──► its quotas ───────► its budget ────────► forwarded ── on_response ──► done
//!                 └─ held, on_resume ─┘ └─ held, on_release ─┘ └─ on_end: it may be redirected
//! ```
//!
//! Either may refuse it, and it may be reset while it is held.

use tidegate_protocol::config::RateLimitHeaders;
use tidegate_protocol::{ClientId, Time};

use super::Worker;
use crate::advance::Released;
use crate::quota::{Charges, Terms};
use crate::request::{BudgetClaim, Decision, Http, Outcome, Request, Ruling, reply};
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
    /// Who its budget counts it against. It is taken once that has decided.
    id: Option<ClientId>,
    charges: Charges,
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
        if !request.is_covered() {
            reply::to_no_budget(self.plugin.config(), http);
            return Ruling::default();
        }
        let now = http.now();
        let has_note =
            self.redirects.are_expected(now) && self.redirects.apply_notes(&mut request, http);
        let stream = Stream {
            claim: request.claim,
            outcome: Outcome::Held,
            has_note,
            client: None,
        };
        if request.client.is_some() || !request.quotas.is_empty() {
            return self.charge_client(data, http, stream, request, now);
        }
        Ruling {
            outcome: self.charge_budget(data, http, stream, now, now),
            ..Ruling::default()
        }
    }

    /// Goes on with a request that was held for a quota. `None` if it has gone.
    pub fn on_resume(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
    ) -> Option<Ruling> {
        let (mut stream, now) = (self.streams.remove(&http.id())?, http.now());
        let client = stream.client.take()?;
        let wait = now - client.arrived;
        let ruling = self.pass_quotas(data, http, stream, client, now);
        if ruling.outcome != Outcome::Held {
            reply::log_wait(self.plugin.config(), wait, http);
        }
        if ruling.forwards() {
            http.resume();
        }
        Some(ruling)
    }

    /// Resumes or refuses a request that was held for its budget.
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
            let quota = stream
                .client
                .as_ref()
                .and_then(|it| it.charges.ruling.quota.as_ref());
            reply::add_limit_headers(self.plugin.config(), stream.outcome, quota, http);
        }
    }

    /// Takes the end of a request. One that was forwarded and had no response may be redirected.
    #[inline]
    pub fn on_end(&mut self, data: &mut impl SharedData, http: &mut impl Http) {
        let Some(stream) = self.take_forwarded(data, http) else {
            return;
        };
        if stream
            .client
            .is_some_and(|client| !client.charges.is_empty())
        {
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
            self.settle_client(
                data,
                &mut client,
                (id, Some(claim)),
                outcome.decision(),
                now,
            );
            self.streams
                .entry(id)
                .and_modify(|it| it.client = Some(client));
        }
    }

    /// Takes what has come of the requests that are held for a quota, and charges them to their others.
    pub(super) fn charge_decided(&mut self, data: &mut impl SharedData, now: Time) {
        for (id, charged) in self.quotas.take_decided() {
            let Some(mut client) = self.streams.get_mut(&id).and_then(|it| it.client.take()) else {
                continue;
            };
            self.quotas.note(&mut client.charges, charged, now);
            if self.charge_quotas(data, id, &mut client, now) {
                self.resumed.push_back(id);
            }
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
        self.resumed.retain(|&other| other != id);
        if let Some(mut client) = stream.client {
            (self.quotas).refund(data, &mut client.charges, id, http.now());
        }
    }

    /// Begins on a request that has a client or a quota.
    #[inline(never)]
    fn charge_client(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
        mut stream: Stream,
        request: Request,
        now: Time,
    ) -> Ruling {
        let mut client = Box::new(Client {
            arrived: now,
            id: request.client,
            charges: Charges::new(request.quotas),
        });
        if self.charge_quotas(data, http.id(), &mut client, now) {
            return self.pass_quotas(data, http, stream, client, now);
        }
        stream.client = Some(client);
        self.streams.insert(http.id(), stream);
        self.schedule_tick(now);
        Ruling {
            is_pending: true,
            ..Ruling::default()
        }
    }

    /// Whether all of its quotas have decided on the request with that `id`.
    fn charge_quotas(
        &mut self,
        data: &mut impl SharedData,
        id: u64,
        client: &mut Client,
        now: Time,
    ) -> bool {
        let terms = Terms {
            id,
            since: client.arrived,
            until: client.arrived + self.plugin.config().max_wait(),
            epoch: self.epoch(),
            now,
        };
        self.quotas.charge(data, &mut client.charges, terms)
    }

    /// Once they have: refuses the request, or ranks it and takes it to its budget.
    #[inline(never)]
    fn pass_quotas(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
        mut stream: Stream,
        mut client: Box<Client>,
        now: Time,
    ) -> Ruling {
        let (mut ruling, since) = (client.charges.ruling, client.arrived);
        reply::to_quotas(self.plugin.config(), &ruling, http);
        if ruling.refuses() {
            (self.quotas).refund(data, &mut client.charges, http.id(), now);
            return ruling;
        }
        if let (Some(claim), Some(client)) = (stream.claim, client.id) {
            let level = self.plugin.config().first_level(claim.budget);
            let rank = self.heavy_hitters.rank(claim, client).unwrap_or_default();
            self.budgets.open(&self.plugin, level, now).classes[claim.class].set_rank(rank);
        }
        stream.client = Some(client);
        ruling.outcome = self.charge_budget(data, http, stream, since, now);
        ruling
    }

    /// Has its budget decide on a request that came at `since`, or hold it.
    #[inline(always)]
    fn charge_budget(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
        mut stream: Stream,
        since: Time,
        now: Time,
    ) -> Outcome {
        let (id, mut outcome) = (http.id(), Outcome::Uncounted);
        if let Some(claim) = stream.claim {
            outcome = self.claim(data, claim, (id, since), now);
            reply::to_budget(self.plugin.config(), claim, outcome, http);
        } else {
            reply::to_no_budget(self.plugin.config(), http);
        }
        if let Some(client) = stream.client.as_mut().filter(|_| outcome != Outcome::Held) {
            self.settle_client(data, client, (id, stream.claim), outcome.decision(), now);
        }
        if outcome.decision() != Decision::Refused {
            stream.outcome = outcome;
            self.streams.insert(id, stream);
        }
        if std::mem::take(&mut self.waiting.has_new_work) {
            self.schedule_tick(now);
        }
        outcome
    }

    /// Once its budget has decided: a request that is refused spends no quota.
    #[inline(never)]
    fn settle_client(
        &mut self,
        data: &mut impl SharedData,
        client: &mut Client,
        (id, claim): (u64, Option<BudgetClaim>),
        decision: Decision,
        now: Time,
    ) {
        if decision == Decision::Refused {
            self.quotas.refund(data, &mut client.charges, id, now);
        } else {
            self.quotas.confirm(&mut client.charges);
        }
        if let (Some(claim), Some(id)) = (claim, client.id.take()) {
            (self.heavy_hitters).count(claim, id, decision == Decision::Admitted, now);
        }
    }
}
