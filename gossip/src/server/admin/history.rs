//! The last few minutes of each budget that is under pressure.

use std::collections::{HashMap, VecDeque};

use serde::Serialize;
use tidegate_protocol::status::Status;

use super::load::Load;

/// How many epochs are kept.
pub const EPOCHS: u64 = 180;
/// For how many budgets.
const BUDGETS: usize = 1_000;

/// A budget's load in one epoch.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Point {
    pub epoch: u64,
    #[serde(flatten)]
    pub load: Load,
}

/// At most [`EPOCHS`] points for each of at most [`BUDGETS`] budgets.
#[derive(Default)]
pub struct History {
    series: HashMap<String, VecDeque<Point>>,
}

impl History {
    pub fn record(&mut self, status: &Status) {
        let epoch = status.epoch;
        // Points from this epoch or a later one are there only if the clock was set back.
        let kept = epoch.saturating_sub(EPOCHS - 1)..epoch;
        let mut before = std::mem::take(&mut self.series);
        for points in before.values_mut() {
            points.retain(|point| kept.contains(&point.epoch));
        }
        for (budget, _) in status.budgets_by_urgency().into_iter().take(BUDGETS) {
            let (name, mut points) = before.remove_entry(&budget.name).unwrap_or_else(|| {
                let points = VecDeque::with_capacity(EPOCHS as usize);
                (budget.name.clone(), points)
            });
            let load = Load::of(budget, status.epoch_ms);
            points.push_back(Point { epoch, load });
            self.series.insert(name, points);
        }
        // While there is room, a budget that has gone idle keeps its past.
        let idle = before.into_iter().filter(|(_, points)| !points.is_empty());
        let room = BUDGETS - self.series.len();
        self.series.extend(idle.take(room));
    }

    /// Oldest first.
    pub fn of(&self, budget: &str) -> Vec<Point> {
        let points = self.series.get(budget).into_iter().flatten();
        points.copied().collect()
    }
}

#[cfg(test)]
mod tests {
    use super::super::sample;
    use super::*;

    fn record(history: &mut History, epoch: u64, budgets: impl IntoIterator<Item = (String, u64)>) {
        let mut status = sample::status(budgets);
        status.epoch = epoch;
        history.record(&status);
    }

    fn epochs(history: &History, budget: &str) -> Vec<u64> {
        history.of(budget).iter().map(|point| point.epoch).collect()
    }

    #[test]
    fn only_the_latest_epochs_are_kept() {
        let mut history = History::default();
        for epoch in 0..1_000 {
            record(&mut history, epoch, [("shop".into(), 1)]);
        }
        assert_eq!(epochs(&history, "shop"), Vec::from_iter(820..1_000));
    }

    #[test]
    fn ever_new_budgets_do_not_grow_it_or_push_out_the_one_under_attack() {
        let mut history = History::default();
        for epoch in 0..5 {
            let passing = (0..1_500).map(|i| (format!("{epoch}-{i}"), 1));
            record(&mut history, epoch, passing.chain([("shop".into(), 900)]));
            assert_eq!(history.series.len(), BUDGETS);
        }
        assert_eq!(epochs(&history, "shop"), [0, 1, 2, 3, 4]);
    }

    #[test]
    fn an_idle_budget_keeps_its_past_until_that_is_too_old() {
        let mut history = History::default();
        record(&mut history, 10, [("shop".into(), 1)]);
        record(&mut history, 11, []);
        assert_eq!(epochs(&history, "shop"), [10]);
        record(&mut history, 10 + EPOCHS, []);
        assert!(history.series.is_empty());
    }

    #[test]
    fn points_stay_in_order_when_the_clock_is_set_back() {
        let mut history = History::default();
        for epoch in [10, 11, 12, 11] {
            record(&mut history, epoch, [("shop".into(), 1)]);
        }
        assert_eq!(epochs(&history, "shop"), [10, 11]);
    }
}
