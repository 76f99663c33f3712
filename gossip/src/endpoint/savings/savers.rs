//! The proxies that leave most of their burst to the savings. Their parts are the savings' size.

use std::collections::BTreeMap;

use tidegate_allocator::Share;
use tidegate_protocol::tokens::{self, Amount, Tokens};
use tidegate_protocol::wire::ProxyId;
use tidegate_protocol::{BudgetId, Epoch, PerClass, Time};

use crate::endpoint::clock::Clock;
use crate::endpoint::proxies::catalog::Listed;

/// A proxy goes on saving for so many epochs under another config than the catalog's, so that a
/// rollout does not cost the savings. After that, it may have budgets that the endpoint lacks.
const ROLLOUT_EPOCHS: u64 = 10;
/// A budget's first request is reported within so many epochs.
const REPORT_EPOCHS: u64 = 2;

pub type Refunds = Vec<(BudgetId, PerClass<Amount>)>;

#[derive(Debug, Default)]
pub struct Savers {
    proxies: BTreeMap<ProxyId, Saver>,
    /// Their parts, added up, in millionths.
    millionths: u64,
}

#[derive(Debug)]
struct Saver {
    /// Its part of each stake.
    part: Share,
    /// The latest plan under which it has said that it saves.
    plan: Epoch,
    since: Time,
    /// When it last had the catalog's config.
    agreed: Time,
    /// For it to take back, once the epoch given has begun.
    refunds: (Epoch, Refunds),
}

/// What a call says of a proxy that saves.
pub struct Pledge {
    pub part: Share,
    pub plan: Epoch,
    pub has_catalogs_config: bool,
}

impl Savers {
    pub fn share(&self) -> Share {
        Share::ratio(self.millionths, Share::ALL.millionths().into())
    }

    pub fn is_in_rollout(&self, proxy: ProxyId, clock: Clock) -> bool {
        let saver = self.proxies.get(&proxy);
        saver.is_some_and(|saver| clock.is_within(ROLLOUT_EPOCHS, saver.agreed))
    }

    /// Notes whether a proxy saves.
    pub fn check_in(&mut self, proxy: ProxyId, pledge: Option<Pledge>, clock: Clock) {
        let (now, former) = (clock.now.steady, self.proxies.remove(&proxy));
        self.millionths -= former.as_ref().map_or(0, Saver::millionths);
        let Some(pledge) = pledge.filter(|pledge| pledge.plan >= clock.epoch) else {
            return;
        };
        let (since, agreed, refunds) = match former {
            Some(saver) => (saver.since, saver.agreed, saver.refunds),
            None => (now, now, Default::default()),
        };
        let saver = Saver {
            part: pledge.part,
            plan: pledge.plan.min(clock.epoch + 1),
            since,
            agreed: if pledge.has_catalogs_config {
                now
            } else {
                agreed
            },
            refunds,
        };
        self.millionths += saver.millionths();
        self.proxies.insert(proxy, saver);
    }

    /// Drops the proxies that have not confirmed this epoch's plan. Their buckets may begin to grow
    /// back when it ends.
    pub fn drop_lapsed(&mut self, clock: Clock) {
        self.proxies.retain(|_, saver| saver.plan >= clock.epoch);
        self.millionths = self.proxies.values().map(Saver::millionths).sum();
    }

    /// What an idle budget has saved without any deposit: each proxy's rate since it began to save,
    /// less what fills its own bucket. So idle budgets cost no gossip, and are ready for a first page.
    pub fn presumed(&self, listed: &Listed, clock: Clock) -> Tokens {
        let unused = |saver: &Saver| {
            let (part, span) = (saver.part.of(listed.stake), clock.now.steady - saver.since);
            let earned = tokens::earned(part, span - clock.length * REPORT_EPOCHS);
            let quarter = listed.quarter(part);
            (earned - quarter).clamp(0, 3 * quarter)
        };
        self.proxies.values().map(unused).sum()
    }

    /// Divides emptied savings by the proxies' parts, for them to fetch in `epoch`.
    pub fn refund(&mut self, emptied: &[(BudgetId, PerClass<Tokens>)], epoch: Epoch) {
        let whole = Tokens::from(self.millionths.max(1));
        for saver in self.proxies.values_mut() {
            let part = Tokens::from(saver.millionths());
            let of = |tokens: Tokens| Amount::at_most(tokens * part / whole);
            let refunds = emptied.iter().map(|&(id, levels)| (id, levels.map(of)));
            saver.refunds = (epoch, refunds.collect());
        }
    }

    /// A proxy's refunds, once every one of its workers knows that its buckets have room for them.
    pub fn take_refunds(&mut self, proxy: ProxyId, clock: Clock) -> Refunds {
        let is_ready = |saver: &&mut Saver| saver.refunds.0 <= saver.plan.min(clock.epoch);
        let saver = self.proxies.get_mut(&proxy).filter(is_ready);
        saver.map_or_else(Vec::new, |saver| std::mem::take(&mut saver.refunds.1))
    }
}

impl Saver {
    fn millionths(&self) -> u64 {
        self.part.millionths().into()
    }
}
