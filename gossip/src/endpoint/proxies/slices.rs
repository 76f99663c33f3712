//! Divides a region's limits among its proxies.
//!
//! Any of them may miss its plan and go on with an older one. So a slice grows only into room that
//! no other proxy may still be using, and the sum holds whichever plans arrive.

use std::collections::BTreeSet;

use tidegate_allocator::{Claim, Rate, Share, apportion, split_within_classes};
use tidegate_protocol::wire::{Fallback, Plan, Shares, Slice};
use tidegate_protocol::{BudgetId, Epoch, PerClass};

use super::meter;
use super::roster::{Member, Roster};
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
    /// What the region will not lend in the epoch after.
    pub bridge: Rate,
    pub is_flooded: bool,
}

/// The plans for one epoch, while they are being drawn up.
pub struct Draft<'a> {
    epoch: Epoch,
    /// The proxies that are in touch.
    members: Vec<&'a mut Member>,
    fallbacks: Vec<Fallback>,
    /// What the silent ones fall back on. It is given out again an epoch at a time, but not as
    /// another's fallback, which could outlast the endpoint.
    absent: Vec<Fallback>,
    plans: Vec<Plan>,
}

impl<'a> Draft<'a> {
    /// Begins with even shares of every stake.
    pub fn new(roster: &'a mut Roster, clock: Clock) -> Self {
        let epoch = clock.epoch + 1;
        let (members, absent): (Vec<_>, Vec<_>) =
            roster.members_mut().partition(|m| m.is_in_touch(clock));
        let absent: Vec<_> = absent.iter().map(|m| m.plans.fallback()).collect();
        let fallbacks: Vec<_> = members.iter().map(|m| m.plans.fallback()).collect();
        let even = apportion(WHOLE, &vec![1; members.len()]);
        let held = members.iter().map(|m| m.plans.share(epoch).of(WHOLE));
        let planned = fit(WHOLE, &even, held);
        let free = WHOLE - absent.iter().map(|f| f.share.of(WHOLE)).sum();
        let fallback = fit(free, &even, fallbacks.iter().map(|f| f.share.of(WHOLE)));
        let halves: Vec<Rate> = planned.iter().map(|planned| planned.scale(1, 2)).collect();
        let held = members.iter().map(|m| m.plans.share(epoch + 1).of(WHOLE));
        let bridge = fit(WHOLE, &halves, held);
        let plan = |index: usize| Plan {
            epoch,
            shares: Shares {
                planned: share(planned[index]),
                bridge: share(bridge[index]),
                fallback: share(fallback[index]),
            },
            slices: Vec::new(),
        };
        Self {
            plans: (0..members.len()).map(plan).collect(),
            epoch,
            members,
            fallbacks,
            absent,
        }
    }

    /// The budgets of which some proxy is offered more than half an even share, or already has a
    /// slice and is offered more than a quarter.
    pub fn lopsided(&self, stake: impl Fn(BudgetId) -> Option<Rate>) -> BTreeSet<BudgetId> {
        let proxies = self.members.len() as u64;
        let is_lopsided = |member: &Member, budget, demand| {
            let is_sliced = member
                .plans
                .latest()
                .and_then(|p| p.slice(budget))
                .is_some();
            let parts = proxies * if is_sliced { 4 } else { 2 };
            stake(budget).is_some_and(|stake| demand > stake.scale(1, parts))
        };
        let mut budgets = BTreeSet::new();
        for member in self.members.iter().filter(|_| proxies > 1) {
            let demands = member.demands();
            let heavy = demands.filter(|&(budget, demand)| is_lopsided(member, budget, demand));
            budgets.extend(heavy.map(|(budget, _)| budget));
        }
        budgets
    }

    /// The budgets that some proxy may still hold a slice of.
    pub fn held(&self) -> BTreeSet<BudgetId> {
        let listed = self
            .fallbacks
            .iter()
            .chain(&self.absent)
            .flat_map(|fallback| &fallback.budgets);
        listed.map(|&(budget, _)| budget).collect()
    }

