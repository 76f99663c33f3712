//! The filters that are compared.

use std::fmt;

use clap::ValueEnum;
use serde_json::{Value, json};

use crate::traffic::{DOMAIN, Limits, Traffic};

/// The name of the budget under test, and of any quota.
pub const BUDGET: &str = "shop";

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Setup {
    /// No filter
    Bare,
    /// Envoy's local_ratelimit
    Local,
    /// A floor that does nothing
    Empty,
    /// A floor that fetches the headers, and sends the 429 in a flood
    Headers,
    /// That floor, with a refusal's three log fields
    Logged,
    /// A floor that fetches the headers and the client's address
    Address,
    /// Tidegate with one budget and the defaults
    Tidegate,
    /// The same in a second process, to show how far equal set-ups differ
    Twin,
    /// Tidegate with `access_log: none`
    Unlogged,
    /// With exempt and costly paths, and a second budget for a path
    Paths,
    /// With those paths, and heavy clients first by their address
    Clients,
    /// With a quota for each address
    Quota,
    /// With a budget that follows its origin
    Follow,
    /// With 100 budgets on the domain, each for a plain prefix
    Prefixes,
    /// With 100, each for a path pattern and two conditions
    Patterns,
    /// With 100 for one pattern, which differ only in a wildcard. That is the worst case
    Conditions,
    /// With 10,000 budgets. Instructions are counted over 1,000 of them in turn
    Large,
    /// Envoy's ratelimit filter, with a gRPC service that always says yes
    Remote,
}

impl Setup {
    /// The kinds that it is measured under.
    pub fn traffic(self) -> &'static [Traffic] {
        use Traffic::{BestEffort, High, Refused, Unmatched};
        match self {
            Self::Bare | Self::Local | Self::Empty | Self::Headers | Self::Tidegate => {
                &[BestEffort, High, Unmatched, Refused]
            }
            Self::Address | Self::Paths | Self::Clients | Self::Quota => &[BestEffort, Refused],
            Self::Logged | Self::Unlogged => &[Refused],
            Self::Twin | Self::Prefixes | Self::Patterns | Self::Conditions | Self::Follow => {
                &[BestEffort]
            }
            Self::Large => &[BestEffort, Unmatched],
            Self::Remote => &[BestEffort, High, Unmatched],
        }
    }

    /// If it is Tidegate, the filter that fetches the same facts and decides nothing.
    pub fn floor(self) -> Option<Self> {
        match self {
            Self::Bare | Self::Local | Self::Remote => None,
            Self::Empty | Self::Headers | Self::Logged | Self::Address => None,
            Self::Clients | Self::Quota => Some(Self::Address),
            _ => Some(Self::Headers),
        }
    }

    /// If it is a floor, what bench/floors is to do with each request.
    pub fn steps(self) -> Option<&'static [&'static str]> {
        match self {
            Self::Empty => Some(&[]),
            Self::Headers => Some(&["headers"]),
            Self::Logged => Some(&["headers", "log"]),
            Self::Address => Some(&["headers", "address"]),
            _ => None,
        }
    }

    /// If it is Tidegate, how the names begin of the metrics that count this traffic.
    pub fn counter(self, traffic: Traffic) -> Option<String> {
        let decision = match traffic {
            Traffic::Refused => "refused",
            _ => "admitted",
        };
        self.floor().map(|_| match self {
            Self::Quota => format!("wasmcustom.tidegate.quota_{decision}."),
            _ => format!("wasmcustom.tidegate.{decision}.{}.", traffic.class()),
        })
    }

    /// Tidegate's config: the defaults, but for what it is named after.
    pub fn config(self, traffic: Traffic, limits: Limits) -> Value {
        // It is the quota that refuses, if there is one.
        let limit = match self {
            Self::Quota => limits.ample,
            _ => limits.of(traffic),
        };
        let mut tested =
            json!({ "name": BUDGET, "domains": DOMAIN, "rpm": limit * 60, "burst": limit });
        let mut budgets = Vec::new();
        if let Self::Paths | Self::Clients = self {
            tested["exempt"] = json!(["/healthz"]);
            tested["cost"] = json!({ "paths": { "/search": 5 } });
            budgets.push(
                json!({ "name": "export", "domains": DOMAIN, "paths": "/export", "rpm": 60 }),
            );
        } else if self == Self::Large {
            let budget = |it| json!({ "domains": [it, format!("*.{it}")], "rpm": 10_000 });
            budgets.extend((0..9_999).map(other_domain).map(budget));
        }
        if !self.narrowing(None).is_empty() {
            let narrowed = |number: Option<usize>| {
                let mut budget = tested.clone();
                budget["name"] =
                    json!(number.map_or(BUDGET.to_owned(), |it| format!("other-{it}")));
                for (field, value) in self.narrowing(number) {
                    budget[field] = value;
                }
                budget
            };
            budgets.extend((0..99).map(Some).map(narrowed));
            tested = narrowed(None);
        }
        budgets.push(tested);

        let mut config = json!({ "class": { "trusted": true }, "budgets": budgets });
        let client = json!({ "address": true });
        match self {
            Self::Unlogged => config["access_log"] = json!("none"),
            Self::Clients => config["client"] = client,
            Self::Follow => config["budgets"][0]["follow"] = json!({"latency": "10s"}),
            Self::Quota => {
                let rate = format!("{}/s", limits.of(traffic));
                config["quotas"] =
                    json!([{ "name": BUDGET, "domains": DOMAIN, "client": client, "rate": rate }]);
            }
            _ => {}
        }
        config
    }

    /// If it has a hundred budgets on the domain: the `paths` and `when` of the one with that
    /// number, or of the one that is tested.
    fn narrowing(self, number: Option<usize>) -> Vec<(&'static str, Value)> {
        let section = number.map_or("items".to_owned(), |number| format!("item{number}"));
        let agents = match number {
            None => json!(["tidegate-*", "Mozilla/*"]),
            Some(number) => json!(format!("agent-{number}/*")),
        };
        let agent = json!({ "header": "user-agent", "is": agents });
        match self {
            Self::Prefixes => vec![("paths", json!(format!("/catalog/{section}")))],
            Self::Patterns => vec![
                ("paths", json!(format!("/{{shop}}/{section}/{{id}}"))),
                ("when", json!([agent, { "query": "page", "not": "0" }])),
            ],
            Self::Conditions => vec![("paths", json!("/catalog/*/{id}")), ("when", agent)],
            _ => Vec::new(),
        }
    }
}

