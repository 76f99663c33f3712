//! The configs of a story: edits that reach a region or a proxy at a time, and rollbacks.

use rand::Rng;
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use tidegate_protocol::Span;

use super::pick;
use crate::fleet::{Edit, Fleet};

pub struct Rollout {
    /// Each budget's first rate, about which the later ones vary.
    rates: Vec<u64>,
    /// Every config so far. The last is being rolled out.
    configs: Vec<Value>,
    /// The region that it has got to, and how many proxies have it there.
    reached: (usize, usize),
    regions: usize,
}

impl Rollout {
    pub fn new(config: &Value, rates: Vec<u64>, regions: usize) -> Self {
        Self {
            rates,
            configs: vec![config.clone()],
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

    /// Gives the last sound config to the proxies that lack it.
    pub fn finish(&mut self, fleet: &mut Fleet, rng: &mut Pcg64Mcg) {
        let cluster = self.configs[0]["gossip"]["cluster"].clone();
        (self.configs).retain(|config| config["gossip"]["cluster"] == cluster);
        for region in 0..self.regions {
            (fleet.edit(&self.edit(region, rng))).expect("stories have valid configs");
        }
    }

    fn edit(&self, region: usize, rng: &mut Pcg64Mcg) -> Edit {
        let drain = Span::from_secs(pick(rng, &[0, 0, 5, 45, 600, 600]));
        Edit::new(region, self.latest()).draining(drain)
    }

    fn latest(&self) -> Value {
        self.configs[self.configs.len() - 1].clone()
    }

    /// Another rate or a typo in one, another name, another wait, or a cluster that leads nowhere.
    fn revise(&self, rng: &mut Pcg64Mcg) -> Value {
        let (mut config, index) = (self.latest(), rng.random_range(0..self.rates.len()));
        config["gossip"]["cluster"] = self.configs[0]["gossip"]["cluster"].clone();
        let budget = &mut config["budgets"][index];
        match rng.random_range(0..10) {
            0..5 => {
                let rpm = (self.rates[index] * pick(rng, &[1, 33, 67, 100, 133]) / 100).max(1);
                budget["rpm"] = rpm.into();
                if budget.get("burst").is_some() {
                    budget["burst"] = (rpm / 60).max(1).into();
                }
            }
            5..8 => {
                let domain = format!("v{}.example.com", self.configs.len());
                let own = &self.configs[0]["budgets"][index]["domains"][0];
                budget["domains"] = json!([domain, own]);
            }
            8 => config["gossip"]["max_wait"] = pick(rng, &["1s", "50ms", "0s"]).into(),
            _ => config["gossip"]["cluster"] = "gosip".into(),
        }
        config
    }
}
