//! Corrects what a request has paid, once its response says what it has really cost.

use tidegate_protocol::Unit;

use super::state::Stream;
use super::{Effect, Measurement, Worker};
use crate::request::{Http, Item, Outcome, Payer};
use crate::store::SharedData;
use crate::usage::{BodyReader, Used};

impl Worker {
    /// What the host is to show the response's body to, if the request with that `id` needs it read.
    /// After the last piece, the host need not wait to call [`on_end`](Self::on_end).
    pub fn body_reader(&mut self, id: u64) -> Option<&mut BodyReader> {
        self.streams
            .get_mut(&id)?
            .details
            .as_mut()?
            .meter
            .as_mut()?
            .reader()
    }

    /// What a request that is under way pays to each budget, by their indices. In tokens, that is
    /// its reservation.
    pub fn costs(&self, id: u64) -> Vec<(usize, u32)> {
        let (config, stream) = (self.plugin.config(), self.streams.get(&id));
        let Some((claim, details)) = stream.and_then(|it| it.claim.zip(it.details.as_ref())) else {
            return Vec::new();
        };
        let stops = config
            .stops(claim.budget)
            .filter(|it| it.level < config.budgets.len());
        stops
            .map(|it| (it.level, details.bill[it.tree].cost))
            .collect()
    }

    /// Settles what a response's headers decide, and keeps the `stream` if its tokens are still open.
    #[inline(never)]
    pub(super) fn settle_by_headers(
        &mut self,
        data: &mut impl SharedData,
        http: &impl Http,
        mut stream: Stream,
    ) {
        let status = http.status();
        if let Some(timer) = stream.take_timer() {
            self.grade(http, &stream, *timer, status);
        }
        let (config, Some(details)) = (self.plugin.config(), &mut stream.details) else {
            return;
        };
        for &claim in &details.charges.confirmed {
            let counted = config.quotas()[claim.quota].counted.as_ref();
            if counted.is_some_and(|counted| !counted.has(status)) {
                self.quotas.settle(data, claim, 0, http.now());
            }
        }
        let Some((meter, usage)) = details.meter.as_mut().zip(config.usage.as_ref()) else {
            return;
        };
        match meter.on_response(usage, status, http) {
            Some(used) => self.settle_tokens(data, http, &stream, used),
            None => drop(self.streams.insert(http.id(), stream)),
        }
    }

    #[inline(never)]
    pub(super) fn settle_at_end(
        &mut self,
        data: &mut impl SharedData,
        http: &impl Http,
        stream: &Stream,
    ) {
        let meter = stream.details.as_ref().and_then(|it| it.meter.as_ref());
        if let Some((meter, usage)) = meter.zip(self.plugin.config().usage.as_ref()) {
            self.settle_tokens(data, http, stream, meter.on_end(usage, http));
        }
    }

    fn settle_tokens(
        &mut self,
        data: &mut impl SharedData,
        http: &impl Http,
        stream: &Stream,
        used: Used,
    ) {
        let (plugin, now, Some(details)) = (self.plugin.clone(), http.now(), &stream.details)
        else {
            return;
        };
        let (config, mut charged) = (plugin.config(), Vec::new());
        if let (Some(meter), Used::Stated(tokens) | Used::ByText(tokens)) = (&details.meter, used) {
            self.estimator.learn(meter.estimate, tokens);
        }
        for &claim in &details.charges.claims {
            if config.quotas()[claim.quota].unit == Unit::Tokens {
                let (stated, cost, rank) = (claim.stated, claim.cost, None);
                let cost = used.cost(Item { stated, cost, rank });
                if details.charges.confirmed.contains(&claim) {
                    self.quotas.settle(data, claim, cost, now);
                }
                charged.push((Payer::Quota(claim.quota), cost));
            }
        }
        if let Some(claim) = stream.claim.filter(|claim| claim.cost.is_some()) {
            let unpaid = match stream.outcome {
                Outcome::Decided(_, named) => named.unpaid,
                _ => 0,
            };
            let decision = stream.outcome.decision();
            let (waiting, mut context) = self.serving(data, now);
            let stops = config.stops(claim.budget).zip(0..);
            for (stop, place) in stops.filter(|(it, _)| config.level(it.level).unit == Unit::Tokens)
            {
                let (item, class) = (details.bill[stop.tree], claim.class);
                let cost = used.cost(item);
                if unpaid >> place & 1 == 0 {
                    waiting.settle(&mut context, (stop.level, class), item.cost, cost);
                }
                if stop.level == stop.base {
                    (context.admission(stop.level, class)).recount(decision, item.cost, cost);
                }
                if stop.level < config.budgets.len() {
                    charged.push((Payer::Budget(stop.level, class), cost));
                }
            }
        }
        let measure = |(payer, cost)| Measurement::Tokens(payer, cost, used.is_estimate());
        (self.effects).extend(charged.into_iter().map(measure).map(Effect::Record));
        if std::mem::take(&mut self.waiting.has_new_work) {
            self.schedule_tick(now);
        }
    }
}
