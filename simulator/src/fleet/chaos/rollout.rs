//! The configs of a story: edits that reach a region or a proxy at a time, and rollbacks.

use std::collections::BTreeSet;
use std::iter::successors;

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use tidegate_protocol::Span;

use super::pick;
use crate::fleet::{Edit, Fleet};

/// A cluster that leads nowhere.
const MISTYPED: &str = "gosip";

pub struct Rollout {
    /// Budgets that every config has, after the others, and that no edit changes.
    pub constant: Vec<Value>,
    /// Each budget's first rate, about which the later ones vary.
    rates: Vec<u64>,
    /// The budget that each is within, in a config that nests them.
    parents: Vec<Option<usize>>,
    /// How many have domains. Any after them is an origin that only others draw on.
    sites: usize,
    /// Every config so far. The last is being rolled out.
    configs: Vec<Draft>,
    /// The region that it has got to, and how many proxies have it there.
    reached: (usize, usize),
    regions: usize,
}

#[derive(Clone)]
struct Draft {
    /// With every budget, of which it keeps only some, and those that they are within.
    config: Value,
    kept: Vec<usize>,
    is_nested: bool,
}

impl Rollout {
    /// For a `config` whose budgets have those `rates`. If it `nests` them, most are within an
    /// origin that is short of their sum, and some within each other.
    pub fn new(config: &Value, rates: &[u64], nests: bool, rng: &mut Pcg64Mcg) -> Self {
        let (mut config, mut rates, sites) = (config.clone(), rates.to_vec(), rates.len());
        let mut parents = vec![None; sites];
        if nests {
            let rpm = (rates.iter().sum::<u64>() * pick(rng, &[30, 60, 90]) / 100).max(1);
            let mut origin = budget(sites, rpm, rng);
            (origin["name"], origin["domains"]) = ("origin".into(), Value::Null);
            origin["follow"] = config["budgets"][0]["follow"].clone();
            config["budgets"]
                .as_array_mut()
                .expect("it is a list")
                .push(origin);
            rates.push(rpm);
            let parent =
                |index: usize| pick(rng, &[Some(sites), Some(sites), Some(index - 1), None]);
            parents = [Some(sites)]
                .into_iter()
                .chain((1..sites).map(parent))
                .chain([None])
                .collect();
        }
        let regions = config["weights"].as_object().map_or(1, |all| all.len());
        let first = Draft {
            config,
            kept: (0..sites).collect(),
            is_nested: nests,
        };
        Self {
            constant: Vec::new(),
            rates,
            parents,
            sites,
            configs: vec![first],
            reached: (regions, 0),
            regions,
        }
    }

    /// The config that is being rolled out.
    pub fn config(&self) -> Value {
        let Draft {
            mut config,
            kept,
            is_nested,
        } = self.latest();
        let parent = |&index: &usize| self.parents[index].filter(|_| is_nested);
        let chains = kept
            .iter()
            .flat_map(|&index| successors(Some(index), parent));
        let budgets = &config["budgets"];
        let name = |index: usize| {
            budgets[index]
                .get("name")
                .unwrap_or(&budgets[index]["domains"][0])
        };
        let budget = |index: usize| {
            let mut budget = budgets[index].clone();
            if let Some(parent) = parent(&index) {
                budget["within"] = name(parent).clone();
            }
            budget
        };
        config["budgets"] = chains
            .collect::<BTreeSet<_>>()
            .into_iter()
            .map(budget)
            .chain(self.constant.clone())
            .collect();
        config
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
        let drain = Span::from_secs(pick(rng, &[0, 0, 5, 45, 600, 600]));
        Edit::new(region, self.config()).draining(drain)
    }

    fn latest(&self) -> Draft {
        self.configs[self.configs.len() - 1].clone()
    }

    /// Another rate or a typo in one, another name, other budgets, another wait, a mistyped
    /// cluster, or nesting taken away or put back.
    fn revise(&self, rng: &mut Pcg64Mcg) -> Draft {
        let (first, budgets) = (&self.configs[0].config, 0..self.rates.len());
        let Draft {
            mut config,
            mut kept,
            mut is_nested,
        } = self.latest();
        let index = rng.random_range(budgets);
        config["gossip"]["cluster"] = first["gossip"]["cluster"].clone();
        let budget = &mut config["budgets"][index];
        match rng.random_range(0..12 + 2 * (self.rates.len() - self.sites)) {
            0..5 => {
                let rpm = (self.rates[index] * pick(rng, &[1, 33, 67, 100, 133]) / 100).max(1);
                budget["rpm"] = rpm.into();
                if budget.get("burst").is_some() {
                    budget["burst"] = (rpm / 60).max(1).into();
                }
            }
            5..8 if index == self.sites => {
                budget["name"] = format!("origin-{}", self.configs.len()).into();
            }
            5..8 => {
                let domain = format!("v{}.example.com", self.configs.len());
                budget["domains"] = json!([domain, first["budgets"][index]["domains"][0]]);
            }
            8..10 => {
                kept = (0..self.sites)
                    .filter(|&n| n == index % self.sites || rng.random())
                    .collect();
            }
            10 => config["gossip"]["max_wait"] = pick(rng, &["1s", "50ms", "0s"]).into(),
            11 => config["gossip"]["cluster"] = MISTYPED.into(),
            _ => is_nested ^= true,
        }
        Draft {
            config,
            kept,
            is_nested,
        }
    }
}

/// It has no `name`, so that a new first domain renames it.
pub fn budget(index: usize, rpm: u64, rng: &mut Pcg64Mcg) -> Value {
    let mut budget = json!({
        "domains": [format!("b{index}.example.com")],
        "rpm": rpm,
        "policy": pick(rng, &["two-level", "max-min", "surge"]),
        "high_share": pick(rng, &[0.75, 0.75, 0.5, 0.0, 1.0]),
    });
    // A small burst leaves an excess little to hide in.
    if rng.random_bool(0.5) {
        budget["burst"] = (rpm / 60).max(1).into();
    }
    budget
}
