//! The part of the burst that a region keeps at its endpoint, and the advances out of it.
//!
//! Capacity is only ever moved. A proxy takes a deposit out of its bucket before it sends it, an
//! advance leaves the savings before it is sent, and neither is sent twice. So a lost message loses
//! capacity, and nothing makes any.

mod account;
mod advances;
mod deposits;
mod figures;
mod handover;
mod peers;
mod savers;
mod stamps;

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::Rate;
use tidegate_protocol::status::SavingsStatus;
use tidegate_protocol::tokens::{self, REQUEST, Tokens};
use tidegate_protocol::wire::{Collect, ProxyId, Refill};
use tidegate_protocol::{BudgetId, Class, Epoch, PerClass, Time};

use super::clock::Clock;
use super::peers::exchange::Peers;
use super::proxies::Proxies;
use super::proxies::catalogs::Catalogs;
use account::Account;
use peers::PeerSavings;
use savers::Savers;
use stamps::Stamps;

/// The parts of the endpoint that the savings read.
#[derive(Clone, Copy)]
pub struct Context<'a> {
    pub proxies: &'a Proxies,
    peers: &'a Peers,
    pub clock: Clock,
}

impl<'a> Context<'a> {
    pub fn new(proxies: &'a Proxies, peers: &'a Peers, clock: Clock) -> Self {
        Self {
            proxies,
            peers,
            clock,
        }
    }
}

#[derive(Debug, Default)]
pub struct Savings {
    /// For the budgets that are in use or have room. The others have [`Savers::presumed`].
    accounts: BTreeMap<BudgetId, Account>,
    savers: Savers,
    pub of_peers: PeerSavings,
    stamps: Stamps,
    /// The budgets to collect deposits for, and when that was worked out.
    collect: (Vec<Collect>, Time),
    /// What peers may have to be asked for, at the next poll.
    wanted: BTreeSet<(BudgetId, Class)>,
    /// Random at first, and one more for each call to a peer.
    serial: u64,
    /// In a planned stop: the proxies that have had their parts, and whether one has been told that
    /// the last plans are sealed.
    handed_over: BTreeSet<ProxyId>,
    has_left: bool,
}

impl Savings {
    pub fn new(serial: u64) -> Self {
        Self {
            serial,
            ..Self::default()
        }
    }

    /// Gives up all that is saved.
    pub fn forfeit(&mut self) {
        self.accounts.clear();
        self.savers = Savers::default();
    }

    /// The rate that a budget's savings want.
    pub fn refill_wanted(&self, budget: BudgetId) -> Refill {
        let account = self.accounts.get(&budget);
        account.map(|it| it.refill_wanted).unwrap_or_default()
    }

    /// Gives a budget's savings some of the region's limit in `epoch`.
    pub fn refill(&mut self, budget: BudgetId, epoch: Epoch, rates: PerClass<Rate>) {
        if let Some(account) = self.accounts.get_mut(&budget) {
            account.refill = (epoch, rates);
        }
    }

    /// A budget's account, brought up to date.
    fn account(
        &mut self,
        budget: BudgetId,
        catalogs: &Catalogs,
        clock: Clock,
    ) -> Option<&mut Account> {
        let listed = catalogs.budget(budget)?;
        let account = self.accounts.entry(budget).or_insert_with(|| {
            let presumed = self.savers.presumed(budget, catalogs, clock);
            Account::new(tokens::by_class(presumed, listed.listing.high_share), clock)
        });
        let share = self.savers.share(budget, catalogs);
        account.update(listed, share, clock.now.steady);
        Some(account)
    }

    pub fn status(&self, catalogs: &Catalogs, clock: Clock) -> Vec<SavingsStatus> {
        let requests = |tokens: Tokens| (tokens * 100 / REQUEST) as f64 / 100.0;
        let status = |(id, account): (&BudgetId, &Account)| {
            let waits = account.figures.recent_waits(clock.now.steady);
            Some(SavingsStatus {
                budget: catalogs.budget(*id)?.listing.name.clone(),
                flooded: account.is_flooded,
                saved: requests(account.saved()),
                capacity: requests(account.capacity()),
                to_proxies: requests(account.figures.to_proxies),
                to_peers: requests(account.figures.to_peers),
                from_peers: requests(account.figures.from_peers),
                waited: waits.requests,
                mean_wait_ms: (waits.total / waits.requests.max(1)).0.div_ceil(1_000),
                longest_wait_ms: waits.longest.0.div_ceil(1_000),
            })
        };
        let accounts = self.accounts.iter();
        let in_use = accounts.filter(|(_, account)| account.capacity() > 0 || account.is_flooded);
        let mut all: Vec<_> = in_use.filter_map(status).collect();
        all.sort_by(|a, b| a.budget.cmp(&b.budget));
        all
    }
}
