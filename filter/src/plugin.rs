//! A config, placed in the proxy that runs it.

use tidegate_allocator::{Rate, apportion};
use tidegate_protocol::config::{Budget, Config, ConfigError};
use tidegate_protocol::wire::{CatalogPage, Details, Keyring, Listing, Profile};
use tidegate_protocol::{BudgetId, Digest, RegionId, limits};

use crate::store::Keys;

/// Few enough that a page is quick to sign.
const PAGE_BUDGETS: usize = 400;

/// What the host knows that the config does not.
#[derive(Clone, Copy, Default)]
pub struct Environment<'a> {
    /// Tells this plugin from the others in the proxy. It must survive a config edit.
    pub plugin: &'a str,
    /// What operators know the proxy as.
    pub proxy: &'a str,
    /// Candidates for the region, best first, for a config that names none.
    pub regions: &'a [Option<&'a str>],
    /// The fleet's shared secret.
    pub key: Option<&'a str>,
}

/// All that stays the same from one config edit to the next.
#[derive(Debug)]
pub struct Plugin {
    config: Config,
    pub(crate) keys: Keys,
    /// Absent when the proxy enforces the budgets alone.
    pub(crate) membership: Option<Membership>,
}

#[derive(Debug)]
pub(crate) struct Membership {
    /// The index of the proxy's region in the config, and its id.
    pub position: usize,
    pub region: RegionId,
    pub proxy: String,
    /// Absent without a key. That is no fault of the config, and Envoy answers every request with
    /// an error when a listener's first config is refused, so the proxy serves without gossip.
    pub keyring: Option<Keyring>,
    pub expected_proxies: u32,
    /// Covers what the fleet must agree on, and not what may differ by region.
    pub digest: Digest,
    /// Covers all that an edit or an upgrade can change.
    pub edition: Digest,
    weights: Vec<u64>,
    by_id: Vec<(BudgetId, usize)>,
}

impl Plugin {
    /// Checks a config. It touches no shared data, and gives the same answer on every thread.
    pub fn new(json: &[u8], environment: Environment<'_>) -> Result<Self, ConfigError> {
        let config = Config::from_json(json)?;
        let position = config.resolve_region(environment.regions)?;
        let membership = match (position, &config.gossip) {
            (Some(position), Some(gossip)) => {
                let ids = config.budgets.iter().map(|budget| budget.id);
                let mut by_id: Vec<_> = ids.zip(0..).collect();
                by_id.sort_unstable();
                Some(Membership {
                    position,
                    region: config.regions[position].id,
                    proxy: environment.proxy.to_owned(),
                    keyring: Keyring::new(&config.fleet, environment.key.unwrap_or(""), None).ok(),
                    expected_proxies: gossip.expected_proxies,
                    digest: digest(&config),
                    edition: edition(json, position, environment),
                    weights: config.regions.iter().map(|region| region.weight).collect(),
                    by_id,
                })
            }
            _ => None,
        };
        Ok(Self {
            keys: Keys::new(environment.plugin, &config.fleet),
            config,
            membership,
        })
    }

    /// The checked config.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// What the proxy's region owns of a budget.
    pub(crate) fn stake(&self, budget: &Budget) -> Rate {
        let member = self.membership.as_ref();
        let stake = |member: &Membership| apportion(budget.rate, &member.weights)[member.position];
        member.map_or(budget.rate, stake)
    }

    pub(crate) fn keyring(&self) -> Option<&Keyring> {
        self.membership.as_ref()?.keyring.as_ref()
    }

    pub(crate) fn budget(&self, id: BudgetId) -> Option<&Budget> {
        self.config.budgets.get(self.index(id)?)
    }

    /// Where the config has a budget.
    pub(crate) fn index(&self, id: BudgetId) -> Option<usize> {
        let by_id = &self.membership.as_ref()?.by_id;
        let found = by_id.binary_search_by_key(&id, |&(id, _)| id).ok()?;
        Some(by_id[found].1)
    }

    pub(crate) fn page(&self, skipped: u32) -> CatalogPage {
        let Config {
            regions, budgets, ..
        } = &self.config;
        let listing = |budget: &Budget| Listing {
            name: budget.name.clone(),
            rate: budget.rate,
            high_share: budget.high_share,
            policy: budget.policy,
        };
        CatalogPage {
            regions: regions.iter().map(|r| (r.name.clone(), r.weight)).collect(),
            total: budgets.len() as u32,
            skipped,
            budgets: self.paged(skipped).map(listing).collect(),
        }
    }

    /// What goes with a call that brings that `page`, or none.
    pub(crate) fn profile(&self, member: &Membership, page: Option<u32>) -> Profile {
        let details = |budget: &Budget| {
            let mut domains: Vec<_> = budget.domains.iter().map(Digest::of).collect();
            domains.sort_unstable();
            domains.truncate(limits::TOLD_DOMAINS);
            let burst = budget.burst;
            Details { burst, domains }
        };
        let paged = page.into_iter().flat_map(|skipped| self.paged(skipped));
        Profile {
            expected_proxies: member.expected_proxies,
            failover_after: self.config.failover_after(),
            details: paged.map(details).collect(),
        }
    }

    /// The budgets on the page that skips so many.
    fn paged(&self, skipped: u32) -> impl Iterator<Item = &Budget> {
        let budgets = self.config.budgets.iter();
        budgets.skip(skipped as usize).take(PAGE_BUDGETS)
    }
}

fn digest(config: &Config) -> Digest {
    let regions: Vec<_> = config.regions.iter().map(|r| (r.id, r.weight)).collect();
    let budgets: Vec<_> = (config.budgets.iter())
        .map(|b| (b.id, &b.domains, b.rate, b.high_share, b.burst, b.policy))
        .collect();
    Digest::of_value(&(regions, budgets))
}

fn edition(json: &[u8], position: usize, environment: Environment<'_>) -> Digest {
    let Environment { proxy, key, .. } = environment;
    let release = env!("CARGO_PKG_VERSION");
    Digest::of_value(&(Digest::of(json), position, proxy, key, release))
}
