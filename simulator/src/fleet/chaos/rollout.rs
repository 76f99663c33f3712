//! The configs of a story: edits that reach a region or a proxy at a time, and rollbacks.

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use tidegate_protocol::Span;

use super::pick;
use crate::fleet::{Edit, Fleet};

/// A cluster that leads nowhere.
const MISTYPED: &str = "gosip";

pub struct Rollout {
    /// Each budget's first rate, about which the later ones vary.
    rates: Vec<u64>,
    /// Every config so far. The last is being rolled out.
    configs: Vec<Draft>,
    /// The region that it has got to, and how many proxies have it there.
    reached: (usize, usize),
    regions: usize,
}

#[derive(Clone)]
struct Draft {
    /// With every budget, of which it keeps only some.
    config: Value,
    kept: Vec<usize>,
}

impl Rollout {
    pub fn new(config: &Value, rates: Vec<u64>, regions: usize) -> Self {
        let (config, kept) = (config.clone(), (0..rates.len()).collect());
        Self {
            rates,
            configs: vec![Draft { config, kept }],
            reached: (regions, 0),
            regions,
        }
    }

    /// Takes the rollout a step further. Another begins when it is over, and at times before.
    pub fn step(&mut self, fleet: &mut Fleet, rng: &mut Pcg64Mcg) {
        if self.reached.0 == self.regions || rng.random_bool(0.1) {
            let next = match self.configs.as_slice() {
                [.., before, _] if rng.random_bool(0.4) => before.clone(),
                _ => self.revise(rng),
            };
            self.configs.push(next);
            self.reached = (0, 0);
        }
        let (region, proxy) = self.reached;
        let mut edit = self.edit(region, rng);
        edit.lingering = pick(rng, &[0.0, 0.0, 0.2, 0.7]);
        if rng.random() && proxy + 1 < fleet.slices(region, 0).len() {
            (edit.proxy, self.reached) = (Some(proxy), (region, proxy + 1));
        } else {
            self.reached = (region + 1, 0);
        }
        fleet.edit(&edit).expect("stories have valid configs");
    }

    /// Gives the last sound config to the proxies that lack it, and names one of its budgets.
    pub fn finish(&mut self, fleet: &mut Fleet, rng: &mut Pcg64Mcg) -> usize {
        (self.configs).retain(|draft| draft.config["gossip"]["cluster"] != MISTYPED);
        for region in 0..self.regions {
            (fleet.edit(&self.edit(region, rng))).expect("stories have valid configs");
        }
        pick(rng, &self.latest().kept)
    }

    fn edit(&self, region: usize, rng: &mut Pcg64Mcg) -> Edit {
        let Draft { mut config, kept } = self.latest();
        config["budgets"] = kept.iter().map(|&n| config["budgets"][n].clone()).collect();
        let drain = Span::from_secs(pick(rng, &[0, 0, 5, 45, 600, 600]));
        Edit::new(region, config).draining(drain)
    }

    fn latest(&self) -> Draft {
        self.configs[self.configs.len() - 1].clone()
    }

    /// Another rate or a typo in one, another name, other budgets, another wait, or a mistyped cluster.
    fn revise(&self, rng: &mut Pcg64Mcg) -> Draft {
        let (first, budgets) = (&self.configs[0].config, 0..self.rates.len());
        let Draft {
            mut config,
            mut kept,
        } = self.latest();
        let index = rng.random_range(budgets.clone());
        config["gossip"]["cluster"] = first["gossip"]["cluster"].clone();
        let budget = &mut config["budgets"][index];
        match rng.random_range(0..12) {
            0..5 => {
                let rpm = (self.rates[index] * pick(rng, &[1, 33, 67, 100, 133]) / 100).max(1);
                budget["rpm"] = rpm.into();
                if budget.get("burst").is_some() {
                    budget["burst"] = (rpm / 60).max(1).into();
                }
            }
            5..8 => {
                let domain = format!("v{}.example.com", self.configs.len());
                budget["domains"] = json!([domain, first["budgets"][index]["domains"][0]]);
            }
            8..10 => kept = budgets.filter(|&n| n == index || rng.random()).collect(),
            10 => config["gossip"]["max_wait"] = pick(rng, &["1s", "50ms", "0s"]).into(),
            _ => config["gossip"]["cluster"] = MISTYPED.into(),
        }
        Draft { config, kept }
    }
}
