//! The fleet and one central limiter, given the same requests at the same times.

use std::collections::BTreeMap;

use anyhow::Context;
use serde_json::{Value, json};
use tidegate_filter::{BudgetClaim, QuotaClaim};
use tidegate_protocol::config::{Budget, Config};
use tidegate_protocol::{PerClass, Span, Unit};
use tidegate_simulator::fleet::{Answers, Blueprint, Fleet, Peak, TokenUse};

use super::Arrival;
use crate::simulate::fleet::replay::{BROKEN, WARM_UP_EPOCHS};

/// Endpoints and proxies stop following a budget a little over two minutes after its last request,
/// and its last loans end within some epochs of that.
const FORGOTTEN_AFTER: Span = Span::from_secs(130);
const SETTLING_EPOCHS: u64 = 30;
/// No request is held for as long as this.
const RUN_ON: Span = Span::from_secs(11);

pub struct Limiters {
    fleet: Fleet,
    central: Fleet,
    epoch: Span,
    /// The least part of a budget that a proxy owns.
    least_part: f64,
    /// The times of the first arrival and of the latest.
    times: Option<(i64, i64)>,
    /// How long from now until, with no more requests, time stops making a difference.
    until_rest: Span,
    peaks: BTreeMap<usize, Peak>,
}

/// What became of the arrivals. Each map has the budgets that had any, with those of the budgets within them.
pub struct Outcome {
    pub first: i64,
    pub last: i64,
    pub peaks: BTreeMap<usize, Peak>,
    pub fleet: BTreeMap<usize, PerClass<Answers>>,
    pub central: BTreeMap<usize, PerClass<Answers>>,
    /// The fleet's and the central limiter's, for the quotas that had any.
    pub quotas: [BTreeMap<usize, Answers>; 2],
    /// Likewise, for the budgets of tokens.
    pub tokens: [BTreeMap<usize, TokenUse>; 2],
}

impl Limiters {
    pub fn start(config: &Config, blueprint: &Blueprint) -> anyhow::Result<Self> {
        let shared = enforced(&blueprint.config);
        let mut alone = shared.clone();
        if let Some(fields) = alone.as_object_mut() {
            fields
                .retain(|name, _| !matches!(&**name, "region" | "regions" | "weights" | "gossip"));
        }
        let weights = config.regions.iter().map(|region| region.weight);
        let least = weights.clone().filter(|&weight| weight > 0).min();
        let least_stake = least.map_or(1.0, |least| least as f64 / weights.sum::<u64>() as f64);
        let mut limiters = Self {
            central: Fleet::new(Blueprint::new(blueprint.seed, alone))?,
            fleet: Fleet::new(Blueprint {
                config: shared,
                ..blueprint.clone()
            })?,
            epoch: blueprint.epoch,
            least_part: least_stake / blueprint.proxies as f64,
            times: None,
            until_rest: Span::ZERO,
            peaks: BTreeMap::new(),
        };
        limiters.run(blueprint.epoch * WARM_UP_EPOCHS)?;
        Ok(limiters)
    }

