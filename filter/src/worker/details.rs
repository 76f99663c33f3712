//! The way to its verdict of a request that has a client, a quota, or more than one cost.

use tidegate_protocol::config::Stop;
use tidegate_protocol::{Time, Unit};

use super::Worker;
use super::state::{Details, Stream};
use super::timer::Timer;
use crate::advance::Released;
use crate::quota::{Charges, Terms};
use crate::request::{
    Bill, BudgetClaim, Decision, Http, Item, Outcome, Payer, Request, Ruling, Sizes, reply,
};
use crate::store::SharedData;
use crate::usage::Meter;

impl Worker {
    /// Goes on with a request that was held for a quota. `None` if it has gone.
    pub fn on_resume(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
    ) -> Option<Ruling> {
        let (mut stream, now) = (self.streams.remove(&http.id())?, http.now());
        let details = stream.details.take()?;
        let wait = now - details.arrived;
        let ruling = self.pass_quotas(data, http, stream, details, now);
        if ruling.outcome != Outcome::Held {
            reply::log_wait(self.plugin.config(), wait, http);
        }
        if ruling.forwards() {
            http.resume();
        }
        Some(ruling)
    }

    /// Begins on such a request.
    #[inline(never)]
    pub(super) fn charge_in_detail(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
        mut stream: Stream,
        request: Request,
        now: Time,
    ) -> Ruling {
        let mut details = self.details(http, request, now);
        if let Some(BudgetClaim {
            cost: Some(cost), ..
        }) = &mut stream.claim
        {
            *cost = details.bill[0].cost;
        }
        if self.charge_quotas(data, http.id(), &mut details, now) {
            return self.pass_quotas(data, http, stream, details, now);
        }
        stream.details = Some(details);
        self.streams.insert(http.id(), stream);
        self.schedule_tick(now);
        Ruling {
            is_pending: true,
            ..Ruling::default()
        }
    }

    /// Takes a held request's verdict as soon as there is one, which is before it is released.
    pub(super) fn note_released(
        &mut self,
        data: &mut impl SharedData,
        released: Released,
        now: Time,
    ) {
        let Released {
            id, claim, outcome, ..
        } = released;
        let Some(stream) = self.streams.get_mut(&id) else {
            return;
        };
        if stream.outcome == Outcome::WouldHold {
            stream.outcome = outcome;
        } else if let Some(mut details) = stream.details.take() {
            self.note_outcome(data, &mut details, (id, Some(claim)), outcome, now);
            (self.streams.entry(id)).and_modify(|it| it.details = Some(details));
        }
    }

    /// Takes what has come of the requests that are held for a quota, and charges them to their others.
    pub(super) fn charge_decided(&mut self, data: &mut impl SharedData, now: Time) {
        for (id, charged) in self.quotas.take_decided() {
            let Some(mut details) = self.streams.get_mut(&id).and_then(|it| it.details.take())
            else {
                continue;
            };
            self.quotas.note(&mut details.charges, charged, now);
            if self.charge_quotas(data, id, &mut details, now) {
                self.resumed.push_back(id);
            }
            self.streams
                .entry(id)
                .and_modify(|it| it.details = Some(details));
        }
    }

    /// Once its budget has decided: a request that is refused spends no quota.
    #[inline(never)]
    pub(super) fn note_outcome(
        &mut self,
        data: &mut impl SharedData,
        details: &mut Details,
        (id, claim): (u64, Option<BudgetClaim>),
        outcome: Outcome,
        now: Time,
    ) {
        if outcome.decision() == Decision::Refused {
            self.quotas.refund(data, &mut details.charges, id, now);
        } else {
            self.quotas.confirm(&mut details.charges);
            if let Some(timer) = &mut details.timer {
                timer.since = Some(now);
            }
        }
        let Some((claim, client)) = claim.zip(details.client) else {
            return;
        };
        let config = self.plugin.config();
        let short = match outcome {
            Outcome::Decided(verdict, named) if verdict.decision != Decision::Admitted => {
                (config.stops(claim.budget)).find(|stop| stop.level == named.logged)
            }
            _ => None,
        };
        for stop in config.bases(claim.budget) {
            if short.is_none_or(|short| stop.tree <= short.tree) {
                let claim = ranked(claim, stop, &details.bill);
                let is_within = short.is_none_or(|short| stop.tree < short.tree);
                self.heavy_hitters.count(claim, client, is_within, now);
            }
        }
    }

