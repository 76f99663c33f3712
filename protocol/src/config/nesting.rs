//! Budgets within budgets.
//!
//! What shares a budget is always a set of budgets that are charged as it is. Any other requests get
//! a budget for that purpose, which no config names: a part. A budget's own requests have one, and so
//! do those of each budget within it that is charged differently, unless nothing else draws on it.

use hashbrown::{HashMap, HashSet};

use super::Budget;
use super::error::{Checked, Quoted, nearest, refuse};
use crate::{BudgetId, limits};

/// One of the levels that a request pays. Those in a row that charge it alike are a tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stop {
    /// The level's index.
    pub level: usize,
    /// That of the lowest in its tree, at which the request counts as demand.
    pub base: usize,
    /// How many trees the request has been through before.
    pub tree: usize,
}

/// Links each budget to the one that it is `within` by name, and gives the parts.
pub(super) fn link(budgets: &mut [Budget], within: &[Option<String>]) -> Checked<Vec<Budget>> {
    for (index, parent) in parents(budgets, within)? {
        (budgets[index].parent, budgets[parent].is_shared) = (Some(parent), true);
    }
    (0..budgets.len()).try_for_each(|index| check_depth(budgets, index))?;
    let mut users = Vec::from_iter(budgets.iter().map(|it| usize::from(!it.domains.is_empty())));
    (budgets.iter().filter_map(|it| it.parent)).for_each(|parent| users[parent] += 1);
    let (count, mut parts) = (budgets.len(), Vec::new());
    let mut add = |part| {
        parts.push(part);
        count + parts.len() - 1
    };
    for index in 0..count {
        let budget = &budgets[index];
        if users[index] == 0 {
            refuse!(at index,
                "`domains` is required, unless another budget is `within` this one; add it"
            );
        }
        let has_own_part = budget.is_shared && !budget.domains.is_empty();
        let own_part = has_own_part.then(|| add(part(index, budget, None)));
        let differs = |&it: &usize| budgets[it].unit != budget.unit || budgets[it].costs.is_stated;
        let entry = budget
            .parent
            .filter(differs)
            .map(|parent| match users[parent] {
                1 => parent,
                _ => add(part(parent, &budgets[parent], Some(budget))),
            });
        (budgets[index].own_part, budgets[index].entry) = (own_part, entry);
    }
    check_parts(budgets, &parts)?;
    Ok(parts)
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

/// The part of a `whole` for an `inner` budget's requests, or else for its own.
fn part(index: usize, whole: &Budget, inner: Option<&Budget>) -> Budget {
    let name = |call: &dyn Fn(&Budget) -> String| match inner {
        Some(inner) => format!("{} (from {})", call(whole), call(inner)),
        None => format!("{} (own requests)", call(whole)),
    };
    let name = Some(name(&|it| it.name.clone()))
        .filter(|name| name.len() <= limits::NAME_BYTES)
        .unwrap_or_else(|| name(&|it| it.id.to_string()));
    Budget {
        id: BudgetId::of(&name),
        name,
        domains: Vec::new(),
        parent: Some(index),
        entry: None,
        is_shared: false,
        own_part: None,
        follow: None,
        ..whole.clone()
    }
}

fn check_parts(budgets: &[Budget], parts: &[Budget]) -> Checked<()> {
    if budgets.len() + parts.len() > limits::BUDGETS {
        refuse!(
            "there are over {} budgets, as one with domains and others within it counts twice, and so may one that \
             is within a budget of another unit or cost; list fewer",
            limits::BUDGETS
        );
    }
    let ids: HashSet<BudgetId> = parts.iter().map(|part| part.id).collect();
    match budgets.iter().position(|budget| ids.contains(&budget.id)) {
        Some(index) => refuse!(at [index, "name"],
            "{} is what status calls a part of another budget; use another `name`",
            Quoted(&budgets[index].name)
        ),
        None => Ok(()),
    }
}