/// That of one of the large config's other budgets.
pub fn other_domain(number: usize) -> String {
    format!("site-{number}.example.com")
}

impl fmt::Display for Setup {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bare => "no filter",
            Self::Local => "local_ratelimit",
            Self::Empty => "floor: empty",
            Self::Headers => "floor: headers",
            Self::Logged => "floor: headers, log fields",
            Self::Address => "floor: headers, address",
            Self::Tidegate => "Tidegate",
            Self::Twin => "Tidegate again",
            Self::Unlogged => "Tidegate, `access_log: none`",
            Self::Paths => "Tidegate, paths",
            Self::Clients => "Tidegate, paths, `client`",
            Self::Quota => "Tidegate, a quota",
            Self::Follow => "Tidegate, `follow`",
            Self::Prefixes => "Tidegate, 100 prefixes",
            Self::Patterns => "Tidegate, 100 patterns with conditions",
            Self::Conditions => "Tidegate, 100 conditions on one pattern",
            Self::Large => "Tidegate, 10,000 budgets",
            Self::Remote => "remote limiter",
        })
    }
}

#[cfg(test)]
mod tests {
    use tidegate_protocol::config::Config;

    use super::*;

    fn load(setup: Setup, traffic: Traffic, limits: Limits) -> Config {
        Config::from_json(setup.config(traffic, limits).to_string().as_bytes()).unwrap()
    }

    #[test]
    fn each_config_loads_and_has_a_floor_for_all_of_its_traffic() {
        for &setup in Setup::value_variants() {
            let Some(floor) = setup.floor() else { continue };
            for traffic in setup.traffic() {
                for limits in [Limits::NATIVE, Limits::COUNTED] {
                    let tells_clients_apart = load(setup, *traffic, limits).tells_clients_apart();
                    assert_eq!(tells_clients_apart, floor == Setup::Address, "{setup}");
                }
                assert!(floor.traffic().contains(traffic), "{setup}");
            }
        }
    }

    #[test]
    fn the_large_config_limits_the_tested_domain_and_not_the_unmatched_one() {
        let config = load(Setup::Large, Traffic::High, Limits::NATIVE);
        let label = |traffic: Traffic| {
            let index = config.budget_for(traffic.domain().as_bytes())?;
            Some(config.budgets[index].label.as_str())
        };
        assert_eq!(config.budgets.len(), 10_000);
        assert_eq!(label(Traffic::High), Some(BUDGET));
        assert_eq!(label(Traffic::Unmatched), None);
    }
}
