//! Shares a short budget among those within it, over the whole fleet.
//!
//! Each region works out from the records what each may have, in proportion to their rates and no
//! more than it wants, and cuts its own limit for those that want more. A curb only ever lowers a
//! limit, so regions need not agree: each budget's own buckets hold it to its rate.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::{Rate, Share, max_min};
use tidegate_protocol::wire::Record;
use tidegate_protocol::{BudgetId, Class, PerClass};

use super::proxies::catalogs::Catalogs;
use super::proxies::slices::by_class;
use super::savings::Savings;

/// How much more than its demand a budget is left, and the most of a shared one that may cost.
const HEADROOM: Share = Share::ratio(1, 12);
const MOST_UNUSED: Share = Share::ratio(1, 40);

#[derive(Debug, Default)]
pub struct Curbs {
    /// For the budgets that have none within them.
    cuts: BTreeMap<BudgetId, Cut>,
    /// The budgets that are being shared out, each with the one that is short: itself, or one above.
    shared: BTreeMap<BudgetId, BudgetId>,
    /// For those under them that get all they want: the part more that the others leave them.
    headroom: BTreeMap<BudgetId, PerClass<Share>>,
}

#[derive(Clone, Copy, Debug)]
struct Cut {
    /// The budget that is short.
    by: BudgetId,
    /// What the fleet may have, and what it wants within the budget's own rate.
    allowed: PerClass<Rate>,
    wanted: PerClass<Rate>,
}

/// A budget with demand, and those within it that have any.
struct Claimant {
    id: BudgetId,
    /// Its rate in the regions that pool.
    rate: Rate,
    wanted: PerClass<Rate>,
    within: Vec<Self>,
}

/// What the records tell of the nested budgets.
struct Survey<'a> {
    catalogs: &'a Catalogs,
    pooled: Share,
    demand: BTreeMap<BudgetId, PerClass<Rate>>,
    /// The budgets within each, and under `None` those that are within none.
    within: BTreeMap<Option<BudgetId>, BTreeSet<BudgetId>>,
}

impl Curbs {
    /// From the `records` of regions that have so much of each budget `pooled`.
    pub fn new(records: &[&Record], pooled: Share, catalogs: &Catalogs, savings: &Savings) -> Self {
        let mut curbs = Self::default();
        if catalogs.have_nesting() {
            for top in Survey::of(records, pooled, catalogs).claimants(None) {
                curbs.share(&top, None, PerClass::default(), savings);
            }
        }
        curbs
    }

    pub fn budgets(&self) -> impl Iterator<Item = BudgetId> {
        self.cuts.keys().copied()
    }

    /// Each budget that is cut or shared out, with the one that is short. In id order.
    pub fn causes(&self) -> Vec<(BudgetId, BudgetId)> {
        let mut causes = self.shared.clone();
        causes.extend(self.cuts.iter().map(|(&id, cut)| (id, cut.by)));
        causes.into_iter().collect()
    }

    /// Whether a budget is cut or shared out. Either way the fleet is known to have no room in it.
    pub fn involve(&self, budget: BudgetId) -> bool {
        self.cuts.contains_key(&budget) || self.shared.contains_key(&budget)
    }

    /// What is left of a region's `limit`, where it has that `demand`.
    pub fn apply(
        &self,
        budget: BudgetId,
        limit: PerClass<Rate>,
        demand: PerClass<Rate>,
        high_share: Share,
    ) -> PerClass<Rate> {
        let Some(Cut {
            allowed, wanted, ..
        }) = self.cuts.get(&budget)
        else {
            return limit;
        };
        // Divided as `wanted` was, so that the regions' parts add up to what is allowed.
        let used = by_class(limit.total().min(demand.total()), demand, high_share);
        let cut = PerClass::from_fn(|class| {
            if allowed[class] < wanted[class] {
                used[class].scale(allowed[class].micro_rpm(), wanted[class].micro_rpm())
            } else {
                // Any more would overflow into the class that is cut.
                used[class] + HEADROOM.of(used[class])
            }
        });
        by_class(cut.total().min(limit.total()), cut, high_share)
    }

    /// What a budget's `demand` is to count as in those above it.
    pub fn with_headroom(&self, budget: BudgetId, demand: PerClass<Rate>) -> PerClass<Rate> {
        let headroom = self.headroom.get(&budget).copied().unwrap_or_default();
        PerClass::from_fn(|class| demand[class] + headroom[class].of(demand[class]))
    }

