//! Divides a region's limits among its proxies.
//!
//! Any of them may miss its plan and go on with an older one. So a slice grows only into room that
//! no other proxy may still be using, and the sum holds whichever plans arrive.
//!
//! Only a plan's own epoch follows demand. What a proxy falls back on is an even share, because
//! traffic may move while the endpoint is away.

use std::collections::BTreeSet;

use tidegate_allocator::{Claim, Rate, Share, apportion, split_within_classes};
use tidegate_protocol::wire::{Plan, Shares, Slice};
use tidegate_protocol::{BudgetId, Epoch, PerClass, Time};

use super::catalogs::Catalogs;
use super::meter::{self, Meter};
use super::roster::Member;
use crate::endpoint::clock::Clock;

/// Shares are worked out as rates of which this is the whole.
const WHOLE: Rate = Rate::from_micro_rpm(Share::ALL.millionths() as u64);

/// What there is to divide of one budget.
#[derive(Clone, Copy, Debug)]
pub struct Portion {
    pub budget: BudgetId,
    pub stake: Rate,
    pub high_share: Share,
    pub limit: PerClass<Rate>,
    pub demand: PerClass<Rate>,
    /// What the region will not lend in the epoch after.
    pub bridge: Rate,
    /// When its flood began, if that has settled.
    pub flooded_since: Option<Time>,
}

impl Portion {
    /// Whether the high class is to come first, for the sake of a proxy that has newly `joined`.
    ///
    /// One that was there as a settled flood began has been metered for long enough. Its bucket has
    /// just grown, too, so the favour would only go to fill that class's larger reserve.
    fn favours_high(self, joined: Time) -> bool {
        self.is_high_beside_a_flood() && self.flooded_since.is_none_or(|since| joined > since)
    }

    /// Whether there is high traffic, within its share, beside more best-effort than fits.
    fn is_high_beside_a_flood(self) -> bool {
        let Self { limit, demand, .. } = self;
        demand.best_effort > limit.best_effort
            && demand.high > Rate::ZERO
            && demand.high <= with_high_first(limit, self.high_share).high
    }
}

/// One family's plans for one epoch, while they are being drawn up.
pub struct Draft<'a> {
    epoch: Epoch,
    catalogs: &'a Catalogs,
    /// When the newest proxy joined, if that was lately.
    joined: Option<Time>,
    /// For the proxies that are in touch.
    plans: Vec<(&'a mut Member, Plan)>,
}

impl<'a> Draft<'a> {
    /// Begins with even shares of every stake.
    pub fn new(family: Vec<&'a mut Member>, catalogs: &'a Catalogs, clock: Clock) -> Self {
        let epoch = clock.epoch + 1;
        let (members, absent): (Vec<_>, Vec<_>) =
            family.into_iter().partition(|m| m.is_in_touch(clock));
        let held = |member: &&mut Member| member.plans.fallback().of(WHOLE);
        let even = apportion(WHOLE, &vec![1; members.len()]);
        let planned = fit(WHOLE, &even, members.iter().map(held));
        // A silent proxy's share is given out again an epoch at a time, but not as another's
        // fallback, which could outlast the endpoint.
        let free = WHOLE - absent.iter().map(held).sum();
        let fallback = fit(free, &even, members.iter().map(held));
        let plan = |(planned, fallback): (Rate, Rate)| Plan {
            epoch,
            shares: Shares {
                planned: share(planned),
                bridge: share(fallback.min(planned.scale(1, 2))),
                fallback: share(fallback),
            },
            slices: Vec::new(),
        };
        let plans = planned.into_iter().zip(fallback).map(plan);
        Self {
            epoch,
            catalogs,
            joined: members.iter().filter_map(|m| m.newly_joined(clock)).max(),
            plans: members.into_iter().zip(plans).collect(),
        }
    }

    /// The budgets of which some proxy is offered more than half an even share, or already has a
    /// slice and is offered more than a quarter.
    pub fn lopsided(&self) -> BTreeSet<BudgetId> {
        let proxies = self.plans.len() as u64;
        let is_lopsided = |member: &Member, budget, demand| {
            let is_sliced = (member.plans.latest()).is_some_and(|p| p.slice(budget).is_some());
            let parts = proxies * if is_sliced { 4 } else { 2 };
            (self.catalogs.budget(budget)).is_some_and(|of| demand > of.stake.scale(1, parts))
        };
        let mut budgets = BTreeSet::new();
        for (member, _) in self.plans.iter().filter(|_| proxies > 1) {
            let demands = member.demands();
            let heavy = demands.filter(|&(budget, demand)| is_lopsided(member, budget, demand));
            budgets.extend(heavy.map(|(budget, _)| budget));
        }
        budgets
    }

    /// Whether any of the proxies has the budget.
    pub fn has(&self, budget: BudgetId) -> bool {
        (self.plans.iter()).any(|(member, _)| self.catalogs.has(member.catalog, budget))
    }

    /// The part of the stake that a budget's proxies have by their even shares.
    pub fn share_of(&self, budget: BudgetId) -> Share {
        let holders = (self.plans.iter()).filter(|(m, _)| self.catalogs.has(m.catalog, budget));
        share(holders.map(|(_, plan)| plan.shares.planned.of(WHOLE)).sum())
    }

