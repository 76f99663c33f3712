//! Budgets within budgets.
//!
//! A budget may have requests of its own as well as others within it. Those requests get a budget
//! too, which no config names: its own part. So what shares a budget is always a set of budgets.

use hashbrown::{HashMap, HashSet};

use super::Budget;
use super::error::{Checked, Quoted, nearest, refuse};
use crate::{BudgetId, limits};

/// Links each budget to the one that it is `within` by name, and gives the own parts.
pub(super) fn link(budgets: &mut [Budget], within: &[Option<String>]) -> Checked<Vec<Budget>> {
    for (index, parent) in parents(budgets, within)? {
        (budgets[index].parent, budgets[parent].is_shared) = (Some(parent), true);
    }
    (0..budgets.len()).try_for_each(|index| check_depth(budgets, index))?;
    let (count, mut own_parts) = (budgets.len(), Vec::new());
    for (index, budget) in budgets.iter_mut().enumerate() {
        match (budget.is_shared, budget.domains.is_empty()) {
            (false, true) => refuse!(at index,
                "`domains` is required, unless another budget is `within` this one; add it"
            ),
            (true, false) => {
                own_parts.push(own_part(index, budget));
                budget.own_part = Some(count + own_parts.len() - 1);
            }
            _ => {}
        }
    }
    check_own_parts(budgets, &own_parts)?;
    Ok(own_parts)
}

/// A budget, and each above it.
pub(super) fn chain(budgets: &[Budget], index: usize) -> impl Iterator<Item = usize> {
    std::iter::successors(Some(index), |&index| budgets[index].parent)
}

fn parents(budgets: &[Budget], within: &[Option<String>]) -> Checked<Vec<(usize, usize)>> {
    let names = || budgets.iter().map(|budget| budget.name.as_str());
    let indices: HashMap<&str, usize> = names().zip(0..).collect();
    let mut parents = Vec::new();
    for (index, name) in within.iter().enumerate() {
        let Some(name) = name else { continue };
        let Some(&parent) = indices.get(name.as_str()) else {
            let fix = match nearest(name, &names().collect::<Vec<_>>()) {
                Some(near) => format!("did you mean {}?", Quoted(near)),
                None => "give the `name` of the one that this is to draw on".to_owned(),
            };
            refuse!(at [index, "within"], "no budget is named {}; {fix}", Quoted(name));
        };
        if let Some(unlimited) = [index, parent]
            .into_iter()
            .find(|&it| budgets[it].is_unlimited)
        {
            refuse!(at [index, "within"],
                "{} is unlimited, and counts nothing; remove this, or give that budget a rate",
                Quoted(&budgets[unlimited].name)
            );
        }
        parents.push((index, parent));
    }
    Ok(parents)
}

fn check_depth(budgets: &[Budget], index: usize) -> Checked<()> {
    if chain(budgets, index).nth(limits::DEPTH).is_none() {
        return Ok(());
    }
    let mut seen = HashSet::new();
    let name = |index: usize| Quoted(&budgets[index].name);
    match chain(budgets, index).find(|&level| !seen.insert(level)) {
        Some(looped) => refuse!(at [looped, "within"],
            "{} is within itself, by way of {}; remove one `within`",
            name(looped),
            name(budgets[looped].parent.unwrap_or(looped))
        ),
        None => refuse!(at [index, "within"],
            "{} is {} levels deep, and the most is {}; remove one of the budgets above it",
            name(index),
            seen.len(),
            limits::DEPTH
        ),
    }
}

fn own_part(index: usize, whole: &Budget) -> Budget {
    let name = Some(format!("{} (own requests)", whole.name))
        .filter(|name| name.len() <= limits::NAME_BYTES)
        .unwrap_or_else(|| format!("{} (own requests)", whole.id));
    Budget {
        id: BudgetId::of(&name),
        name,
        domains: Vec::new(),
        parent: Some(index),
        is_shared: false,
        ..whole.clone()
    }
}

fn check_own_parts(budgets: &[Budget], own_parts: &[Budget]) -> Checked<()> {
    if budgets.len() + own_parts.len() > limits::BUDGETS {
        refuse!(
            "there are over {} budgets, as one with domains and others within it counts twice; \
             list fewer",
            limits::BUDGETS
        );
    }
    let ids: HashSet<BudgetId> = own_parts.iter().map(|part| part.id).collect();
    match budgets.iter().position(|budget| ids.contains(&budget.id)) {
        Some(index) => refuse!(at [index, "name"],
            "{} is what status calls a part of another budget; use another `name`",
            Quoted(&budgets[index].name)
        ),
        None => Ok(()),
    }
}
