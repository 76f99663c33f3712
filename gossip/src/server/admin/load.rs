//! One budget's figures, added up over the regions that report it.

use serde::Serialize;
use tidegate_protocol::PerClass;
use tidegate_protocol::status::{BudgetStatus, Holding, Rpm};

/// Rates in rpm. Seven digits are enough to draw, and keep the history small.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Load {
    /// The whole budget.
    rpm: f32,
    /// The part of it that the reporting regions own, which is what the rest compares with.
    stakes: f32,
    demand: PerClass<f32>,
    admitted: PerClass<f32>,
}

impl Load {
    pub fn of(budget: &BudgetStatus) -> Self {
        let narrow = |rate: Rpm| rate.as_f64() as f32;
        let sum = |rates: fn(&Holding) -> PerClass<Rpm>| {
            let rates = budget.regions.iter().map(rates);
            PerClass::from_fn(|class| narrow(rates.clone().map(|rates| rates[class]).sum()))
        };
        Self {
            rpm: narrow(budget.rpm),
            stakes: narrow(budget.stakes()),
            demand: sum(|holding| holding.demand),
            admitted: sum(|holding| holding.admitted),
        }
    }
}

/// The budgets with their pressures, the most first and otherwise in name order.
pub fn by_pressure(budgets: &[BudgetStatus]) -> Vec<(&BudgetStatus, f64)> {
    let ranked = budgets.iter().map(|budget| (budget, budget.pressure()));
    let mut ranked: Vec<_> = ranked.collect();
    ranked.sort_by(|(_, a), (_, b)| b.total_cmp(a));
    ranked
}
