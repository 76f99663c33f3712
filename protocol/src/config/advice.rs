//! What to tell whoever deploys a config, beside its mistakes.

use super::error::{Place, Quoted, Step, Warning};
use super::{Client, Config};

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

    /// What clients could choose for themselves, each said once. Only the filters in front can rule it out.
    fn about_clients(&self) -> Vec<Warning> {
        let mut notes: Vec<Warning> = Vec::new();
        let mut note = |steps: &[Step], (field, message): (&str, String)| {
            if notes.iter().all(|other| other.message != message) {
                let place = Place([steps, &[field.into()]].concat());
                notes.push(Warning { place, message });
            }
        };
        let top = self.client.iter().flat_map(chosen_names);
        top.for_each(|choice| note(&["client".into()], choice));
        for (index, quota) in self.quotas().iter().enumerate() {
            let within = |field: &str| ["quotas".into(), index.into(), field.into()];
            chosen_names(&quota.client).for_each(|choice| note(&within("client"), choice));
            if quota.except.has_networks() {
                note(
                    &within("except")[..2],
                    ("except", CHOSEN_ADDRESS.to_owned()),
                );
            }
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

/// The fields of a `client` by which one could choose its name, and how.
fn chosen_names(client: &Client) -> impl Iterator<Item = (&'static str, String)> {
    let header = client.header.as_deref().map(|name| match name {
        Client::HOST => "a client can choose its own name among the hosts that the gateway \
                         routes, which under a wildcard may be any"
            .to_owned(),
        "x-forwarded-for" => "a client can choose its own name by sending x-forwarded-for, and \
                              one that lists several addresses names none; use `address: true`"
            .to_owned(),
        name => format!(
            "a client can choose its own name by sending {name}, unless a filter in front checks \
             or overwrites it; `metadata` cannot be chosen"
        ),
    });
    let address = client.address.then(|| CHOSEN_ADDRESS.to_owned());
    let fields = [("header", header), ("address", address)].into_iter();
    fields.filter_map(|(field, message)| Some((field, message?)))
}
