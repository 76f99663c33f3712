//! A config, placed in the proxy that runs it.

use tidegate_allocator::{Rate, Share, apportion};
use tidegate_protocol::config::{Budget, Config, ConfigError, Quota};
use tidegate_protocol::wire::{CatalogPage, Keyring, Listing, Profile, QuotaListing};
use tidegate_protocol::{BudgetId, ClientHasher, Digest, KeyError, RegionId, limits};

use crate::rows;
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
    /// Tells this build of the module from every other.
    pub module: &'a str,
    /// Whether the module is the one that is never shown a response's body.
    pub is_plain: bool,
}

/// All that stays the same from one config edit to the next.
#[derive(Debug)]
pub struct Plugin {
    by_id: Vec<(BudgetId, usize)>,
    /// Whether every budget is, and fully.
    is_enforced: bool,
    config: Config,
    pub(crate) keys: Keys,
    hasher: ClientHasher,
    /// An unusable key is no fault of the config, and Envoy answers every request with an error
    /// when a listener's first config is refused, so the proxy then serves without gossip.
    keyring: Result<Keyring, KeyError>,
    /// Absent when the proxy enforces the budgets alone.
    pub(crate) membership: Option<Membership>,
}

#[derive(Debug)]
pub(crate) struct Membership {
    /// The index of the proxy's region in the config, and its id.
    pub position: usize,
    pub region: RegionId,
    pub proxy: String,
    pub expected_proxies: u32,
    /// Covers what the fleet must agree on, and not what may differ by region.
    pub digest: Digest,
    /// Covers all that an edit or an upgrade can change.
    pub edition: Digest,
    plugin: Digest,
    /// Why the config that this one stands in for was refused.
    refusal: Option<String>,
    weights: Vec<u64>,
    nested: Vec<(BudgetId, usize)>,
}

impl Plugin {
    /// Checks a config. It touches no shared data, and gives the same answer on every thread.
    pub fn new(json: &[u8], environment: Environment<'_>) -> Result<Self, ConfigError> {
        let config = Config::from_json(json)?;
        if environment.is_plain && config.reads_bodies() {
            return Err(ConfigError::new(
                "tokens are read from response bodies, which tidegate.wasm does not see; load \
                 tidegate-body.wasm instead, or set `usage.header` or `usage.metadata`",
            )
            .within("usage"));
        }
        let position = config.resolve_region(environment.regions)?;
        let membership = match (position, &config.gossip) {
            (Some(position), Some(gossip)) => Some(Membership {
                position,
                region: config.regions[position].id,
                proxy: environment.proxy.to_owned(),
                expected_proxies: gossip.expected_proxies,
                digest: digest(&config),
                edition: edition(json, position, environment),
                plugin: Digest::of(environment.plugin),
                refusal: None,
                weights: config.regions.iter().map(|region| region.weight).collect(),
                nested: nested(&config),
            }),
            _ => None,
        };
        let key = environment.key.unwrap_or_default();
        let ids = config.levels().map(|budget| budget.id);
        let mut by_id: Vec<_> = ids.zip(0..).collect();
        by_id.sort_unstable();
        Ok(Self {
            by_id,
            is_enforced: config.budgets.iter().all(|it| it.enforced == Share::ALL),
            keys: Keys::new(environment.plugin, &config.fleet),
            hasher: ClientHasher::new(key).unwrap_or(ClientHasher::seeded([0; 16])),
            keyring: Keyring::new(&config.fleet, key, None),
            config,
            membership,
        })
    }

    /// The same, with another Envoy cluster for its `gossip.cluster`.
    pub fn calling(mut self, cluster: String) -> Self {
        if let Some(gossip) = &mut self.config.gossip {
            gossip.cluster = cluster;
        }
        self
    }

    /// The same, hashing its clients with a [`seed`](crate::seed) if it has no usable key.
    pub fn seeded(mut self, seed: impl FnOnce() -> [u8; 16]) -> Self {
        if self.keyring.is_err() && self.config.tells_clients_apart() {
            self.hasher = ClientHasher::seeded(seed());
        }
        self
    }

    /// The same, standing in for a config that was refused. It is an edition of its own, so that
    /// it takes the lease and tells the endpoint.
    pub(crate) fn in_place_of(mut self, refusal: &ConfigError) -> Self {
        if let Some(member) = &mut self.membership {
            let text = refusal.to_string();
            member.edition = Digest::of_value(&(member.edition, &text));
            member.refusal = Some(text.chars().take(limits::TOLD_REFUSAL).collect());
        }
        self
    }

    /// The checked config.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The Envoy cluster that leads to its endpoint, unless the proxy is alone.
    pub fn cluster(&self) -> Option<&str> {
        let region = &self.config.regions[self.membership.as_ref()?.position];
        Some(self.config.gossip.as_ref()?.cluster_in(&region.name))
    }

    /// What names its clients.
    pub fn hasher(&self) -> &ClientHasher {
        &self.hasher
    }

    /// What the proxy's region owns of a budget.
    pub(crate) fn stake(&self, budget: &Budget) -> Rate {
        let member = self.membership.as_ref();
        let stake = |member: &Membership| apportion(budget.rate, &member.weights)[member.position];
        member.map_or(budget.rate, stake)
    }

    pub(crate) fn keyring(&self) -> Result<&Keyring, KeyError> {
        self.keyring.as_ref().map_err(|&error| error)
    }

