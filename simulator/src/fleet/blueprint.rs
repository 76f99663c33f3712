use serde_json::{Map, Value, json};
use tidegate_protocol::{Epoch, Span};

/// What a [`Fleet`](super::Fleet) starts as.
#[derive(Clone, Debug)]
pub struct Blueprint {
    /// Every random choice follows from it.
    pub seed: u64,
    /// The filter's config. Its `region`, if it has one, is ignored.
    pub config: Value,
    /// In each region.
    pub proxies: usize,
    /// In each proxy.
    pub workers: usize,
    /// The length of an epoch.
    pub epoch: Span,
}

impl Blueprint {
    /// One proxy of one worker in each of the config's regions.
    pub fn new(seed: u64, config: Value) -> Self {
        Self {
            seed,
            config,
            proxies: 1,
            workers: 1,
            epoch: Epoch::DEFAULT_LENGTH,
        }
    }

    /// Regions of equal weight, each with so many `proxies`, two classes, and one budget of `rpm`.
    pub fn uniform(seed: u64, regions: usize, proxies: usize, rpm: u64) -> Self {
        let config = json!({
            "gossip": {"cluster": "gossip", "expected_proxies": proxies},
            "class": {"trusted": true},
            "budgets": [{"name": "shop", "domains": ["shop.example.com"], "rpm": rpm}],
        });
        Self {
            proxies,
            ..Self::new(seed, config)
        }
        .weighted(&vec![1; regions])
    }

    /// Replaces the regions by one for each of `weights`, named so that they sort in that order.
    pub fn weighted(mut self, weights: &[u64]) -> Self {
        let region = |(index, &weight): (usize, &u64)| (format!("r{index:03}"), weight.into());
        let weights: Map<String, Value> = weights.iter().enumerate().map(region).collect();
        self.config["weights"] = weights.into();
        self
    }

    /// Sets a field of the first budget.
    pub fn with(mut self, field: &str, value: impl Into<Value>) -> Self {
        self.config["budgets"][0][field] = value.into();
        self
    }
}
