//! Which classes want more than their share, by one epoch's records, and how much of their demand
//! gets through nested budgets.

use std::collections::{BTreeMap, BTreeSet};

use tidegate_allocator::{Claim, Level, Rate, Share, share_out};
use tidegate_protocol::wire::Entry;
use tidegate_protocol::{BudgetId, Class, Epoch, PerClass, RegionId};

use super::proxies::catalog::Listed;
use super::proxies::catalogs::Catalogs;
use super::proxies::slices::by_class;

/// A class counts as over its share for so many epochs more, so that a flood's lulls change nothing.
const REMEMBERED_EPOCHS: u64 = 30;
/// It is a flood after five epochs at twice its share or more, or as many more as it is less over.
const FLOOD: u32 = 5 * Share::ALL.millionths();

/// One region's entries, in id order, and the part of those budgets that it holds.
pub struct Region<'a> {
    pub id: RegionId,
    pub share: Share,
    pub entries: &'a [Entry],
}

#[derive(Debug, Default)]
pub struct Contention {
    /// For the budgets in which a class has lately been over its share.
    standings: BTreeMap<BudgetId, Standing>,
    /// For nested budgets: each region's demand that every level has room for.
    passed: BTreeMap<BudgetId, Vec<(RegionId, PerClass<Rate>)>>,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Standing {
    /// Over its share of this budget, or of one above.
    pub is_over: PerClass<bool>,
    /// The part by which it has been over its share in each epoch, added up in millionths.
    overload: PerClass<u32>,
    /// Over it, or lately so.
    pub was_over: PerClass<bool>,
    last_over: PerClass<Epoch>,
    /// Whether it has demand in any region.
    pub is_in_use: PerClass<bool>,
    /// Held to its share of a budget above, whose savings are spent.
    pub is_cut: PerClass<bool>,
}

impl Standing {
    /// Whether a class is over its share for longer than page loads and their meters are by chance.
    pub fn is_flooding(self, class: Class) -> bool {
        self.is_over[class] && self.overload[class] >= FLOOD
    }

    /// The classes that keep their savings from the other, and have them refilled.
    pub fn is_guarded(self) -> PerClass<bool> {
        PerClass::from_fn(|class| self.is_over[class.other()] && !self.is_flooding(class))
    }
}

impl Contention {
    /// Begins an epoch's surveys.
    pub fn begin(&mut self, epoch: Epoch) {
        self.passed.clear();
        self.standings.retain(|_, standing| {
            let was = *standing;
            let fade = |class| if was.is_over[class] { 1 } else { 2 };
            *standing = Standing {
                was_over: was.last_over.map(|last| epoch <= last + REMEMBERED_EPOCHS),
                last_over: was.last_over,
                overload: PerClass::from_fn(|class| was.overload[class] / fade(class)),
                ..Standing::default()
            };
            standing.was_over != PerClass::default()
        });
    }

