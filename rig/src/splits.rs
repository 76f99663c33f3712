//! Promise 4: every region computes the same split, and it sums to the budget.

use std::collections::BTreeMap;
use std::fmt;

use tidegate_protocol::status::{SplitRow, Status};

/// The splits that regions have shown, by epoch and region.
#[derive(Clone, Debug, Default)]
pub struct Splits(BTreeMap<u64, BTreeMap<String, Vec<SplitRow>>>);

/// How the regions' splits compare.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Agreement {
    /// The epochs for which every region showed a split of the same counts from all regions.
    pub epochs: usize,
    /// Of those, the ones in which the splits were equal, bit for bit.
    pub same: usize,
    /// Of those, the ones in which every split summed to the budget exactly.
    pub exact: usize,
}

impl Splits {
    /// Notes the split of `budget`, if `status` shows one.
    pub fn note(&mut self, status: &Status, budget: &str) {
        let found = status.budgets.iter().find(|other| other.name == budget);
        if let Some(budget) = found.filter(|budget| !budget.split.is_empty()) {
            let splits = self.0.entry(status.epoch).or_default();
            splits.insert(status.region.clone(), budget.split.clone());
        }
    }

    /// Compares the splits of a fleet of so many `regions`. A region that a report reaches late, or
    /// not at all, splits other counts, so such an epoch is left out.
    pub fn agreement(&self, regions: usize, rpm: u64) -> Agreement {
        let sum = |split: &Vec<SplitRow>| -> u64 {
            split.iter().map(|row| row.rpm.total().0.micro_rpm()).sum()
        };
        let counts = |split: &[SplitRow]| split.iter().map(|row| row.demand).collect::<Vec<_>>();
        let mut agreement = Agreement::default();
        for splits in self.0.values() {
            let splits: Vec<_> = splits.values().filter(|s| s.len() == regions).collect();
            if splits.len() == regions
                && splits
                    .windows(2)
                    .all(|pair| counts(pair[0]) == counts(pair[1]))
            {
                agreement.epochs += 1;
                agreement.same += usize::from(splits.windows(2).all(|pair| pair[0] == pair[1]));
                agreement.exact += usize::from(splits.iter().all(|s| sum(s) == rpm * 1_000_000));
            }
        }
        agreement
    }
}

impl Agreement {
    /// Whether the promise was seen to be kept.
    pub fn holds(&self) -> bool {
        self.epochs > 0 && self.same == self.epochs && self.exact == self.epochs
    }
}

impl fmt::Display for Agreement {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (epochs, same, exact) = (self.epochs, self.same, self.exact);
        write!(
            f,
            "equal in {same} of {epochs} epochs, and summing to the budget in {exact}"
        )
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// How one epoch's splits of 10 rpm compare. Each region gives the demand that it believes in,
    /// and its rates for the two regions' high classes.
    fn agreement(views: [(u32, [f64; 2]); 2]) -> Agreement {
        let split = |(demand, rates): (u32, [f64; 2])| {
            let demand = json!({ "high": demand, "best-effort": 0 });
            let rpm = |high| json!({ "high": high, "best-effort": 1 });
            let row = |high| json!({ "region": "", "demand": demand, "rpm": rpm(high) });
            serde_json::from_value(json!(rates.map(row))).unwrap()
        };
        let splits = ["a".into(), "b".into()].into_iter().zip(views.map(split));
        Splits([(7, splits.collect())].into()).agreement(2, 10)
    }

    #[test]
    fn a_millionth_of_a_request_breaks_the_promise() {
        assert!(agreement([(9, [3.0, 5.0]); 2]).holds());
        let differing = agreement([(9, [3.0, 5.0]), (9, [3.000_001, 4.999_999])]);
        assert_eq!((differing.epochs, differing.holds()), (1, false));
        let inexact = agreement([(9, [3.000_001, 5.0]); 2]);
        assert_eq!((inexact.epochs, inexact.holds()), (1, false));
    }

    #[test]
    fn splits_of_different_counts_prove_nothing() {
        let unlike = agreement([(9, [3.0, 5.0]), (8, [4.0, 4.0])]);
        assert_eq!((unlike.epochs, unlike.holds()), (0, false));
    }
}
