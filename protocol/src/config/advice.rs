//! What to tell whoever deploys a config, beside its mistakes.

use super::error::{Place, Quoted, Step, Warning};
use super::{Client, Config, Overrides, source};
use crate::matching::{Kind, Source};

const CHOSEN_ADDRESS: &str = "a client can choose its own address unless Envoy has \
    `use_remote_address`, and behind a load balancer all have the same one unless \
    `xff_num_trusted_hops` (in Istio, `numTrustedProxies`) counts it";

impl Config {
    /// What follows from choices that are safe either way.
    pub fn notes(&self) -> Vec<Warning> {
        let loss = self.after_a_loss().map(|message| Warning {
            place: Place(vec!["gossip".into()]),
            message,
        });
        let notes = loss.into_iter().chain(self.after_a_strip());
        notes.chain(self.about_clients()).collect()
    }

    fn after_a_strip(&self) -> Option<Warning> {
        let name = self.class.header().filter(|_| self.class.strip)?;
        Some(Warning {
            place: Place(vec!["class".into(), "strip".into()]),
            message: format!(
                "Envoy chooses the route again once {name} is gone, so a route that matches on it \
                 never will; if you have one, remove `strip` and use the route's \
                 `request_headers_to_remove`"
            ),
        })
    }

    /// What clients could choose for themselves, each said once. Only the filters in front can
    /// rule it out.
    fn about_clients(&self) -> Vec<Warning> {
        let mut notes: Vec<Warning> = Vec::new();
        let mut note = |steps: &[Step], field: &str, message: Option<String>| {
            if let Some(message) =
                message.filter(|it| notes.iter().all(|other| other.message != *it))
            {
                let place = Place([steps, &[field.into()]].concat());
                notes.push(Warning { place, message });
            }
        };
        for source in self.client.iter().flat_map(Client::sources) {
            note(
                &["client".into()],
                source::field(source),
                chosen_name(source),
            );
        }
        for (index, quota) in self.quotas().iter().enumerate() {
            let place = ["quotas".into(), index.into(), "client".into()];
            for source in quota.client.sources() {
                note(&place, source::field(source), chosen_name(source));
            }
            let address = quota.overrides.as_ref().and_then(Overrides::address);
            note(&place[..2], "client", address.and_then(chosen_name));
        }
        for (place, condition) in self.conditions().filter(|it| it.1.source.is_address()) {
            note(&place, "address", chosen_name(&condition.source));
        }
        notes
    }

    fn after_a_loss(&self) -> Option<String> {
        let largest = self.regions.iter().rev().max_by_key(|region| region.weight);
        let largest = largest.filter(|_| self.regions.len() > 1 && !self.budgets.is_empty())?;
        let whole: u64 = self.regions.iter().map(|region| region.weight).sum();
        let (name, rest) = (Quoted(&largest.name), whole - largest.weight);
        let why = if rest < largest.weight {
            "it has over half of the weight, so not even `failover_after` lets them use its stake"
        } else if self.failover_after().is_none() {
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

/// How a client could choose what a source says of it.
fn chosen_name(source: &Source) -> Option<String> {
    Some(match source.kind() {
        Kind::Metadata(_) | Kind::Segment(..) => return None,
        // That has a warning.
        _ if source::misread_address(source).is_some() => return None,
        Kind::Address => CHOSEN_ADDRESS.to_owned(),
        Kind::AddressHeader(name, _) => format!(
            "a client can choose its own address by sending {name}, unless every request comes \
             through the proxies that set it, and Envoy has `use_remote_address`"
        ),
        Kind::Host => "a client can choose its own name among the hosts that the gateway routes, \
                       which under a wildcard may be any"
            .to_owned(),
        Kind::Header(name) | Kind::Query(name) | Kind::Cookie(name) => format!(
            "a client can choose its own name by sending {name}, unless a filter in front checks \
             or overwrites it; `metadata` cannot be chosen"
        ),
    })
}
