//! What the proxies and peers around an endpoint have to say.

use tidegate_allocator::{Policy, Rate, Share};
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{
    CatalogPage, Contest, Count, Counts, Entry, Exchange, Heard, Instance, Keyring, Learned,
    Listing, Loan, PeerAsk, Plan, Profile, Proposal, Proposed, ProxyCall, ProxyId, Record, Refill,
    SavingsReport, Sighting, Spare, View, Waits, Want,
};
use tidegate_protocol::{BudgetId, Digest, Epoch, PerClass, RegionId, Span, Time, Unit};

pub const FLEET: &str = "storefront";
pub const KEY: &str = "the first secret that the fleet has";
/// Every region's stake in every budget.
pub const STAKE: Rate = Rate::from_rpm(1_200);
/// Every budget's. Among three regions, each one's savings can hold a quarter of it.
pub const BURST: u64 = 600;
pub const DAWN: Time = Time(1_800_000_000_000_000);
/// The endpoint's region. Its peers are numbered from 1.
pub const HOME: usize = 0;

const PAGE_BUDGETS: usize = 400;
const PEER: Instance = Instance {
    started: DAWN,
    nonce: 7,
};
/// An endpoint that died long ago, word of which changes nothing.
const PREDECESSOR: Sighting = Sighting {
    instance: Instance {
        started: Time(1),
        nonce: 1,
    },
    ago: Span::from_secs(50),
};

#[derive(Clone, Debug)]
pub struct Script {
    pub regions: usize,
    pub proxies: usize,
    pub budgets: usize,
    /// The requests a second that each proxy counts for each budget.
    pub demand: u64,
    /// What each peer lends the endpoint's region in each epoch.
    pub lent: Rate,
    /// What the proxies propose to lend, and to which regions. Without it they never propose.
    pub proposed: Option<Vec<(usize, Rate)>>,
    /// The requests that each proxy deposits with each call. Without it, nobody saves.
    pub deposit: Option<u64>,
}

pub fn keyring(key: &str) -> Keyring {
    Keyring::new(FLEET, key, None).unwrap()
}

pub fn name(region: usize) -> String {
    format!("region-{region:03}")
}

pub fn id(region: usize) -> RegionId {
    RegionId::of(name(region))
}

pub fn budget(index: usize) -> BudgetId {
    BudgetId::of(budget_name(index))
}

fn budget_name(index: usize) -> String {
    format!("budget-{index}")
}

pub fn loan((to, rate): (usize, Rate)) -> Loan {
    Loan { to: id(to), rate }
}

/// Proxy `number`'s call with nothing to bring, at `now` on the endpoint's wall clock.
pub fn call(number: usize, held: Option<&Plan>, now: Time) -> ProxyCall {
    ProxyCall {
        // No distortion turns one of these into another.
        proxy: ProxyId(0x5eed_0000_0000 + number as u64),
        name: format!("proxy-{number}"),
        region: id(HOME),
        sent: now,
        clock: Some(now),
        config: Digest::of("the config"),
        planned: held.map(|plan| plan.epoch),
        fallback: held.map_or(Share::NONE, |plan| plan.shares.fallback),
        profile: Profile {
            expected_proxies: 1_000,
            failover_after: Some(Span::from_secs(15)),
            ..Profile::default()
        },
        sightings: vec![PREDECESSOR],
        ..ProxyCall::default()
    }
}

pub const fn amount(requests: u64) -> Amount {
    Amount(requests * 1_000_000)
}

/// A peer gives what is needed.
pub fn advances(call: &PeerAsk) -> Vec<(Amount, Spare)> {
    call.asks.iter().map(|ask| (ask.need, plenty())).collect()
}

fn plenty() -> Spare {
    Spare {
        budget: budget(0),
        now: [amount(100); 2].into(),
        set_aside: [amount(5); 2].into(),
        income: [amount(5); 2].into(),
    }
}

impl Script {
    /// A flooded region of two proxies, to which each of two peers lends a quarter of a stake.
    pub fn borrowing() -> Self {
        Self {
            regions: 3,
            proxies: 2,
            budgets: 1,
            demand: 100,
            lent: STAKE.scale(1, 4),
            proposed: Some(Vec::new()),
            deposit: None,
        }
    }

