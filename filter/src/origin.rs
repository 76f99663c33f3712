//! What a proxy with no plan makes of its origins, by the responses that it sees itself.

use serde::{Deserialize, Serialize};
use tidegate_protocol::origin::{InForce, Responses, Terms, Verdict};
use tidegate_protocol::wire::Plan;
use tidegate_protocol::{BudgetId, Span, Time};

use crate::plugin::Plugin;
use crate::rows;

/// In id order. They are kept with the proxy's schedule, and dropped when a plan comes.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Verdicts(Vec<(BudgetId, Origin)>);

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
struct Origin {
    verdict: Verdict,
    /// When that was drawn, and the responses that the workers have added since.
    drawn: Time,
    responses: Responses,
}

impl Verdicts {
    /// How much of a budget is in force, after that last `plan`.
    pub fn in_force(&self, budget: BudgetId, plan: &Plan) -> InForce {
        let lowered = match self.0.binary_search_by_key(&budget, |row| row.0) {
            Ok(place) => self.0[place].1.verdict.lowered(),
            Err(_) => lowered_by(plan, budget),
        };
        lowered.unwrap_or(InForce::ALL)
    }

    pub fn last_drawn(&self) -> Option<Time> {
        self.0.iter().map(|(_, origin)| origin.drawn).max()
    }

    /// Adds one worker's responses.
    pub fn add(&mut self, responses: &[(BudgetId, Responses)], plan: &Plan) {
        for &(budget, responses) in responses {
            self.open(budget, plan).responses += responses;
        }
    }

    /// Draws the next verdict on each budget that the `plugin` follows, unless another worker has in this
    /// `epoch`. It tells whether anything changed.
    ///
    /// During an edit, the workers of two configs share the verdicts. So those that this config does not
    /// follow are left, until nobody has drawn them for a minute.
    pub fn draw(&mut self, plugin: &Plugin, plan: &Plan, epoch: Span, now: Time) -> bool {
        let followed = |id| (plugin.budget(id)).and_then(|it| Some((it, it.follow.as_ref()?)));
        for slice in &plan.slices {
            if slice.lowered.is_some() && followed(slice.budget).is_some() {
                self.open(slice.budget, plan);
            }
        }
        let mut has_drawn = false;
        self.0.retain_mut(|(id, origin)| {
            let Some((budget, follow)) = followed(*id) else {
                return origin.drawn == Time::default() || now - origin.drawn < Span::MINUTE;
            };
            if origin.drawn + epoch / 2 <= now {
                let (rate, floor) = (plan.shares.fallback.of(plugin.stake(budget)), follow.floor);
                let responses = std::mem::take(&mut origin.responses);
                (origin.verdict).update(&responses, Terms { rate, floor, epoch });
                (origin.drawn, has_drawn) = (now, true);
            }
            origin.verdict != Verdict::default()
                || origin.responses != Responses::default()
                || lowered_by(plan, *id).is_some()
        });
        has_drawn
    }

    fn open(&mut self, budget: BudgetId, plan: &Plan) -> &mut Origin {
        rows::entry(&mut self.0, budget, || Origin {
            verdict: lowered_by(plan, budget).unwrap_or(InForce::ALL).into(),
            drawn: Time::default(),
            responses: Responses::default(),
        })
    }
}

fn lowered_by(plan: &Plan, budget: BudgetId) -> Option<InForce> {
    plan.slice(budget)?.lowered
}
