//! The last few records of every region, this one included.

use std::collections::{BTreeMap, VecDeque};

use tidegate_protocol::wire::{Learned, Outcomes, Record};
use tidegate_protocol::{BudgetId, Epoch, RegionId, Time, limits};

const KEPT: usize = 3;

#[derive(Debug, Default)]
pub struct Records {
    regions: BTreeMap<RegionId, History>,
}

#[derive(Debug, Default)]
struct History {
    /// Oldest first.
    sealed: VecDeque<Record>,
    /// The budgets that the newest record names. Each ask searches every peer's, and whole entries
    /// would not stay in the cache.
    named: Vec<BudgetId>,
    arrived: Time,
    /// Kept for the region's next endpoint, which starts with nothing.
    baselines: BTreeMap<BudgetId, Learned>,
}

impl Records {
    /// Files a record if it is its region's newest. The first for an epoch stands.
    pub fn file(&mut self, record: Record, now: Time) -> bool {
        let records = self.regions.entry(record.origin).or_default();
        let newest = records.sealed.back().map(|newest| newest.epoch);
        if Some(record.epoch) <= newest || !is_well_formed(&record) {
            return false;
        }
        for entry in &record.entries {
            if let Some(learned) = entry.baseline {
                records.remember(entry.budget, learned);
            }
        }
        if records.sealed.len() == KEPT {
            records.sealed.pop_front();
        }
        if let Some(former) = records.sealed.back_mut() {
            // Only the newest are shown.
            former.outcomes = Outcomes::default();
        }
        records.named = record.entries.iter().map(|entry| entry.budget).collect();
        records.sealed.push_back(record);
        records.arrived = now;
        true
    }

    pub fn newest(&self, region: RegionId) -> Option<&Record> {
        self.regions.get(&region)?.sealed.back()
    }

    /// Whether the region's newest record has an entry for the budget.
    pub fn names(&self, region: RegionId, budget: BudgetId) -> bool {
        let records = self.regions.get(&region);
        records.is_some_and(|records| records.named.binary_search(&budget).is_ok())
    }

    /// The region's record of `epoch`.
    pub fn get(&self, region: RegionId, epoch: Epoch) -> Option<&Record> {
        self.recent(region, epoch).filter(|r| r.epoch == epoch)
    }

    /// The region's record of `epoch`, or else of the one before.
    pub fn recent(&self, region: RegionId, epoch: Epoch) -> Option<&Record> {
        let mut records = self.regions.get(&region)?.sealed.iter().rev();
        records.find(|record| (epoch - 1..=epoch).contains(&record.epoch))
    }

    /// When the region's newest record came.
    pub fn arrived(&self, region: RegionId) -> Option<Time> {
        self.regions.get(&region).map(|records| records.arrived)
    }

    pub fn baselines(&self, region: RegionId) -> Vec<(BudgetId, Learned)> {
        let held = self.regions.get(&region).into_iter();
        held.flat_map(|records| records.baselines.clone()).collect()
    }

    pub fn forget_epochs(&mut self) {
        for records in self.regions.values_mut() {
            records.sealed.clear();
            records.named.clear();
        }
    }
}

impl History {
    /// A baseline that rests on less comes from an endpoint that has not got its own back yet.
    fn remember(&mut self, budget: BudgetId, learned: Learned) {
        if self.baselines.len() >= limits::BUDGETS && !self.baselines.contains_key(&budget) {
            self.baselines.pop_first();
        }
        let held = self.baselines.entry(budget).or_default();
        if learned.epochs >= held.epochs {
            *held = learned;
        }
    }
}

fn is_well_formed(record: &Record) -> bool {
    let (entries, outcomes) = (&record.entries, &record.outcomes.budgets);
    entries.len() <= limits::BUDGETS
        && outcomes.len() <= limits::BUDGETS
        && record.hears.len() <= limits::REGIONS
        && entries.is_sorted_by(|a, b| a.budget < b.budget)
        && entries.iter().all(|e| e.loans.len() <= limits::REGIONS)
}
