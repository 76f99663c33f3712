//! A plan, as the endpoint keeps it. A large region's are most of its heap, so they repeat nothing.

use std::sync::Arc;

use tidegate_allocator::Rate;
use tidegate_protocol::origin::InForce;
use tidegate_protocol::wire::{Plan, Shares, Slice, Stage};
use tidegate_protocol::{BudgetId, Epoch, PerClass};

#[derive(Debug)]
pub struct Sealed {
    pub epoch: Epoch,
    pub shares: Shares,
    /// Those that have slices, in id order. The proxies of one config share the list.
    pub budgets: Arc<[Common]>,
    /// One for each of them.
    pub parts: Vec<Part>,
}

/// What is the same in every proxy's [`Slice`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Common {
    pub budget: BudgetId,
    pub is_over: PerClass<bool>,
    pub is_guarded: PerClass<bool>,
    pub cut_by: Option<BudgetId>,
    pub lowered: Option<InForce>,
}

/// What is its own in a [`Slice`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Part {
    pub planned: PerClass<Rate>,
    pub bridge: Rate,
}

impl Sealed {
    pub fn part(&self, budget: BudgetId) -> Option<&Part> {
        let found = self.budgets.binary_search_by_key(&budget, |it| it.budget);
        self.parts.get(found.ok()?)
    }

    /// As [`Plan::rate`].
    pub fn rate(&self, budget: BudgetId, stake: Rate, stage: Stage) -> Rate {
        self.rate_of(self.part(budget), stake, stage)
    }

    /// The same for many budgets with their `stakes`, in id order, in one pass.
    pub fn rates(&self, stakes: &[(BudgetId, Rate)], stage: Stage) -> impl Iterator<Item = Rate> {
        let mut place = 0;
        stakes.iter().map(move |&(budget, stake)| {
            while self.budgets.get(place).is_some_and(|it| it.budget < budget) {
                place += 1;
            }
            let is_sliced = self
                .budgets
                .get(place)
                .is_some_and(|it| it.budget == budget);
            self.rate_of(is_sliced.then(|| &self.parts[place]), stake, stage)
        })
    }

    pub fn to_plan(&self) -> Plan {
        let slice = |(common, part): (&Common, &Part)| Slice {
            budget: common.budget,
            planned: part.planned,
            bridge: part.bridge,
            is_over: common.is_over,
            is_guarded: common.is_guarded,
            cut_by: common.cut_by,
            lowered: common.lowered,
        };
        Plan {
            epoch: self.epoch,
            shares: self.shares,
            slices: self.budgets.iter().zip(&self.parts).map(slice).collect(),
        }
    }

    fn rate_of(&self, part: Option<&Part>, stake: Rate, stage: Stage) -> Rate {
        match (part, stage) {
            (Some(part), Stage::Planned) => part.planned.total(),
            (Some(part), Stage::Bridge) => part.bridge,
            (None, _) | (_, Stage::Fallback) => self.shares.at(stage).of(stake),
        }
    }
}

#[cfg(test)]
mod tests {
    use tidegate_allocator::Share;

    use super::*;

    fn subsets() -> impl Iterator<Item = Vec<BudgetId>> {
        let mut ids = ["a", "b", "c", "d"].map(BudgetId::of);
        ids.sort();
        (0..1 << ids.len()).map(move |bits| {
            let chosen = (0..ids.len()).filter(|index| bits >> index & 1 == 1);
            chosen.map(|index| ids[index]).collect()
        })
    }

    fn sealed(budgets: Vec<BudgetId>) -> Sealed {
        let part = |rpm| Part {
            planned: [rpm, 10].map(Rate::from_rpm).into(),
            bridge: Rate::from_rpm(rpm),
        };
        let common = |budget| Common {
            budget,
            ..Common::default()
        };
        Sealed {
            epoch: Epoch(7),
            shares: Shares {
                planned: Share::ratio(1, 2),
                bridge: Share::ratio(1, 4),
                fallback: Share::ratio(1, 3),
            },
            parts: (1..).map(part).take(budgets.len()).collect(),
            budgets: budgets.into_iter().map(common).collect(),
        }
    }

    #[test]
    fn it_allows_what_the_proxy_reads_in_its_plan() {
        let stake = Rate::from_rpm(600);
        for (sliced, asked) in subsets().flat_map(|a| subsets().map(move |b| (a.clone(), b))) {
            let kept = sealed(sliced);
            let sent = kept.to_plan();
            let stakes: Vec<_> = asked.iter().map(|&id| (id, stake)).collect();
            for stage in [Stage::Planned, Stage::Bridge, Stage::Fallback] {
                let read = || asked.iter().map(|&id| sent.rate(id, stake, stage));
                assert!(read().eq(asked.iter().map(|&id| kept.rate(id, stake, stage))));
                assert!(read().eq(kept.rates(&stakes, stage)));
            }
        }
    }
}
