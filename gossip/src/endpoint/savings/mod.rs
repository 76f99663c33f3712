//! The part of the burst that a region keeps at its endpoint, and the advances out of it.
//!
//! Capacity is only ever moved. A proxy takes a deposit out of its bucket before it sends it, an
//! advance leaves the savings before it is sent, and neither is sent twice. So a lost message loses
//! capacity, and nothing makes any.

mod account;
mod advances;
mod deposits;
mod figures;
mod givers;
mod handover;
mod savers;
mod stamps;

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::Rate;
use tidegate_protocol::status::SavingsStatus;
use tidegate_protocol::tokens::{self, REQUEST, Tokens};
use tidegate_protocol::wire::{Collect, Refill};
use tidegate_protocol::{BudgetId, Class, Epoch, PerClass, Time};

use super::clock::Clock;
use super::proxies::catalogs::Catalogs;
use account::Account;
use givers::Givers;
use savers::Savers;
use stamps::Stamps;

#[derive(Debug, Default)]
pub struct Savings {
    /// For the budgets that are in use or have room. The others have [`Savers::presumed`].
    accounts: BTreeMap<BudgetId, Account>,
    savers: Savers,
    pub givers: Givers,
    stamps: Stamps,
    /// The budgets to collect deposits for, and when that was worked out.
    collect: (Vec<Collect>, Time),
    /// What peers may have to be asked for, at the next poll.
    wanted: BTreeSet<(BudgetId, Class)>,
    /// How many calls have been made to peers.
    calls: u64,
    /// Whether a proxy has been told that the last plans are sealed.
    has_left: bool,
}

impl Savings {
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
        account.update(
            listed,
            self.savers.share(budget, catalogs),
            clock.now.steady,
        );
        Some(account)
    }

    pub fn status(&self, catalogs: &Catalogs, clock: Clock) -> Vec<SavingsStatus> {
        let requests = |tokens: Tokens| (tokens * 100 / REQUEST) as f64 / 100.0;
        let status = |(id, account): (&BudgetId, &Account)| {
            let waits = account.figures.recent_waits(clock.now.steady);
            let mut status = SavingsStatus::default();
            status
                .budget
                .clone_from(&catalogs.budget(*id)?.listing.name);
            status.flooded = account.is_flooded;
            status.saved = requests(account.saved());
            status.capacity = requests(account.capacity());
            status.to_proxies = requests(account.figures.to_proxies);
            status.to_peers = requests(account.figures.to_peers);
            status.from_peers = requests(account.figures.from_peers);
            status.waited = waits.requests;
            status.mean_wait_ms = (waits.total / waits.requests.max(1)).0.div_ceil(1_000);
            status.longest_wait_ms = waits.longest.0.div_ceil(1_000);
            Some(status)
        };
        let accounts = self.accounts.iter();
        let in_use = accounts.filter(|(_, account)| account.capacity() > 0 || account.is_flooded);
        let mut all: Vec<_> = in_use.filter_map(status).collect();
        all.sort_by(|a, b| a.budget.cmp(&b.budget));
        all
    }
}
