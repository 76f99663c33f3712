//! One budget's figures for one epoch, added up over the regions that report it.

use serde::Serialize;
use tidegate_protocol::PerClass;
use tidegate_protocol::status::{BudgetStatus, Rpm};
use tidegate_protocol::wire::Tally;

/// Rates in rpm. Seven digits are enough to draw, and keep the history small.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Load {
    /// The whole budget.
    rpm: f32,
    /// The part of it that the reporting regions own, which is what the rest compares with.
    stakes: f32,
    demand: PerClass<f32>,
    passed: PerClass<f32>,
    refused: PerClass<f32>,
    would_refuse: PerClass<f32>,
}

impl Load {
    pub fn of(budget: &BudgetStatus, epoch_ms: u64) -> Self {
        let narrow = |rate: Rpm| rate.as_f64() as f32;
        let demands = budget.regions.iter().map(|holding| holding.demand);
        let mut counted = PerClass::<Tally>::default();
        (budget.measured.iter()).for_each(|region| counted += region.last_epoch);
        let rates = |count: fn(Tally) -> u64| {
            counted.map(|tally| count(tally) as f32 * 60e3 / epoch_ms.max(1) as f32)
        };
        Self {
            rpm: narrow(budget.rpm),
            stakes: narrow(budget.stakes()),
            demand: PerClass::from_fn(|class| narrow(demands.clone().map(|it| it[class]).sum())),
            passed: rates(Tally::passed),
            refused: rates(|tally| tally.refused),
            would_refuse: rates(|tally| tally.would_refuse),
        }
    }
}
