//! What to tell whoever deploys a config, beside its mistakes.

use tidegate_allocator::Share;

use super::error::{Place, Quoted, Warning};
use super::{Config, Source};

impl Config {
    /// What `tidegate check` warns of. It is the [warnings](Self::warnings) and any field without
    /// which the fleet can go over. But it takes `high_share: 0` to mean that a budget has no
    /// classes, since that is the way to give unclassed requests the whole burst.
    pub fn cautions(&self) -> Vec<Warning> {
        let message = "`expected_proxies` is missing, so each proxy that starts while its endpoint \
                       is down admits the region's whole stake; set it to the most proxies that a \
                       region runs, even if that is 1";
        let omission = self.omits_expected_proxies.then(|| about_gossip(message));
        let warnings = self.remarks.clone().complete(self, false);
        omission.into_iter().chain(warnings).collect()
    }

    /// What follows from choices that are safe either way.
    pub fn notes(&self) -> Vec<Warning> {
        let loss = self.after_a_loss().map(about_gossip);
        loss.into_iter().chain(self.after_a_strip()).collect()
    }

    /// Whether the high class has a reservation in any budget.
    pub(super) fn reserves(&self) -> bool {
        (self.budgets.iter()).any(|budget| budget.high_share > Share::NONE)
    }

    fn after_a_strip(&self) -> Option<Warning> {
        let (true, Source::Header(name)) = (self.class.strip, &self.class.source) else {
            return None;
        };
        Some(Warning {
            place: Place(vec!["class".into(), "strip".into()]),
            message: format!(
                "Envoy chooses the route again once {name} is gone, so a route that matches on it \
                 never will; if you have one, remove `strip` and use the route's \
                 `request_headers_to_remove`"
            ),
        })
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
