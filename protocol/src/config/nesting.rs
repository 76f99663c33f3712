//! Budgets within budgets.
//!
//! A budget may have requests of its own as well as others within it. Those requests get a budget
//! too, which no config names: its own part. So what shares a budget is always a set of budgets.

use hashbrown::{HashMap, HashSet};

use super::Budget;
use super::error::{Checked, Quoted, nearest, refuse};
use crate::{BudgetId, limits};

/// An index past the written budgets is that of an own part.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Nesting {
    /// For each budget and own part. Empty if nothing is nested.
    places: Vec<Place>,
    pub own_parts: Vec<Budget>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
struct Place {
    parent: Option<usize>,
    own_part: Option<usize>,
    is_shared: bool,
}

impl Nesting {
    /// Each budget has the name of the one that it is `within`, if any.
    pub(super) fn check(budgets: &[Budget], within: &[Option<String>]) -> Checked<Self> {
        let mut nesting = Self::default();
        if within.iter().any(Option::is_some) {
            nesting.places = places(budgets, within)?;
            (0..budgets.len()).try_for_each(|index| nesting.check_depth(budgets, index))?;
        }
        for (index, budget) in budgets.iter().enumerate() {
            match (nesting.is_shared(index), budget.domains.is_empty()) {
                (false, true) => refuse!(at index,
                    "`domains` is required, unless another budget is `within` this one; add it"
                ),
                (true, false) => nesting.add_own_part(index, budget),
                _ => {}
            }
        }
        nesting.check_own_parts(budgets)?;
        Ok(nesting)
    }

    pub(super) fn parent(&self, index: usize) -> Option<usize> {
        self.places.get(index)?.parent
    }

    pub(super) fn is_shared(&self, index: usize) -> bool {
        self.places.get(index).is_some_and(|place| place.is_shared)
    }

    /// A budget, and each above it.
    pub(super) fn chain(&self, index: usize) -> impl Iterator<Item = usize> {
        std::iter::successors(Some(index), |&index| self.parent(index))
    }

    pub(super) fn first_level(&self, index: usize) -> Option<usize> {
        let place = self.places.get(index)?;
        place.own_part.or(place.parent.map(|_| index))
    }

    fn check_depth(&self, budgets: &[Budget], index: usize) -> Checked<()> {
        if self.chain(index).nth(limits::DEPTH).is_none() {
            return Ok(());
        }
        let mut seen = HashSet::new();
        let name = |index: usize| Quoted(&budgets[index].name);
        match self.chain(index).find(|&level| !seen.insert(level)) {
            Some(looped) => refuse!(at [looped, "within"],
                "{} is within itself, by way of {}; remove one `within`",
                name(looped),
                name(self.parent(looped).unwrap_or(looped))
            ),
            None => refuse!(at [index, "within"],
                "{} is {} levels deep, and the most is {}; remove one of the budgets above it",
                name(index),
                seen.len(),
                limits::DEPTH
            ),
        }
    }

    fn add_own_part(&mut self, index: usize, whole: &Budget) {
        let name = Some(format!("{} (own requests)", whole.name))
            .filter(|name| name.len() <= limits::NAME_BYTES)
            .unwrap_or_else(|| format!("{} (own requests)", whole.id));
        self.own_parts.push(Budget {
            id: BudgetId::of(&name),
            name,
            domains: Vec::new(),
            ..whole.clone()
        });
        self.places[index].own_part = Some(self.places.len());
        self.places.push(Place {
            parent: Some(index),
            ..Place::default()
        });
    }

    fn check_own_parts(&self, budgets: &[Budget]) -> Checked<()> {
        if budgets.len() + self.own_parts.len() > limits::BUDGETS {
            refuse!(
                "there are over {} budgets, as one with domains and others within it counts twice; \
                 list fewer",
                limits::BUDGETS
            );
        }
        let ids: HashSet<BudgetId> = self.own_parts.iter().map(|part| part.id).collect();
        match budgets.iter().position(|budget| ids.contains(&budget.id)) {
            Some(index) => refuse!(at [index, "name"],
                "{} is what status calls a part of another budget; use another `name`",
                Quoted(&budgets[index].name)
            ),
            None => Ok(()),
        }
    }
}

fn places(budgets: &[Budget], within: &[Option<String>]) -> Checked<Vec<Place>> {
    let names = || budgets.iter().map(|budget| budget.name.as_str());
    let indices: HashMap<&str, usize> = names().zip(0..).collect();
    let mut places = vec![Place::default(); budgets.len()];
    for (index, name) in within.iter().enumerate() {
        let Some(name) = name else { continue };
        let Some(&parent) = indices.get(name.as_str()) else {
            let fix = match nearest(name, &names().collect::<Vec<_>>()) {
                Some(near) => format!("did you mean {}?", Quoted(near)),
                None => "give the `name` of the one that this is to draw on".to_owned(),
            };
            refuse!(at [index, "within"], "no budget is named {}; {fix}", Quoted(name));
        };
        places[index].parent = Some(parent);
        places[parent].is_shared = true;
    }
    Ok(places)
}
