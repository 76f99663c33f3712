//! Divides a region's limits among its proxies.
//!
//! Any of them may miss its plan and go on with an older one. So a slice grows only into room that
//! no other proxy may still be using, and the sum holds whichever plans arrive.
//!
//! Only a plan's own epoch follows demand. What a proxy falls back on is an even share, because
//! traffic may move while the endpoint is away.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use tidegate_allocator::{Rate, Share, apportion, split_among_equals};
use tidegate_protocol::wire::Shares;
use tidegate_protocol::{BudgetId, Epoch, PerClass};

use super::catalog::Listed;
use super::catalogs::Catalogs;
use super::meter::{self, Pool};
use super::readings::{Metered, Readings};
use super::roster::Member;
use super::sealed::{Common, Part, Sealed};
use crate::endpoint::clock::Clock;

/// Shares are worked out as rates of which this is the whole.
const WHOLE: Rate = Rate::from_micro_rpm(Share::ALL.millionths() as u64);

/// What there is to divide of one budget.
#[derive(Clone, Copy, Debug)]
pub struct Portion {
    pub common: Common,
    pub stake: Rate,
    pub high_share: Share,
    pub limit: PerClass<Rate>,
    /// What the region will not lend in the epoch after.
    pub bridge: Rate,
}

/// One family's plans for one epoch, while they are being drawn up.
pub struct Draft<'a> {
    epoch: Epoch,
    catalogs: &'a Catalogs,
    /// The proxies that are in touch.
    members: Vec<&'a mut Member>,
    /// Theirs, in the same order.
    shares: Vec<Shares>,
    pub readings: Readings,
}

impl<'a> Draft<'a> {
    /// Begins with even shares of every stake, of which so many `unserved` proxies keep one each.
    pub fn new(
        family: Vec<&'a mut Member>,
        unserved: usize,
        catalogs: &'a Catalogs,
        clock: Clock,
    ) -> Self {
        let (members, absent): (Vec<_>, Vec<_>) =
            family.into_iter().partition(|m| m.is_in_touch(clock));
        let held = |member: &&mut Member| member.plans.fallback().of(WHOLE);
        let mut even = apportion(WHOLE, &vec![1; members.len() + unserved]);
        let whole = WHOLE - even.drain(members.len()..).sum();
        let present: Vec<Rate> = members.iter().map(held).collect();
        let planned = fit(whole, &even, &present);
        // A silent proxy's share is given out again an epoch at a time, but not as another's
        // fallback, which could outlast the endpoint.
        let free = whole - absent.iter().map(held).sum();
        let fallback = fit(free, &even, &present);
        let shares = |(planned, fallback): (Rate, Rate)| Shares {
            planned: share(planned),
            bridge: share(fallback.min(planned.scale(1, 2))),
            fallback: share(fallback),
        };
        Self {
            epoch: clock.epoch + 1,
            catalogs,
            shares: planned.into_iter().zip(fallback).map(shares).collect(),
            readings: Readings::take(&members),
            members,
        }
    }

    /// The budgets of which some proxy is offered more than half an even share, or already has a
    /// slice and is offered more than a quarter.
    ///
    /// That goes by their [`Pool`], as slices do. Among hundreds of proxies, a single request is
    /// more than half a share.
    pub fn uneven(&self) -> BTreeSet<BudgetId> {
        let proxies = self.members.len() as u64;
        let is_uneven = |&(budget, metered): &(BudgetId, &[Metered])| {
            let Some(Listed { stake, .. }) = self.catalogs.budget(budget) else {
                return false;
            };
            let [half, quarter] = [2, 4].map(|parts| stake.scale(1, parts * proxies));
            let pools = PerClass::from_fn(|class| {
                Pool::new(metered.iter().map(|(_, it)| it[class]), self.members.len())
            });
            metered.iter().any(|&(proxy, readings)| {
                let demand = PerClass::from_fn(|class| pools[class].rate(readings[class])).total();
                let slice = || self.members[proxy].plans.latest()?.part(budget);
                demand > half || demand > quarter && slice().is_some()
            })
        };
        let budgets = self.readings.iter().filter(|_| proxies > 1);
        budgets.filter(is_uneven).map(|(id, _)| id).collect()
    }

