//! The filter's metrics. Envoy never frees one, so their names come from the config alone.

use proxy_wasm::hostcalls;
use proxy_wasm::types::MetricType;
use tidegate_protocol::config::{Budget, Config};
use tidegate_protocol::wire::Tally;
use tidegate_protocol::{Class, Digest, PerClass, Span};

use crate::{BudgetClaim, Measurement, Payer, Reading, rows};

#[derive(Default)]
pub struct Metrics {
    /// Defined at a budget's first reading, so that an idle budget has none.
    budgets: Vec<Option<Box<PerClass<ClassMetrics>>>>,
    /// Defined at the first wait, for the same reason.
    waits: Vec<((usize, Class), WaitMetrics)>,
    /// Defined at a quota's first request.
    quotas: Vec<Option<QuotaMetrics>>,
    /// Defined at the first settlement: all tokens, and those of them that were estimated.
    tokens: Vec<(Payer, [Metric; 2])>,
    gossip: Option<GossipMetrics>,
}

struct ClassMetrics {
    decisions: Decisions,
    limit: Metric,
}

struct Decisions {
    admitted: Metric,
    refused: Metric,
    would_refuse: Metric,
}

struct QuotaMetrics {
    decisions: Decisions,
    forgotten: Metric,
}

struct WaitMetrics {
    waited: Metric,
    millis: Metric,
}

struct GossipMetrics {
    age: Metric,
    fallback: Metric,
    errors: Metric,
    http_error: Metric,
}

pub struct Metric(Option<u32>);

impl Metrics {
    pub fn record(&mut self, config: &Config, measurement: Measurement) {
        match measurement {
            Measurement::Budgets(readings) => self.record_budgets(config, readings),
            Measurement::Quota(quota, tally) => self.quota(config, quota).decisions.add(tally),
            Measurement::Forgotten(quota, count) => self.quota(config, quota).forgotten.add(count),
            Measurement::Tokens(payer, tokens, is_estimate) => {
                let [all, estimated] = self.tokens(config, payer);
                all.add(tokens.into());
                estimated.add(if is_estimate { tokens.into() } else { 0 });
            }
            Measurement::Wait(claim, wait) => self.record_wait(config, claim, wait),
            Measurement::Forecast(_) => {}
            Measurement::Health(health) => {
                let metrics = self.gossip(config);
                metrics.age.set(health.age.millis());
                metrics.fallback.set(health.standing as u64);
                (metrics.http_error).set(health.http_error.map_or(0, u64::from));
            }
            Measurement::FailedCall(_) => self.gossip(config).errors.add(1),
        }
    }

    fn record_budgets(&mut self, config: &Config, readings: Vec<Reading>) {
        self.budgets.resize_with(config.budgets.len(), || None);
        for reading in readings {
            let budget = &config.budgets[reading.budget];
            let define = || PerClass::from_fn(|class| ClassMetrics::define(class, budget)).into();
            let metrics = self.budgets[reading.budget].get_or_insert_with(define);
            for class in Class::ALL {
                let metrics = &metrics[class];
                metrics.decisions.add(reading.tallies[class]);
                if let Some(limit) = reading.limit {
                    metrics
                        .limit
                        .set((limit[class].micro_rpm() + 500_000) / 1_000_000);
                }
            }
        }
    }

    fn record_wait(&mut self, config: &Config, claim: BudgetClaim, wait: Span) {
        let BudgetClaim { budget, class, .. } = claim;
        let label = &config.budgets[budget].label;
        let define = |name| Metric::define(MetricType::Counter, &[name, class.name(), label]);
        let metrics = rows::entry(&mut self.waits, (budget, class), || WaitMetrics {
            waited: define("waited"),
            millis: define("waited_ms"),
        });
        metrics.waited.add(1);
        metrics.millis.add(wait.0.div_ceil(1_000));
    }

