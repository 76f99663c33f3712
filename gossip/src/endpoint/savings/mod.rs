//! The part of the burst that a region keeps at its endpoint, and the advances out of it.
//!
//! Capacity is only ever moved. A proxy takes a deposit out of its bucket before it sends it, an
//! advance leaves the savings before it is sent, and neither is sent twice. So a lost message loses
//! capacity, and nothing makes any.

mod account;
mod advances;
mod deposits;
mod figures;
mod flood;
mod givers;
mod savers;
mod stamps;

use std::collections::{BTreeMap, BTreeSet};

use tidegate_protocol::status::SavingsStatus;
use tidegate_protocol::tokens::{self, REQUEST, Tokens};
use tidegate_protocol::wire::Collect;
use tidegate_protocol::{BudgetId, Class, Time};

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
    /// The budgets that do not save under the latest plans, in id order.
    flooded: Vec<BudgetId>,
    /// What peers may have to be asked for, at the next poll.
    wanted: BTreeSet<(BudgetId, Class)>,
    /// How many calls have been made to peers.
    calls: u64,
}

impl Savings {
    /// Gives up all that is saved.
    pub fn forfeit(&mut self) {
        self.accounts.clear();
        self.savers = Savers::default();
    }

    /// When a budget's flood began, if it has settled.
    pub fn flooded_since(&self, budget: BudgetId) -> Option<Time> {
        let account = self.accounts.get(&budget)?;
        account.flood.is_on().then_some(account.calm)
    }

    /// Whether the fleet has spent a budget's savings, and has been over it since.
    pub fn is_spent(&self, budget: BudgetId) -> bool {
        let flood = self.accounts.get(&budget).map(|account| account.flood);
        flood.is_some_and(|flood| flood.is_near() || flood.is_on())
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
            Account::new(tokens::by_class(presumed, listed.listing.high_share))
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
            status.flooded = account.flood.is_on();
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
        let in_use =
            accounts.filter(|(_, account)| account.capacity() > 0 || account.flood.is_on());
        let mut all: Vec<_> = in_use.filter_map(status).collect();
        all.sort_by(|a, b| a.budget.cmp(&b.budget));
        all
    }
}