    /// Runs until the arrival's time, which is no earlier than the last one's, and sends it.
    pub fn send(&mut self, arrival: Arrival) -> anyhow::Result<()> {
        let (first, latest) = self.times.unwrap_or((arrival.micros, arrival.micros));
        self.times = Some((first, arrival.micros));
        let gap = Span(arrival.micros.abs_diff(latest));
        // Only whole epochs are skipped, so that each request keeps its place in its epoch.
        let idle_epochs = (gap - self.until_rest).0 / self.epoch.0;
        self.run(gap - self.epoch * idle_epochs)?;

        self.until_rest = self.until_rest - gap;

        let (mut request, response) = arrival.details.map(|it| *it).unwrap_or_default();
        let (tokens, duration) = response.map_or((None, Span::ZERO), |it| (it.tokens, it.duration));
        let mut demand = Vec::new();
        if let Some((index, class, cost)) = arrival.budgeted {
            let (index, config) = (usize::from(index), self.fleet.config());
            let above = request.sizes.iter().flat_map(|it| &it.costs_above);
            let costs = Vec::from_iter([cost].into_iter().chain(above.copied()));
            let most = costs.iter().copied().chain(tokens).fold(cost, u32::max);
            let rests =
                (config.chain(index)).map(|it| duration + self.rest_after(config.level(it), most));
            self.until_rest = rests.fold(self.until_rest, Span::max);
            for stop in config
                .stops(index)
                .filter(|it| it.level < config.budgets.len())
            {
                let tokens = tokens.filter(|_| config.budgets[stop.level].unit == Unit::Tokens);
                let cost = tokens.or(costs.get(stop.tree).copied()).unwrap_or(1);
                demand.push((stop.level, cost));
            }
            request.claim.insert(BudgetClaim::new(index, class)).cost = Some(cost);
        }
        // A tab may be in debt for about as long again as its burst takes to earn.
        let rest = |claim: &QuotaClaim| {
            let allowance = claim.limit.allowance;
            let debt = allowance.credit() * 2 + allowance.interval * tokens.unwrap_or(0).into();
            FORGOTTEN_AFTER + duration + Span::from(debt)
        };
        self.until_rest = (request.quotas.iter().map(rest)).fold(self.until_rest, Span::max);

        let (region, client) = (arrival.region.into(), arrival.client.map(u64::from));
        (self
            .fleet
            .send_for(region, client, request.clone(), response))
        .context(BROKEN)?;
        let refused = self.central.refused_by_quotas();
        (self.central.send_for(0, None, request, response)).context(BROKEN)?;
        // As in the filter, what a quota refuses is no demand on a budget.
        if self.central.refused_by_quotas() == refused {
            for (budget, cost) in demand {
                (self.peaks.entry(budget).or_default()).add(arrival.micros, cost.into());
            }
        }
        Ok(())
    }

    pub fn finish(mut self) -> anyhow::Result<Outcome> {
        self.run(RUN_ON)?;
        let (first, last) = self.times.unwrap_or_default();
        Ok(Outcome {
            first,
            last,
            peaks: self.peaks,
            fleet: answers(&mut self.fleet),
            central: answers(&mut self.central),
            tokens: [self.fleet.take_tokens(), self.central.take_tokens()],
            quotas: [self.fleet, self.central].map(|mut it| it.take_quota_answers()),
        })
    }

    fn run(&mut self, span: Span) -> anyhow::Result<()> {
        self.fleet.run(span).context(BROKEN)?;
        self.central.run(span).context(BROKEN)?;
        Ok(())
    }

    /// How long after a request the fleet is at rest, with every bucket full. At worst the whole
    /// burst is spent, and the smallest proxy is in debt for a request of each class.
    fn rest_after(&self, budget: &Budget, cost: u32) -> Span {
        let owed = budget.burst as f64 + 2.0 * f64::from(cost) / self.least_part;
        let minutes = owed * 1e6 / budget.rate.micro_rpm() as f64;
        let minutes = if minutes.is_finite() { minutes } else { 0.0 };
        let refill = Span((minutes * Span::MINUTE.0 as f64) as u64);
        FORGOTTEN_AFTER + self.epoch * SETTLING_EPOCHS + refill
    }
}

fn answers(limiter: &mut Fleet) -> BTreeMap<usize, PerClass<Answers>> {
    let mut sums = BTreeMap::<_, PerClass<Answers>>::new();
    for (budget, own) in limiter.take_answers() {
        for level in limiter.config().chain(budget) {
            let sum = sums.entry(level).or_default();
            sum.high += &own.high;
            sum.best_effort += &own.best_effort;
        }
    }
    sums
}

/// The config with every budget and quota enforced in full. A log cannot say how its origin would have done
/// under another load, so no budget follows it.
fn enforced(written: &Value) -> Value {
    let mut json = written.clone();
    for budget in list(&mut json, "budgets") {
        budget["mode"] = json!("enforce");
        budget["enforce_percent"] = json!(100);
        budget["follow"] = Value::Null;
    }
    for quota in list(&mut json, "quotas") {
        quota["mode"] = json!("enforce");
    }
    json
}

/// One value stands for a list of one.
fn list<'a>(json: &'a mut Value, field: &str) -> &'a mut [Value] {
    match json.get_mut(field) {
        None | Some(Value::Null) => &mut [],
        Some(Value::Array(items)) => items,
        Some(only) => std::slice::from_mut(only),
    }
}