    pub(crate) fn budget(&self, id: BudgetId) -> Option<&Budget> {
        Some(self.config.level(self.index(id)?))
    }

    /// Where the config has a level.
    pub(crate) fn index(&self, id: BudgetId) -> Option<usize> {
        let found = self.by_id.binary_search_by_key(&id, |&(id, _)| id).ok()?;
        Some(self.by_id[found].1)
    }

    /// Which of some `budgets` and those above them are not fully enforced, in id order, and how far.
    pub(crate) fn unenforced(
        &self,
        budgets: impl Iterator<Item = BudgetId>,
    ) -> Vec<(BudgetId, Share)> {
        if self.is_enforced {
            return Vec::new();
        }
        let levels = budgets.filter_map(|id| self.index(id));
        let levels = levels
            .flat_map(|it| self.config.chain(it))
            .map(|it| self.config.level(it));
        let mut rows = Vec::new();
        for budget in levels.filter(|it| it.enforced < Share::ALL) {
            rows::entry(&mut rows, budget.id, || budget.enforced);
        }
        rows
    }

    pub(crate) fn page(&self, member: &Membership, skipped: u32) -> CatalogPage {
        let config = &self.config;
        let listing = |(budget, index): (&Budget, usize)| Listing {
            name: budget.name.clone(),
            rate: budget.rate,
            unit: budget.unit,
            high_share: budget.high_share,
            policy: budget.policy,
            burst: budget.burst,
            domains: self.drawn_on_by(index, member),
            within: budget.tree_parent().map(|parent| config.level(parent).id),
            is_enforced: budget.enforced == Share::ALL,
            floor: budget.follow.as_ref().map(|follow| follow.floor),
        };
        let quota = |quota: &Quota| QuotaListing {
            name: quota.name.clone(),
            unit: quota.unit,
            allowance: quota.limit.map(|limit| limit.allowance),
        };
        let quotas = config.quotas().iter().filter(|_| skipped == 0);
        let levels = config.levels().zip(0..).skip(skipped as usize);
        CatalogPage {
            regions: (config.regions.iter().map(|r| (r.name.clone(), r.weight))).collect(),
            total: config.levels().count() as u32,
            skipped,
            budgets: levels.take(PAGE_BUDGETS).map(listing).collect(),
            quotas: quotas.map(quota).collect(),
        }
    }

    pub(crate) fn profile(&self, member: &Membership) -> Profile {
        Profile {
            expected_proxies: member.expected_proxies,
            failover_after: self.config.failover_after(),
            plugin: member.plugin,
            refusal: member.refusal.clone(),
        }
    }

    /// A few fingerprints of what draws on a level, by which it is known if it is renamed.
    fn drawn_on_by(&self, index: usize, member: &Membership) -> Vec<Digest> {
        let Some(budget) = self.config.budgets.get(index) else {
            return Vec::new();
        };
        let scope = budget.scope.digest();
        let route = |domain: &String| match scope {
            None => Digest::of(domain),
            Some(scope) => Digest::of_value(&(domain, scope)),
        };
        let start = member
            .nested
            .partition_point(|&(parent, _)| parent < budget.id);
        let within = member.nested[start..].iter();
        let within = within.take_while(|&&(parent, _)| parent == budget.id);
        // Those may be renamed in the same edit, so it is known by what draws on them too.
        let within = within.flat_map(|&(_, inner)| {
            let theirs = self.drawn_on_by(inner, member).into_iter();
            let theirs = theirs.map(|digest| Digest::of_value(&("within", digest)));
            theirs.chain([Digest::of_value(&self.config.level(inner).id)])
        });
        let mut all: Vec<_> = budget.domains.iter().map(route).chain(within).collect();
        all.sort_unstable();
        all.truncate(limits::TOLD_DOMAINS);
        all
    }
}

/// Where each budget is that is within another, after that one's id, in order.
fn nested(config: &Config) -> Vec<(BudgetId, usize)> {
    let pair = |index| Some((config.level(config.level(index).parent?).id, index));
    let mut nested: Vec<_> = (0..config.budgets.len()).filter_map(pair).collect();
    nested.sort_unstable();
    nested
}

/// Only an enforced budget is shared out, so endpoints must learn of a nested one's change of mode.
/// They show each quota's name and rate, so they must learn of a change in those too.
fn digest(config: &Config) -> Digest {
    let regions = Vec::from_iter(config.regions.iter().map(|it| (it.id, it.weight)));
    let budgets = Vec::from_iter(config.budgets.iter().map(|it| {
        let floor = it.follow.as_ref().map(|follow| follow.floor);
        let is_enforced =
            (it.parent.is_some() || it.is_shared || floor.is_some()) && it.enforced == Share::ALL;
        let routes = (&it.domains, it.scope.digest());
        let terms = (it.rate, it.unit, it.high_share, it.burst, it.policy, floor);
        (it.id, routes, terms, it.parent, it.entry, is_enforced)
    }));
    let allowance = |quota: &Quota| {
        (
            quota.id,
            quota.unit,
            quota.limit.map(|limit| limit.allowance),
        )
    };
    let quotas = Vec::from_iter(config.quotas().iter().map(allowance));
    Digest::of_value(&(regions, budgets, quotas))
}

fn edition(json: &[u8], position: usize, environment: Environment<'_>) -> Digest {
    let (proxy, key, module) = (environment.proxy, environment.key, environment.module);
    Digest::of_value(&(Digest::of(json), position, proxy, key, module))
}
