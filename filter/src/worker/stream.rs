//! One request's way through a worker, from its headers to its end.
//!
//! ```text
//! on_request ──► its quotas ───────► its budget ────────► forwarded ── on_response ──► done
//!                 └─ held, on_resume ─┘ └─ held, on_release ─┘ │          └─ its tokens, on_end ─┘
//!                                                              └─ on_end: it may be redirected
//! ```
//!
//! Either may refuse it, and it may be reset while it is held. A request with only a budget stays in
//! this file. One with a client, a quota or tokens goes by way of `details` and `settlement`.

use tidegate_protocol::Time;
use tidegate_protocol::config::RateLimitHeaders;

use super::Worker;
use super::state::Stream;
use crate::advance::Released;
use crate::request::{BudgetClaim, Decision, Http, Outcome, Request, Ruling, reply};
use crate::store::SharedData;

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
            details: None,
        };
        if request.client.is_some() || !request.quotas.is_empty() || request.sizes.is_some() {
            return self.charge_in_detail(data, http, stream, request, now);
        }
        Ruling {
            outcome: self.charge_budget(data, http, stream, now, now),
            ..Ruling::default()
        }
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
        let client = || self.streams.get(&id)?.client();
        reply::to_budget(config, claim, outcome, client, http);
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
        let Some(stream) = self.take_forwarded(data, http) else {
            return;
        };
        if self.plugin.config().rate_limit_headers != RateLimitHeaders::None {
            let details = stream.details.as_ref();
            let quota = details.and_then(|it| it.charges.ruling.quota.as_ref());
            reply::add_limit_headers(self.plugin.config(), stream.outcome, quota, http);
        }
        if (stream.details.as_ref()).is_some_and(|it| it.awaits_response(self.plugin.config())) {
            self.settle_by_headers(data, http, stream);
        }
    }

    /// Takes the end of a request. One that was forwarded and had no response may be redirected.
    #[inline]
    pub fn on_end(&mut self, data: &mut impl SharedData, http: &mut impl Http) {
        let Some(stream) = self.take_forwarded(data, http) else {
            return;
        };
        if let Some(details) = &stream.details {
            if let Some(meter) = &details.meter {
                self.settle_at_end(data, http, &stream);
                // A later leg has tokens of its own to settle, so it pays as a new request does.
                if let Some(claim) = stream.claim.filter(|_| !meter.has_response()) {
                    (self.redirects).note_budget(
                        claim.class,
                        Outcome::Uncounted,
                        stream.has_note,
                        http,
                    );
                }
                return;
            }
            if !details.charges.is_empty() {
                self.redirects.note_quotas(http);
            }
        }
        if let Some(claim) = stream.claim {
            (self.redirects).note_budget(claim.class, stream.outcome, stream.has_note, http);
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
            for stop in config.stops(budget) {
                self.waiting.cancel(class, stop.level, id);
            }
        }
        self.released.retain(|(released, _)| released.id != id);
        self.resumed.retain(|&other| other != id);
        if let Some(mut details) = stream.details {
            (self.quotas).refund(data, &mut details.charges, id, http.now());
        }
    }

    /// Has its budget decide on a request that came at `since`, or hold it.
    #[inline(always)]
    pub(super) fn charge_budget(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
        mut stream: Stream,
        since: Time,
        now: Time,
    ) -> Outcome {
        let (id, mut outcome) = (http.id(), Outcome::Uncounted);
        if let Some(claim) = stream.claim {
            let bill = stream.details.as_ref().map(|it| &it.bill);
            outcome = self.claim(data, (claim, bill), (id, since), now);
            reply::to_budget(
                self.plugin.config(),
                claim,
                outcome,
                || stream.client(),
                http,
            );
        } else {
            reply::to_no_budget(self.plugin.config(), http);
        }
        if let Some(details) = stream.details.as_mut().filter(|_| outcome != Outcome::Held) {
            self.note_outcome(data, details, (id, stream.claim), outcome, now);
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
}
