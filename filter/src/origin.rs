//! What a proxy with no plan makes of its origins, by the responses that it sees itself.

use serde::{Deserialize, Serialize};
use tidegate_protocol::origin::{InForce, Responses, Terms, Verdict};
use tidegate_protocol::wire::Plan;
use tidegate_protocol::{BudgetId, Span, Time};

use crate::plugin::Plugin;
use crate::rows;

/// It is kept with the proxy's schedule, and dropped when a plan comes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdicts {
    /// In id order, each with the responses that the workers have added since.
    rows: Vec<(BudgetId, (Verdict, Responses))>,
    /// When they were last drawn. Before that, the last plan's hold.
    pub drawn: Option<Time>,
}

impl Verdicts {
    /// How much of a budget is in force, after that last `plan`.
    pub fn in_force(&self, budget: BudgetId, plan: &Plan) -> InForce {
        let lowered = match self.rows.binary_search_by_key(&budget, |row| row.0) {
            Ok(place) => self.rows[place].1.0.lowered(),
            Err(_) if self.drawn.is_none() => plan.slice(budget).and_then(|slice| slice.lowered),
            Err(_) => None,
        };
        lowered.unwrap_or(InForce::ALL)
    }

    /// Adds one worker's responses.
    pub fn add(&mut self, responses: &[(BudgetId, Responses)], plan: &Plan) {
        for &(budget, responses) in responses {
            self.open(budget, plan).1 += responses;
        }
    }

    /// Draws the next, unless another worker has in this `epoch`. It tells whether anything changed.
    pub fn draw(&mut self, plugin: &Plugin, plan: &Plan, epoch: Span, now: Time) -> bool {
        if self.drawn.is_some_and(|drawn| now < drawn + epoch / 2) {
            return false;
        }
        for slice in plan.slices.iter().filter(|it| it.lowered.is_some()) {
            self.open(slice.budget, plan);
        }
        let has_any = !self.rows.is_empty();
        self.rows.retain_mut(|(id, (verdict, responses))| {
            let Some((budget, follow)) = plugin
                .budget(*id)
                .and_then(|it| Some((it, it.follow.as_ref()?)))
            else {
                return false;
            };
            let (rate, floor) = (plan.shares.fallback.of(plugin.stake(budget)), follow.floor);
            verdict.update(&std::mem::take(responses), Terms { rate, floor, epoch });
            *verdict != Verdict::default()
        });
        self.drawn = Some(now);
        has_any
    }

    fn open(&mut self, budget: BudgetId, plan: &Plan) -> &mut (Verdict, Responses) {
        let first = (self.in_force(budget, plan).into(), Responses::default());
        rows::entry(&mut self.rows, budget, || first)
    }
}