    /// Takes in the budgets of some `regions` that pool them.
    pub fn survey(&mut self, regions: &[Region<'_>], catalogs: &Catalogs, epoch: Epoch) {
        let entries = regions.iter().flat_map(|region| region.entries);
        let named: BTreeSet<BudgetId> = entries.map(|entry| entry.budget).collect();
        let mut within = BTreeMap::<_, BTreeSet<_>>::new();
        for (id, listed) in named.into_iter().flat_map(|id| catalogs.chain(id)) {
            within.entry(listed.listing.within).or_default().insert(id);
        }
        // Each budget is within one other, so no cycle can be reached from the top.
        let tops = within.get(&None).into_iter().flatten();
        for top in tops.filter_map(|&id| level(id, &within, regions, catalogs)) {
            for outcome in share_out(&top) {
                let [offered, share] = [outcome.offered, outcome.share].map(PerClass::from);
                for class in Class::ALL.into_iter().filter(|&c| offered[c] > share[c]) {
                    let standing = self.standings.entry(outcome.name).or_default();
                    (standing.is_over[class], standing.was_over[class]) = (true, true);
                    let excess = offered[class] - share[class];
                    let excess = Share::ratio(excess.micro_rpm(), share[class].micro_rpm().max(1));
                    // Beside a flood a class has no more than its reservation, which a few pages exceed.
                    let is_alone = offered[class.other()] <= share[class.other()];
                    let overload = &mut standing.overload[class];
                    *overload = if is_alone || excess >= Share::ratio(1, 2) {
                        (*overload + excess.millionths()).min(2 * FLOOD)
                    } else {
                        *overload / 2
                    };
                    standing.last_over[class] = epoch;
                }
                let standing = self.standings.entry(outcome.name);
                standing.and_modify(|it| it.is_in_use = offered.map(|rate| rate > Rate::ZERO));
                if !top.within.is_empty() {
                    let passed = outcome.passed.into_iter().map(Into::into);
                    let by_region = regions.iter().map(|region| region.id).zip(passed);
                    self.passed.insert(outcome.name, by_region.collect());
                }
            }
        }
    }

    /// Cuts each class that is over its share, if a budget above has run dry. Until then it may use
    /// the burst. A cut only lowers a limit, so regions need not agree on it.
    pub fn cut(&mut self, catalogs: &Catalogs, is_dry: impl Fn(BudgetId, Class) -> bool) {
        for (&id, standing) in &mut self.standings {
            if catalogs.budget(id).is_some_and(|listed| !listed.is_shared) {
                let enforced = || catalogs.chain(id).filter(|(_, it)| it.listing.is_enforced);
                let above = || enforced().filter(|&(level, _)| level != id);
                standing.is_cut = PerClass::from_fn(|class| {
                    standing.is_over[class] && above().any(|(id, _)| is_dry(id, class))
                });
            }
        }
    }

    pub fn budgets(&self) -> impl Iterator<Item = BudgetId> {
        self.standings.keys().copied()
    }

    pub fn of(&self, budget: BudgetId) -> Standing {
        self.standings.get(&budget).copied().unwrap_or_default()
    }

    /// A region's demand on a nested budget, as far as every level has room for it.
    pub fn passed(&self, budget: BudgetId, region: RegionId) -> Option<PerClass<Rate>> {
        let mut regions = self.passed.get(&budget)?.iter();
        regions.find_map(|&(other, passed)| (other == region).then_some(passed))
    }

    /// What a region's `demand` on a budget counts as. A flood must not draw the rate of the budgets
    /// above its own to where its own has no room to use that.
    pub fn demand(
        &self,
        (budget, region): (BudgetId, RegionId),
        demand: PerClass<Rate>,
        catalogs: &Catalogs,
    ) -> PerClass<Rate> {
        let is_shared = |_: &_| catalogs.budget(budget).is_some_and(|it| it.is_shared);
        (self.passed(budget, region).filter(is_shared)).unwrap_or(demand)
    }

    /// What is left of a region's `limit` for a budget, in which it has that `demand`.
    pub fn apply_cut(
        &self,
        (budget, region): (BudgetId, RegionId),
        limit: PerClass<Rate>,
        demand: PerClass<Rate>,
        high_share: Share,
    ) -> PerClass<Rate> {
        let is_cut = self.of(budget).is_cut;
        let Some(passed) = (self.passed(budget, region)).filter(|_| is_cut != PerClass::default())
        else {
            return limit;
        };
        // Any more for the other class would overflow into the one that is cut.
        let cut = PerClass::from_fn(|class| if is_cut[class] { passed } else { demand }[class]);
        by_class(cut.total().min(limit.total()), cut, high_share)
    }

    /// The highest budget above a cut one that is short itself.
    pub fn cut_by(&self, budget: BudgetId, catalogs: &Catalogs) -> Option<BudgetId> {
        let is_cut = self.of(budget).is_cut;
        let is_short = |id| (Class::ALL.iter()).any(|&c| is_cut[c] && self.of(id).is_over[c]);
        let above = catalogs.chain(budget).skip(1);
        let short = above.filter(|&(id, listed)| listed.listing.is_enforced && is_short(id));
        short.map(|(id, _)| id).last()
    }
}

impl Region<'_> {
    fn entry(&self, budget: BudgetId) -> Option<&Entry> {
        let found = self.entries.binary_search_by_key(&budget, |it| it.budget);
        self.entries.get(found.ok()?)
    }

    fn demand(&self, budget: BudgetId) -> PerClass<Rate> {
        self.entry(budget).map(|it| it.demand).unwrap_or_default()
    }
}

/// A budget and those `within` it, as the allocator takes them.
fn level(
    id: BudgetId,
    within: &BTreeMap<Option<BudgetId>, BTreeSet<BudgetId>>,
    regions: &[Region<'_>],
    catalogs: &Catalogs,
) -> Option<Level<BudgetId, 2>> {
    let Listed {
        listing, in_force, ..
    } = catalogs.budget(id)?;
    let inner = || within.get(&Some(id)).into_iter().flatten().copied();
    // What is left is the demand of the budgets that are too quiet to be named.
    let claim = |region: &Region<'_>| Claim {
        weight: region.share.millionths().into(),
        demand: Class::ALL.map(|class| {
            region.demand(id)[class] - inner().map(|id| region.demand(id)[class]).sum()
        }),
        normal: region
            .entry(id)
            .and_then(Entry::normal)
            .map(PerClass::into_array),
    };
    let rate = regions
        .iter()
        .map(|it| it.share.of(in_force.rate.of(listing.rate)))
        .sum();
    Some(Level {
        name: id,
        weight: listing.rate.micro_rpm(),
        reserved: listing.high_share.cut(rate),
        is_enforced: listing.is_enforced,
        policy: listing.policy,
        claims: regions.iter().map(claim).collect(),
        within: Vec::from_iter(inner().filter_map(|id| level(id, within, regions, catalogs))),
    })
}