    /// Gives each proxy a slice that follows its demand.
    pub fn follow_demand(&mut self, portion: Portion) {
        let meters: Vec<_> = self
            .members
            .iter()
            .map(|m| m.meters(portion.budget))
            .collect();
        let of_class = |class| meters.iter().map(|m| m[class]).collect::<Vec<_>>();
        let rates = if portion.is_flooded {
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
        let claims: Vec<Claim<2>> = demand
            .high
            .into_iter()
            .zip(demand.best_effort)
            .map(claim)
            .collect();
        let wanted = with_even_part(portion.limit, &claims);
        let totals: Vec<u64> = wanted.iter().map(|w| w.total().micro_rpm()).collect();
        // A twentieth is spread evenly, since traffic may move while the endpoint is away.
        let spread = apportion(WHOLE.scale(1, 20), &vec![1; totals.len()]);
        let followed = apportion(WHOLE.scale(19, 20), &totals);
        let fallback: Vec<Rate> = spread.iter().zip(followed).map(|(&a, b)| a + b).collect();
        self.slice(portion, &wanted, &fallback);
    }

    /// Moves a budget's slices back to even shares, and drops them once no proxy can hold more.
    pub fn wind_down(&mut self, portion: Portion) {
        let Portion { budget, stake, .. } = portion;
        let is_even = |(member, fallback): (&&mut Member, &Fallback)| {
            let plans = &member.plans;
            fallback.of(budget) <= fallback.share
                && plans.rate(budget, stake, self.epoch) <= plans.share(self.epoch).of(stake)
        };
        if self.members.iter().zip(&self.fallbacks).all(is_even)
            && self.absent.iter().all(|held| held.of(budget) <= held.share)
        {
            return;
        }
        let shares = || self.plans.iter().map(|plan| plan.shares);
        let even = |shares: Shares| portion.high_share.cut(shares.planned.of(stake)).into();
        let wanted: Vec<PerClass<Rate>> = shares().map(even).collect();
        let fallback: Vec<Rate> = shares().map(|shares| shares.fallback.of(WHOLE)).collect();
        self.slice(portion, &wanted, &fallback);
        for plan in &mut self.plans {
            if let Some(slice) = plan.slices.last_mut() {
                slice.bridge = slice.bridge.min(plan.shares.bridge.of(stake));
            }
        }
    }

    pub fn seal(self) {
        for (member, mut plan) in self.members.into_iter().zip(self.plans) {
            plan.slices.sort_by_key(|slice| slice.budget);
            member.plans.seal(plan);
        }
    }

    fn slice(&mut self, portion: Portion, wanted: &[PerClass<Rate>], fallback: &[Rate]) {
        let Portion { budget, stake, .. } = portion;
        let limit = portion.limit.total();
        let totals: Vec<Rate> = wanted.iter().map(|wanted| wanted.total()).collect();
        let held_in =
            |epoch| (self.members.iter()).map(move |m| m.plans.rate(budget, stake, epoch));
        let planned = fit(limit, &totals, held_in(self.epoch));
        // One proxy may be on this plan's bridge while another is on an older plan's fallback.
        let part = |planned: &Rate| planned.scale(portion.bridge.micro_rpm(), limit.micro_rpm());
        let parts: Vec<Rate> = planned.iter().map(part).collect();
        let bridge = fit(stake, &parts, held_in(self.epoch + 1));
        let held = self.fallbacks.iter().map(|held| held.of(budget).of(WHOLE));
        let free = WHOLE
            - self
                .absent
                .iter()
                .map(|held| held.of(budget).of(WHOLE))
                .sum();
        let fallback = fit(free, fallback, held);
        for (index, plan) in self.plans.iter_mut().enumerate() {
            plan.slices.push(Slice {
                budget,
                planned: by_class(planned[index], wanted[index], portion.high_share),
                bridge: bridge[index],
                fallback: share(fallback[index]),
            });
        }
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
    fn an_overdrawn_region_only_shrinks() {
        assert_eq!(fitted([70, 30], [60, 100]), [60, 30]);
    }
}
