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
    /// The epochs for which every region showed a split over all regions.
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

    /// Compares the splits of a fleet of so many `regions`. A region that has not heard from all
    /// the others splits other counts, so such an epoch is left out.
    pub fn agreement(&self, regions: usize, rpm: u64) -> Agreement {
        let sum = |split: &Vec<SplitRow>| -> u64 {
            split.iter().map(|row| row.rpm.total().0.micro_rpm()).sum()
        };
        let mut agreement = Agreement::default();
        for splits in self.0.values() {
            let splits: Vec<_> = splits.values().filter(|s| s.len() == regions).collect();
            if splits.len() == regions {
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

    /// How one epoch's splits of 10 rpm compare, from each region's idea of the two high rates.
    fn agreement(views: [[f64; 2]; 2]) -> Agreement {
        let row = |high| json!({ "region": "", "rpm": { "high": high, "best-effort": 1 } });
        let split = |view: [f64; 2]| serde_json::from_value(json!(view.map(row))).unwrap();
        let splits = ["a".into(), "b".into()].into_iter().zip(views.map(split));
        Splits([(7, splits.collect())].into()).agreement(2, 10)
    }

    #[test]
    fn a_millionth_of_a_request_breaks_the_promise() {
        assert!(agreement([[3.0, 5.0]; 2]).holds());
        let differing = agreement([[3.0, 5.0], [3.000_001, 4.999_999]]);
        assert_eq!((differing.same, differing.holds()), (0, false));
        let inexact = agreement([[3.000_001, 5.0]; 2]);
        assert_eq!((inexact.exact, inexact.holds()), (0, false));
    }

    #[test]
    fn seeing_nothing_proves_nothing() {
        assert!(!Splits::default().agreement(2, 10).holds());
    }
}