    /// Whether any of the proxies has the budget.
    pub fn has(&self, budget: BudgetId) -> bool {
        self.holders(budget).next().is_some()
    }

    /// The part of the stake that a budget's proxies have by their even shares.
    pub fn share_of(&self, budget: BudgetId) -> Share {
        let part = |proxy: usize| self.shares[proxy].planned.of(WHOLE);
        share(self.holders(budget).map(part).sum())
    }

    /// As much of what is `wanted` of a budget's `limit` as no proxy may still be using.
    pub fn leaves(&self, budget: BudgetId, limit: Rate, wanted: Rate) -> Rate {
        let Some(listed) = self.catalogs.budget(budget).filter(|_| wanted > Rate::ZERO) else {
            return Rate::ZERO;
        };
        let held = |proxy: usize| {
            self.members[proxy]
                .plans
                .rate(budget, listed.stake, self.epoch)
        };
        wanted.min(limit - self.holders(budget).map(held).sum())
    }

    /// Seals the plans, with slices of the `portions`, which are in id order.
    ///
    /// Slices are worked out by budget and kept by proxy. A large region's plans fit no cache, so
    /// each is read in one pass and written in one, and is not visited for every budget.
    pub fn seal(self, portions: &[Portion]) {
        debug_assert!(portions.is_sorted_by_key(|it| it.common.budget));
        let stakes: Vec<_> = portions
            .iter()
            .map(|it| (it.common.budget, it.stake))
            .collect();
        let former = self.members.iter().map(|member| &member.plans);
        let held: Vec<_> = former.map(|it| it.rates(&stakes, self.epoch)).collect();
        let divide = |(index, &portion): (usize, &Portion)| {
            let parts = self.follow_demand(portion, |proxy| held[proxy][index]);
            (portion.common, parts)
        };
        let divided: Vec<_> = portions.iter().enumerate().map(divide).collect();

        let mut by_config = BTreeMap::new();
        for (proxy, member) in self.members.into_iter().enumerate() {
            let (budgets, parts) = by_config.entry(member.catalog).or_insert_with(|| {
                let own =
                    (divided.iter()).filter(|(it, _)| self.catalogs.has(member.catalog, it.budget));
                let (budgets, parts): (Vec<_>, Vec<_>) = own.map(|(it, all)| (*it, &**all)).unzip();
                (Arc::from(budgets), parts)
            });
            member.plans.seal(Sealed {
                epoch: self.epoch,
                shares: self.shares[proxy],
                budgets: Arc::clone(budgets),
                parts: parts.iter().map(|all| all[proxy]).collect(),
            });
        }
    }

    /// The positions of the proxies that have a budget.
    fn holders(&self, budget: BudgetId) -> impl Iterator<Item = usize> {
        let has_it = self.catalogs.having(budget);
        (0..self.members.len()).filter(move |&proxy| has_it(self.members[proxy].catalog))
    }

    /// By position, a slice that follows each proxy's demand, as far as what they `hold` allows.
    fn follow_demand(&self, portion: Portion, hold: impl Fn(usize) -> Rate) -> Vec<Part> {
        let holders: Vec<usize> = self.holders(portion.common.budget).collect();
        let wanted = self.wanted(portion, &holders);
        let totals: Vec<Rate> = wanted.iter().map(|wanted| wanted.total()).collect();
        let held: Vec<Rate> = holders.iter().copied().map(hold).collect();
        let limit = portion.limit.total();
        let planned = fit(limit, &totals, &held);
        let mut parts = vec![Part::default(); self.members.len()];
        for ((proxy, planned), wanted) in holders.into_iter().zip(planned).zip(wanted) {
            let bridge = planned.scale(portion.bridge.micro_rpm(), limit.micro_rpm());
            parts[proxy] = Part {
                planned: by_class(planned, wanted, portion.high_share),
                // One proxy may be on this plan's bridge while another is on an older fallback.
                bridge: bridge.min(self.shares[proxy].fallback.of(portion.stake)),
            };
        }
        parts
    }