    /// A budget is shared out if one above has `cut` it, or once it has spent its savings.
    fn share(
        &mut self,
        claimant: &Claimant,
        cut: Option<Cut>,
        mut headroom: PerClass<Share>,
        savings: &Savings,
    ) {
        let Claimant { id, within, .. } = claimant;
        if within.is_empty() {
            self.cuts.extend(cut.map(|cut| (*id, cut)));
            let has_headroom = cut.is_none() && headroom != PerClass::default();
            return self
                .headroom
                .extend(has_headroom.then_some((*id, headroom)));
        }
        let is_short = claimant.wanted.total() < sum(within).total() && savings.is_spent(*id);
        let own = is_short.then_some((*id, claimant.wanted));
        let Some((by, room)) = cut.map(|cut| (cut.by, cut.allowed)).or(own) else {
            return (within.iter()).for_each(|inner| self.share(inner, None, headroom, savings));
        };
        self.shared.insert(*id, by);
        let parts = PerClass::from_fn(|class| {
            let parts;
            (parts, headroom[class]) = divide(room[class], within, class);
            parts
        });
        for (index, inner) in within.iter().enumerate() {
            let (allowed, wanted) = (PerClass::from_fn(|c| parts[c][index]), inner.wanted);
            let cut = (allowed != wanted).then_some(Cut {
                by,
                allowed,
                wanted,
            });
            self.share(inner, cut, headroom, savings);
        }
    }
}

/// Each claimant's part, and the headroom of those that get all they want. Their requests come by
/// chance, so the others leave them a little more, which may go unused.
fn divide(room: Rate, claimants: &[Claimant], class: Class) -> (Vec<Rate>, Share) {
    let wanted: Vec<Rate> = claimants.iter().map(|it| it.wanted[class]).collect();
    let weights: Vec<u64> = claimants.iter().map(|it| it.rate.micro_rpm()).collect();
    let parts = max_min(room, &wanted, &weights);
    if parts == wanted {
        return (parts, Share::NONE);
    }
    let met = (parts.iter().zip(&wanted)).filter(|(part, wanted)| part == wanted);
    let met: Rate = met.map(|(&part, _)| part).sum();
    let left = HEADROOM.of(met).min(MOST_UNUSED.of(room));
    let headroom = Share::ratio(left.micro_rpm(), met.micro_rpm());
    (max_min(room - left, &wanted, &weights), headroom)
}

fn sum(claimants: &[Claimant]) -> PerClass<Rate> {
    PerClass::from_fn(|class| claimants.iter().map(|it| it.wanted[class]).sum())
}

impl<'a> Survey<'a> {
    fn of(records: &[&Record], pooled: Share, catalogs: &'a Catalogs) -> Self {
        let mut demand = BTreeMap::<_, PerClass<Rate>>::new();
        for entry in records.iter().flat_map(|record| &record.entries) {
            if (catalogs.budget(entry.budget))
                .is_some_and(|it| it.within.is_some() && !it.is_shared)
            {
                *demand.entry(entry.budget).or_default() += entry.demand;
            }
        }
        let mut within = BTreeMap::<_, BTreeSet<_>>::new();
        for (id, listed) in demand.keys().flat_map(|&id| catalogs.chain(id)) {
            within.entry(listed.within).or_default().insert(id);
        }
        Self {
            catalogs,
            pooled,
            demand,
            within,
        }
    }

    /// Each budget is within one other, so no cycle can be reached from the top.
    fn claimants(&self, parent: Option<BudgetId>) -> Vec<Claimant> {
        let claimant = |&id: &BudgetId| {
            let (listed, within) = (self.catalogs.budget(id)?, self.claimants(Some(id)));
            let rate = self.pooled.of(listed.listing.rate);
            let mut wanted = self
                .demand
                .get(&id)
                .copied()
                .unwrap_or_else(|| sum(&within));
            if wanted.total() > rate && (listed.is_enforced || within.is_empty()) {
                wanted = by_class(rate, wanted, listed.listing.high_share);
            }
            Some(Claimant {
                id,
                rate,
                wanted,
                within,
            })
        };
        let ids = self.within.get(&parent).into_iter().flatten();
        ids.filter_map(claimant).collect()
    }
}
