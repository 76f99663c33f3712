//! What a request costs: by its path, unless a header or metadata states a higher cost.

use std::collections::BTreeMap;

use super::error::{Checked, Quoted, Within, refuse};
use super::{number, path, source, spec};
use crate::limits;
use crate::matching::{Fit, PathPattern, PathTree, Rank, Readings, Source};

/// What one request takes from its budget, ordered from cheapest to dearest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Charge {
    /// Neither counted nor refused.
    Exempt,
    /// Counted as this many requests, at least 1.
    Cost(u32),
}

const ORDINARY: Charge = Charge::Cost(1);

/// The `exempt` and `cost` of a budget or a quota.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Costs {
    /// Exempt and costly paths.
    pub paths: Paths,
    /// A header or metadata that can raise a request's cost.
    pub source: Option<Source>,
    /// Whether it has a `cost`, and not only exemptions.
    pub is_stated: bool,
}

impl Costs {
    pub(super) fn check(exempt: &[String], spec: &spec::Cost) -> Checked<Self> {
        let paths = Paths::check(exempt, &spec.paths)?;
        let (header, metadata) = (spec.header.as_deref(), spec.metadata.as_deref());
        let source = source::trusted_one_of(header, metadata, spec.trusted, "cost");
        let source = source.within("cost")?;
        Ok(Self {
            is_stated: source.is_some() || !spec.paths.is_empty(),
            paths,
            source,
        })
    }
}

/// Exempt and costly paths. A path costs the most that any reading of it does.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Paths {
    /// Indices into `charges`.
    tree: PathTree,
    charges: Vec<Charge>,
}

impl Paths {
    fn check(exempt: &[String], costs: &BTreeMap<String, f64>) -> Checked<Self> {
        let mut paths = Self::default();
        for (index, written) in exempt.iter().enumerate() {
            let pattern = path::check(written).within(index).within("exempt")?;
            paths.add(&pattern, Charge::Exempt);
        }
        for (written, &cost) in costs {
            let added = paths.add_cost(written, cost).within(written.as_str());
            added.within("paths").within("cost")?;
        }
        Ok(paths)
    }

    /// Whether every path costs 1, so that the filter need not read it.
    pub fn is_empty(&self) -> bool {
        self.charges.is_empty()
    }

    /// The charge for a request's `:path`.
    pub fn charge(&self, path: &Readings<'_>) -> Charge {
        let mut most = Charge::Exempt;
        self.tree.read(path, &|rule| (Fit::Yes, rule), &mut |rule| {
            most = most.max(rule.map_or(ORDINARY, |rule| self.charges[rule]));
        });
        most
    }

    /// The highest cost that any path has.
    pub(super) fn dearest(&self) -> Charge {
        self.charges.iter().copied().fold(ORDINARY, Charge::max)
    }

    pub(super) fn exempts_root(&self) -> bool {
        self.charge(&Readings::Plain(b"/")) == Charge::Exempt
    }

    fn add_cost(&mut self, written: &str, cost: f64) -> Checked<()> {
        if cost == 0.0 {
            refuse!("a cost of 0 is no cost; list the path under `exempt` instead");
        }
        let charge = Charge::Cost(number::whole(cost, 1..=limits::COST)?);
        if !self.add(&path::check(written)?, charge) {
            refuse!(
                "{} is already exempt or has a cost; keep one",
                Quoted(written)
            );
        }
        Ok(())
    }

    /// Tells whether the pattern is new.
    fn add(&mut self, pattern: &PathPattern, charge: Charge) -> bool {
        let rank = Rank {
            path: pattern.specificity(),
            rest: 0,
        };
        let same = (self.tree).insert(pattern, rank, self.charges.len(), &|_| true);
        self.charges.push(charge);
        same.is_none()
    }
}
