//! What to tell whoever deploys a config, about the failures that it is not ready for.

use super::Config;
use super::error::{Place, Quoted, Warning};

impl Config {
    /// Fields without which the fleet can go over its budgets. Treat these as [warnings](Self::warnings).
    pub fn omissions(&self) -> Vec<Warning> {
        let message = "`expected_proxies` is missing, so each proxy that starts while its endpoint \
                       is down admits the region's whole stake; set it to the most proxies that a \
                       region runs, even if that is 1";
        Vec::from_iter(self.omits_expected_proxies.then(|| about_gossip(message)))
    }

    /// What follows from choices that are safe either way.
    pub fn notes(&self) -> Vec<Warning> {
        Vec::from_iter(self.after_a_loss().map(about_gossip))
    }

    fn after_a_loss(&self) -> Option<String> {
        let largest = self.regions.iter().rev().max_by_key(|region| region.weight);
        let largest = largest.filter(|_| self.regions.len() > 1)?;
        let whole: u64 = self.regions.iter().map(|region| region.weight).sum();
        let (name, rest) = (Quoted(&largest.name), whole - largest.weight);
        let why = if rest < largest.weight {
            "it has over half of the weight, so not even `failover_after` lets them use its stake"
        } else if self.failover_after.is_none() {
            "`failover_after` would let them use its stake, at the risk of going over in a partition"
        } else {
            return None;
        };
        let percent = rest * 100 / whole;
        Some(format!(
            "if {name} dies, the other regions can carry {percent}% of each budget; {why}"
        ))
    }
}

fn about_gossip(message: impl Into<String>) -> Warning {
    Warning {
        place: Place(vec!["gossip".into()]),
        message: message.into(),
    }
}