    /// What each of a budget's `holders` would get if no earlier plan were in the way.
    fn wanted(&self, portion: Portion, holders: &[usize]) -> Vec<PerClass<Rate>> {
        let rates = PerClass::from_fn(|class| {
            let readings = self.readings.of(portion.common.budget, class, holders);
            with_even_part(portion.limit[class], meter::pooled(&readings))
        });
        let pairs = rates.high.into_iter().zip(rates.best_effort);
        pairs.map(|pair| <[_; 2]>::from(pair).into()).collect()
    }
}

/// Divides `total` between the classes as nearly as it can to `wanted`. Where it falls short, each
/// class keeps its reservation first, so a lost loan costs the class that had borrowed.
pub fn by_class(total: Rate, wanted: PerClass<Rate>, high_share: Share) -> PerClass<Rate> {
    let high = if total >= wanted.total() {
        wanted.high + high_share.of(total - wanted.total())
    } else {
        wanted
            .high
            .min(high_share.of(total).max(total - wanted.best_effort))
    };
    [high, total - high].into()
}

/// Algorithm 1 over the proxies, after a third of a class's slack is spread evenly: a proxy that
/// has just joined has no demand yet, and the load balancer is about to give it some.
fn with_even_part(limit: Rate, demand: Vec<Rate>) -> Vec<Rate> {
    let proxies = demand.len() as u64;
    let each = (limit - demand.iter().sum()).scale(1, 3 * proxies);
    let rates = split_among_equals(limit - each.scale(proxies, 1), demand);
    rates.into_iter().map(|rate| rate + each).collect()
}

/// As near to `wanted` as it can get while each proxy's larger of `held` and the result still sum
/// to at most `total`. If what is held is already too much, nothing rises.
fn fit(total: Rate, wanted: &[Rate], held: &[Rate]) -> Vec<Rate> {
    let pairs = || wanted.iter().zip(held);
    let rises = || pairs().map(|(&w, &h)| w - h);
    let room = total - held.iter().sum();
    if rises().sum::<Rate>() <= room {
        return wanted.to_vec();
    }
    let granted = apportion(room, &rises().map(Rate::micro_rpm).collect::<Vec<_>>());
    pairs()
        .zip(granted)
        .map(|((&w, &h), rise)| w.min(h) + rise)
        .collect()
}

fn share(part: Rate) -> Share {
    Share::ratio(part.micro_rpm(), WHOLE.micro_rpm())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn fitted<const N: usize>(wanted: [u64; N], held: [u64; N]) -> Vec<u64> {
        let [wanted, held] = [wanted, held].map(|rates| rates.map(Rate::from_micro_rpm));
        let rates = fit(Rate::from_micro_rpm(100), &wanted, &held);
        rates.into_iter().map(Rate::micro_rpm).collect()
    }

    #[test]
    fn a_slice_grows_only_once_the_other_has_given_way() {
        assert_eq!(fitted([90, 10], [50, 50]), [50, 10]);
        assert_eq!(fitted([90, 10], [50, 10]), [90, 10]);
    }

    #[test]
    fn scarce_room_is_shared_by_what_each_lacks() {
        assert_eq!(fitted([60, 40, 0], [0, 0, 50]), [30, 20, 0]);
    }

    #[test]
    fn an_overdrawn_region_only_shrinks() {
        assert_eq!(fitted([70, 30], [60, 100]), [60, 30]);
    }
}