    /// An idle region whose peers are busy.
    pub fn lending(proposed: &[(usize, Rate)]) -> Self {
        Self {
            demand: 0,
            lent: Rate::ZERO,
            proposed: Some(proposed.to_vec()),
            ..Self::borrowing()
        }
    }

    fn weights(&self) -> Vec<(String, u64)> {
        (0..self.regions).map(|region| (name(region), 1)).collect()
    }

    pub fn budget_ids(&self) -> Vec<BudgetId> {
        let mut ids: Vec<_> = (0..self.budgets).map(budget).collect();
        ids.sort();
        ids
    }

    pub fn page(&self, skipped: u32) -> CatalogPage {
        let listing = |index| Listing {
            floor: None,
            name: budget_name(index),
            rate: STAKE.scale(self.regions as u64, 1),
            unit: Unit::Requests,
            high_share: Share::ratio(3, 4),
            policy: Policy::Surge,
            burst: BURST,
            domains: vec![Digest::of(budget_name(index))],
            within: None,
            is_enforced: true,
        };
        let indices = (skipped as usize..self.budgets).take(PAGE_BUDGETS);
        CatalogPage {
            quotas: Vec::new(),
            regions: self.weights(),
            total: self.budgets as u32,
            skipped,
            budgets: indices.map(listing).collect(),
        }
    }

    pub fn counts(&self, budgets: &[BudgetId], until: Time) -> Counts {
        let high = Count {
            demand: self.demand,
            admitted: self.demand / 10,
            would_refuse: 0,
        };
        let row = |&budget| (budget, [high, Count::default()].into());
        Counts {
            unenforced: Vec::new(),
            responses: Vec::new(),
            from: until - Span::SECOND,
            until,
            budgets: budgets.iter().map(row).collect(),
        }
    }

    pub fn savings(&self, call: &ProxyCall) -> Option<SavingsReport> {
        let deposit = amount(self.deposit?);
        let waits = Waits {
            requests: 2,
            total: Span::from_millis(10),
            longest: Span::from_millis(8),
        };
        Some(SavingsReport {
            is_saving: call.planned.is_some(),
            deposits: vec![(budget(0), [deposit, Amount(0)].into())],
            waits: vec![(budget(0), waits)],
            handover: None,
        })
    }

    pub fn proposal(&self, view: &View) -> Option<Proposal> {
        let loans: Vec<Loan> = self.proposed.clone()?.into_iter().map(loan).collect();
        let proposed = |contest: &Contest| Proposed {
            budget: contest.budget,
            split: vec![Some([STAKE, Rate::ZERO].into()); view.regions.len()],
            loans: loans.clone(),
        };
        Some(Proposal {
            epoch: view.epoch,
            regions: view.regions.clone(),
            budgets: view.budgets.iter().map(proposed).collect(),
        })
    }

    /// A peer's message, with its record for the epoch: it is busy in each of `budgets`.
    pub fn exchange(&self, peer: usize, budgets: &[BudgetId], now: Time) -> Exchange {
        let epoch = Epoch::at(now, Span::SECOND);
        let demand: PerClass<Rate> = [STAKE; 2].into();
        let entry = |&budget| Entry {
            origin: None,
            budget,
            busy: true,
            demand,
            refill: Refill::default(),
            limit: demand,
            admitted: demand,
            baseline: Some(Learned {
                demand,
                epochs: 100,
            }),
            loans: vec![loan((HOME, self.lent))],
        };
        let record = Record {
            origin: id(peer),
            epoch,
            config: Some(Digest::of("the config")),
            weights: Some(Digest::of_value(&self.weights())),
            proxies: 1,
            hears: vec![Heard {
                region: id(HOME),
                directly: true,
            }],
            entries: budgets.iter().map(entry).collect(),
            outcomes: Default::default(),
        };
        Exchange {
            from: id(peer),
            to: id(HOME),
            instance: PEER,
            serial: now.0,
            sent: now,
            epoch_length: Span::SECOND,
            wants: vec![Want {
                origin: id(HOME),
                after: Some(epoch - 1),
            }],
            records: vec![record],
            spare: Vec::from_iter(self.deposit.map(|_| plenty())),
            sightings: vec![PREDECESSOR],
            ..Exchange::default()
        }
    }
}