    /// Sets to zero the gauges of a config that has stopped, but for those that `others` have too.
    pub fn rest(&self, config: &Config, others: &[&Config]) {
        let has_fleet = |other: &&Config| other.gossip.is_some() && other.fleet == config.fleet;
        if let Some(gossip) = self
            .gossip
            .as_ref()
            .filter(|_| !others.iter().any(has_fleet))
        {
            gossip.age.set(0);
            gossip.fallback.set(0);
            gossip.http_error.set(0);
        }
        let budgets = others.iter().flat_map(|other| &other.budgets);
        let mut kept: Vec<Digest> = budgets.map(|budget| Digest::of(&budget.label)).collect();
        kept.sort_unstable();
        let is_kept = |label| kept.binary_search(&Digest::of(label)).is_ok();
        for (budget, metrics) in config.budgets.iter().zip(&self.budgets) {
            if let Some(metrics) = metrics.as_ref().filter(|_| !is_kept(&budget.label)) {
                metrics.high.limit.set(0);
                metrics.best_effort.limit.set(0);
            }
        }
    }

    fn quota(&mut self, config: &Config, index: usize) -> &QuotaMetrics {
        let label = &config.quotas()[index].label;
        self.quotas.resize_with(config.quotas().len(), || None);
        self.quotas[index].get_or_insert_with(|| QuotaMetrics {
            decisions: Decisions::define("quota_", label),
            forgotten: Metric::define(MetricType::Counter, &["quota_forgotten", label]),
        })
    }

    fn tokens(&mut self, config: &Config, payer: Payer) -> &[Metric; 2] {
        rows::entry(&mut self.tokens, payer, || {
            let (prefix, subject) = match payer {
                Payer::Budget(index, class) => {
                    ("", format!("{class}.{}", config.budgets[index].label))
                }
                Payer::Quota(index) => ("quota_", config.quotas()[index].label.clone()),
            };
            ["tokens", "estimated_tokens"].map(|name| Metric::counter(prefix, name, &subject))
        })
    }

    fn gossip(&mut self, config: &Config) -> &GossipMetrics {
        let define = |kind, name| Metric::define(kind, &[name, &config.fleet]);
        self.gossip.get_or_insert_with(|| GossipMetrics {
            age: define(MetricType::Gauge, "gossip_age_ms"),
            fallback: define(MetricType::Gauge, "gossip_fallback"),
            errors: define(MetricType::Counter, "gossip_errors"),
            http_error: define(MetricType::Gauge, "gossip_http_error"),
        })
    }
}

impl ClassMetrics {
    fn define(class: Class, budget: &Budget) -> Self {
        let subject = format!("{class}.{}", budget.label);
        let limit = format!("limit_{}", budget.unit.per_minute());
        Self {
            decisions: Decisions::define("", &subject),
            limit: Metric::define(MetricType::Gauge, &[&limit, &subject]),
        }
    }
}

impl Decisions {
    fn define(prefix: &str, subject: &str) -> Self {
        let define = |name| Metric::counter(prefix, name, subject);
        Self {
            admitted: define("admitted"),
            refused: define("refused"),
            would_refuse: define("would_refuse"),
        }
    }

    fn add(&self, tally: Tally) {
        self.admitted.add(tally.admitted);
        self.refused.add(tally.refused);
        self.would_refuse.add(tally.would_refuse);
    }
}

impl Metric {
    pub fn define(kind: MetricType, parts: &[&str]) -> Self {
        let name = format!("tidegate.{}", parts.join("."));
        Self(hostcalls::define_metric(kind, &name).ok())
    }

    fn counter(prefix: &str, name: &str, subject: &str) -> Self {
        Self::define(MetricType::Counter, &[&[prefix, name].concat(), subject])
    }

    pub fn add(&self, amount: u64) {
        // Envoy takes adding zero for an error.
        if let (Some(id), Ok(amount @ 1..)) = (self.0, amount.try_into()) {
            hostcalls::increment_metric(id, amount).ok();
        }
    }

    pub fn set(&self, value: u64) {
        if let Some(id) = self.0 {
            hostcalls::record_metric(id, value).ok();
        }
    }
}