    /// Gives each proxy that has the budget a slice that follows its demand.
    pub fn follow_demand(&mut self, portion: Portion) {
        let Portion { budget, stake, .. } = portion;
        let holders = self.plans.iter_mut();
        let holders = holders.filter(|(member, _)| self.catalogs.has(member.catalog, budget));
        let holders: Vec<_> = holders.collect();
        let meters: Vec<_> = holders.iter().map(|(m, _)| m.meters(budget)).collect();
        let claims = claims(&meters, portion.flooded_since.is_some());
        let mut wanted = with_even_part(portion.limit, &claims);
        if self.joined.is_some_and(|at| portion.favours_high(at)) {
            for slice in &mut wanted {
                *slice = with_high_first(*slice, portion.high_share);
            }
        }
        let totals: Vec<Rate> = wanted.iter().map(|wanted| wanted.total()).collect();
        let held = (holders.iter()).map(|(m, _)| m.plans.rate(budget, stake, self.epoch));
        let limit = portion.limit.total();
        let planned = fit(limit, &totals, held);
        for (((_, plan), planned), wanted) in holders.into_iter().zip(planned).zip(wanted) {
            let fallback = plan.shares.fallback;
            let bridge = planned.scale(portion.bridge.micro_rpm(), limit.micro_rpm());
            plan.slices.push(Slice {
                budget,
                planned: by_class(planned, wanted, portion.high_share),
                // One proxy may be on this plan's bridge while another is on an older fallback.
                bridge: bridge.min(fallback.of(stake)),
                fallback,
            });
        }
    }

    pub fn seal(self) {
        for (member, mut plan) in self.plans {
            plan.slices.sort_by_key(|slice| slice.budget);
            member.plans.seal(plan);
        }
    }
}

fn claims(meters: &[PerClass<Meter>], is_flooded: bool) -> Vec<Claim<2>> {
    let of_class = |class| meters.iter().map(|m| m[class]).collect::<Vec<_>>();
    let rates = if is_flooded {
        meter::levelled
    } else {
        meter::pooled
    };
    let demand = PerClass::from_fn(|class| rates(&of_class(class)));
    let claim = |(high, best_effort)| Claim {
        weight: 1,
        demand: [high, best_effort],
        normal: None,
    };
    let pairs = demand.high.into_iter().zip(demand.best_effort);
    pairs.map(claim).collect()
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

/// Gives the high class at least its share of a slice. What it leaves runs on to best-effort in
/// the bucket once its own is half full, and it is served wherever its traffic turns up.
fn with_high_first(slice: PerClass<Rate>, high_share: Share) -> PerClass<Rate> {
    let high = slice.high.max(high_share.of(slice.total()));
    [high, slice.total() - high].into()
}

/// Algorithm 1 over the proxies, after a third of each class's slack is spread evenly: a proxy that
/// has just joined has no demand yet, and the load balancer is about to give it some.
fn with_even_part(limit: PerClass<Rate>, claims: &[Claim<2>]) -> Vec<PerClass<Rate>> {
    let limit = limit.into_array();
    let demand = [0, 1].map(|c| claims.iter().map(|claim| claim.demand[c]).sum::<Rate>());
    let each = [0, 1].map(|c| (limit[c] - demand[c]).scale(1, 3 * claims.len() as u64));
    let rest = [0, 1].map(|c| limit[c] - each[c].scale(claims.len() as u64, 1));
    let add_even = |rates: [Rate; 2]| [0, 1].map(|c| rates[c] + each[c]).into();
    let slices = split_within_classes(rest, claims);
    slices.into_iter().map(add_even).collect()
}

/// As near to `wanted` as it can get while each proxy's larger of `held` and the result still sum
/// to at most `total`. If what is held is already too much, nothing rises.
fn fit(total: Rate, wanted: &[Rate], held: impl Iterator<Item = Rate>) -> Vec<Rate> {
    let held: Vec<Rate> = held.collect();
    let pairs = || wanted.iter().zip(&held);
    let rises: Vec<u64> = pairs().map(|(&w, &h)| (w - h).micro_rpm()).collect();
    let asked: Rate = pairs().map(|(&w, &h)| w - h).sum();
    let room = total - held.iter().copied().sum();
    let granted = apportion(room.min(asked), &rises);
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
        let held = held.into_iter().map(Rate::from_micro_rpm);
        let rates = fit(
            Rate::from_micro_rpm(100),
            &wanted.map(Rate::from_micro_rpm),
            held,
        );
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
    fn a_new_proxy_favours_high_traffic_only_within_its_share_and_beside_a_flood() {
        let favours = |demand: [u64; 2]| {
            let portion = Portion {
                budget: BudgetId::default(),
                stake: Rate::from_rpm(100),
                high_share: Share::ratio(3, 4),
                limit: [20, 80].map(Rate::from_rpm).into(),
                demand: demand.map(Rate::from_rpm).into(),
                bridge: Rate::ZERO,
                flooded_since: None,
            };
            portion.favours_high(Time::default())
        };
        assert!(favours([20, 300]) && favours([75, 300]));
        assert!(!favours([0, 300]) && !favours([76, 300]) && !favours([20, 80]));
    }

    #[test]
    fn an_overdrawn_region_only_shrinks() {
        assert_eq!(fitted([70, 30], [60, 100]), [60, 30]);
    }
}
