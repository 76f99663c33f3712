//! Narrows the budgets of one route to those whose conditions a request could meet.
//!
//! There may be one for each model or customer, so each is filed under the values of one condition.

use super::Condition;
use crate::matching::{Facts, Matcher, Source, Value, View};

/// Budgets, by their indices.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Shortlist {
    pub all: Vec<usize>,
    /// Those that have no `is`.
    unfiled: Vec<usize>,
    /// For each source, indices into `filed`.
    values: Vec<(Source, Matcher)>,
    filed: Vec<Vec<usize>>,
}

impl Shortlist {
    pub(super) fn add(&mut self, budget: usize, when: &[Condition]) {
        self.all.push(budget);
        // A condition that others have too would not narrow much.
        let is_known = |it: &&Condition| {
            let known = self.values.iter().find(|(source, _)| *source == it.source);
            known.is_some_and(|(_, known)| it.wanted.iter().all(|value| known.covers(value)))
        };
        let wanting = when.iter().filter(|it| !it.wanted.is_empty());
        let Some(condition) = wanting.min_by_key(is_known) else {
            return self.unfiled.push(budget);
        };
        let place = self.values.iter().position(|it| it.0 == condition.source);
        let place = place.unwrap_or_else(|| {
            self.values
                .push((condition.source.clone(), Matcher::default()));
            self.values.len() - 1
        });
        for value in &condition.wanted {
            match self.values[place].1.insert(value.clone(), self.filed.len()) {
                Some(known) => self.filed[known].push(budget),
                None => self.filed.push(vec![budget]),
            }
        }
    }

    /// Visits each that could be for a request, perhaps more than once.
    #[inline]
    pub(super) fn for_each<'a>(
        &'a self,
        request: &View<'a, impl Facts>,
        visit: &mut dyn FnMut(usize),
    ) {
        self.unfiled.iter().for_each(|&budget| visit(budget));
        for (source, values) in &self.values {
            self.look_up(source, values, request.value(source), visit);
        }
    }

    fn look_up(
        &self,
        source: &Source,
        values: &Matcher,
        value: &Value<'_>,
        visit: &mut dyn FnMut(usize),
    ) {
        let mut found = |list: usize| self.filed[list].iter().for_each(|&budget| visit(budget));
        match value {
            Value::Unknown => (0..self.filed.len()).for_each(found),
            Value::Address(address) => values.find_networks(*address).for_each(found),
            value => {
                let texts = value.texts().iter().flat_map(|it| source.spellings(it));
                texts.for_each(|text| values.find_all(text).for_each(&mut found));
            }
        }
    }
}