    /// Works out what a request is to pay.
    fn details(&mut self, http: &mut impl Http, request: Request, now: Time) -> Box<Details> {
        let cost = request.claim.and_then(|claim| claim.cost);
        let mut details = Box::new(Details {
            arrived: now,
            client: request.client,
            charges: Charges::new(request.quotas),
            bill: [Item::of(cost.unwrap_or(1)); _],
            meter: None,
            timer: None,
        });
        if let Some(sizes) = &request.sizes {
            self.apply_sizes(http, &mut details, request.claim, sizes);
        }
        details
    }

    /// Does that for a request that has `sizes`, which in tokens takes an estimate.
    #[inline(never)]
    fn apply_sizes(
        &mut self,
        http: &mut impl Http,
        details: &mut Details,
        claim: Option<BudgetClaim>,
        sizes: &Sizes,
    ) {
        let (config, claims) = (self.plugin.config(), &mut details.charges.claims);
        let claim = claim.and_then(|it| Some((it.budget, it.class, it.cost?)));
        let is_tokens = |level| config.level(level).unit == Unit::Tokens;
        let budget = claim.filter(|&(budget, ..)| config.chain(budget).any(is_tokens));
        let quotas = claims.iter().map(|it| it.quota);
        let mut quotas = quotas.filter(|&it| config.quotas()[it].unit == Unit::Tokens);
        let payer = budget.map(|(budget, class, _)| Payer::Budget(budget, class));
        let payer = payer.or_else(|| quotas.next().map(Payer::Quota));
        let estimate = payer.map(|payer| self.estimator.estimate(payer, sizes.body));
        let tokens = estimate.map_or(1, |estimate| estimate.total());
        if let Some((budget, _, cost)) = claim {
            details.bill = sizes.bill(config, budget, cost, tokens);
            let follows = config
                .chain(budget)
                .any(|it| config.level(it).follow.is_some());
            details.timer = follows.then(|| Timer::new(http, details.client, sizes.body).into());
        }
        for claim in claims {
            let (quota, burst) = (&config.quotas()[claim.quota], claim.limit.allowance.burst);
            claim.cost = Item::new(quota.unit, claim.stated, tokens, burst).cost;
        }
        let start = |(estimate, usage)| Box::new(Meter::new(estimate, usage, http));
        details.meter = estimate.zip(config.usage.as_ref()).map(start);
    }

    /// Whether all of its quotas have decided on the request with that `id`.
    fn charge_quotas(
        &mut self,
        data: &mut impl SharedData,
        id: u64,
        details: &mut Details,
        now: Time,
    ) -> bool {
        let terms = Terms {
            id,
            since: details.arrived,
            until: details.arrived + self.plugin.config().max_wait(),
            epoch: self.epoch(),
            now,
        };
        self.quotas.charge(data, &mut details.charges, terms)
    }

    /// Once they have: refuses the request, or ranks it and takes it to its budget.
    #[inline(never)]
    fn pass_quotas(
        &mut self,
        data: &mut impl SharedData,
        http: &mut impl Http,
        mut stream: Stream,
        mut details: Box<Details>,
        now: Time,
    ) -> Ruling {
        let (mut ruling, since) = (details.charges.ruling, details.arrived);
        let client = |quota| {
            let claim = details.charges.claims.iter().find(|it| it.quota == quota)?;
            Some(self.plugin.hasher().client_of(claim.tab))
        };
        let class = stream.claim.map(|claim| claim.class);
        reply::to_quotas(self.plugin.config(), &ruling, class, client, http);
        if ruling.refuses() {
            (self.quotas).refund(data, &mut details.charges, http.id(), now);
            return ruling;
        }
        if let (Some(claim), Some(client)) = (stream.claim, details.client) {
            for stop in self.plugin.config().bases(claim.budget) {
                let claim = ranked(claim, stop, &details.bill);
                let rank = self.heavy_hitters.rank(claim, client).unwrap_or_default();
                details.bill[stop.tree].rank = Some(rank);
                self.budgets.open(&self.plugin, stop.level, now).classes[claim.class]
                    .set_rank(rank);
            }
        }
        stream.details = Some(details);
        ruling.outcome = self.charge_budget(data, http, stream, since, now);
        ruling
    }
}

/// The claim by which clients are ranked at the `base` of a tree.
fn ranked(mut claim: BudgetClaim, base: Stop, bill: &Bill) -> BudgetClaim {
    if base.tree > 0 {
        claim.budget = base.level;
    }
    claim.cost = claim.cost.map(|_| bill[base.tree].cost);
    claim
}
