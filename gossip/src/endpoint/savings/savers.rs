//! The proxies that leave most of their burst to the savings. Their parts are the savings' size.

use std::collections::BTreeMap;

use tidegate_allocator::Share;
use tidegate_protocol::tokens::{self, Tokens};
use tidegate_protocol::wire::ProxyId;
use tidegate_protocol::{BudgetId, Digest, Epoch, Span, Time};

use crate::endpoint::clock::Clock;
use crate::endpoint::proxies::catalogs::Catalogs;

/// A proxy goes on saving for so many epochs under a config that is not yet learned, so that a
/// rollout does not cost the savings. After that, it may have budgets that the endpoint lacks.
const ROLLOUT_EPOCHS: u64 = 10;
/// A budget's first request is reported within so many epochs.
const REPORT_EPOCHS: u64 = 2;

#[derive(Debug, Default)]
pub struct Savers {
    proxies: BTreeMap<ProxyId, Saver>,
    /// The parts of those that count as running each config, added up, in millionths.
    millionths: BTreeMap<Digest, u64>,
}

#[derive(Debug)]
struct Saver {
    /// Its part of each stake.
    part: Share,
    catalog: Digest,
    /// The latest plan under which it has said that it saves.
    plan: Epoch,
    since: Time,
    /// When its own config was last in force.
    agreed: Time,
    /// Whether it has brought its part of an earlier endpoint's savings.
    has_inherited: bool,
}

/// What a call says of a proxy that saves.
pub struct SaverReport {
    pub part: Share,
    pub plan: Epoch,
    pub catalog: Digest,
    pub has_catalogs_config: bool,
}

impl Savers {
    /// The part of a budget's stake whose proxies save.
    pub fn share(&self, budget: BudgetId, catalogs: &Catalogs) -> Share {
        // A config that has just been replaced counts until its proxies next call, or an edit would
        // cost the savings.
        let has_it = |config| catalogs.get(config).is_none() || catalogs.has(config, budget);
        let holders = (self.millionths.iter()).filter(|&(&config, _)| has_it(config));
        let sum = holders.map(|(_, millionths)| millionths).sum();
        Share::ratio(sum, Share::ALL.millionths().into())
    }

    pub fn is_in_rollout(&self, proxy: ProxyId, clock: Clock) -> bool {
        let saver = self.proxies.get(&proxy);
        saver.is_some_and(|saver| clock.is_within(ROLLOUT_EPOCHS, saver.agreed))
    }

    /// Notes whether a proxy saves.
    pub fn check_in(&mut self, proxy: ProxyId, saving: Option<SaverReport>, clock: Clock) {
        let (now, former) = (clock.now.steady, self.proxies.remove(&proxy));
        if let Some(former) = &former {
            *self.millionths.entry(former.catalog).or_default() -= former.millionths();
        }
        let Some(saving) = saving.filter(|saving| saving.plan + 1 >= clock.epoch) else {
            return;
        };
        let (since, agreed, has_inherited) = match former {
            Some(saver) => (saver.since, saver.agreed, saver.has_inherited),
            None => (now, now, false),
        };
        let saver = Saver {
            part: saving.part,
            catalog: saving.catalog,
            plan: saving.plan.min(clock.epoch + 1),
            since,
            agreed: if saving.has_catalogs_config {
                now
            } else {
                agreed
            },
            has_inherited,
        };
        *self.millionths.entry(saver.catalog).or_default() += saver.millionths();
        self.proxies.insert(proxy, saver);
    }

    /// Drops the proxies whose last confirmed plan has run out. Their buckets have been growing back
    /// since this epoch began, by less than the room that they had for a deposit.
    pub fn drop_lapsed(&mut self, clock: Clock) {
        self.proxies
            .retain(|_, saver| saver.plan + 1 >= clock.epoch);
        self.millionths.clear();
        for saver in self.proxies.values() {
            *self.millionths.entry(saver.catalog).or_default() += saver.millionths();
        }
    }

    /// What an idle budget has saved without any deposit: each proxy's rate since it began to save,
    /// less what fills its own bucket. So idle budgets cost no gossip, and are ready for a first page.
    pub fn presumed(&self, budget: BudgetId, catalogs: &Catalogs, clock: Clock) -> Tokens {
        let Some(listed) = catalogs.budget(budget) else {
            return 0;
        };
        let unused = |saver: &Saver| {
            // Before a rename, the rate may have been spent under the other name.
            let span = clock.now.steady - saver.since.max(listed.renamed);
            let part = saver.part.of(listed.stake);
            let earned = tokens::earned(part, span - clock.length * REPORT_EPOCHS);
            tokens::presumed(earned, listed.quarter(part))
        };
        let has_it = catalogs.having(budget);
        let holders = self.proxies.values().filter(|saver| has_it(saver.catalog));
        holders.map(unused).sum()
    }

    /// When a proxy began to save, if it does.
    pub fn since(&self, proxy: ProxyId) -> Option<Time> {
        self.proxies.get(&proxy).map(|saver| saver.since)
    }

    /// Whether there is nothing to take from a proxy: it does not save, or has brought its part.
    pub fn has_inherited(&self, proxy: ProxyId) -> bool {
        self.proxies.get(&proxy).is_none_or(|it| it.has_inherited)
    }

    /// Notes that a proxy has brought its part, and had `saved_for` so long before.
    pub fn inherit(&mut self, proxy: ProxyId, saved_for: Span) {
        if let Some(saver) = self.proxies.get_mut(&proxy) {
            (saver.since, saver.has_inherited) = (saver.since - saved_for, true);
        }
    }
}

impl Saver {
    fn millionths(&self) -> u64 {
        self.part.millionths().into()
    }
}
