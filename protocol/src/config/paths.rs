//! What a request costs, by its path: the most that any reading of the path costs.

use std::collections::BTreeMap;

use super::error::{Checked, Quoted, Within, refuse};
use super::number;
use super::prefixes::{self, Prefixes};
use crate::limits;

/// What one request takes from its budget, ordered from cheapest to dearest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Charge {
    /// Neither counted nor refused.
    Exempt,
    /// Counted as this many requests, at least 1.
    Cost(u32),
}

const ORDINARY: Charge = Charge::Cost(1);

/// A budget's exempt and costly path prefixes.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Paths {
    charges: Prefixes<Charge>,
}

impl Paths {
    pub(super) fn check(exempt: &[String], costs: &BTreeMap<String, f64>) -> Checked<Self> {
        let mut charges = BTreeMap::new();
        for (index, written) in exempt.iter().enumerate() {
            charges.insert(
                prefixes::check(written).within(index).within("exempt")?,
                Charge::Exempt,
            );
        }
        for (written, &cost) in costs {
            let mut add = || {
                if cost == 0.0 {
                    refuse!("a cost of 0 is no cost; list the path under `exempt` instead");
                }
                let charge = Charge::Cost(number::whole(cost, 1..=limits::COST)?);
                match charges.insert(prefixes::check(written)?, charge) {
                    None => Ok(()),
                    Some(_) => refuse!(
                        "{} is already exempt or has a cost; keep one",
                        Quoted(written)
                    ),
                }
            };
            add()
                .within(written.as_str())
                .within("paths")
                .within("cost")?;
        }
        let charges = charges.into_iter().collect();
        Ok(Self { charges })
    }

    /// Whether every path costs 1, so that the filter need not read it.
    pub fn is_empty(&self) -> bool {
        self.charges.is_empty()
    }

    /// The charge for a request's `:path`. Allocates only for a path with escapes.
    pub fn charge(&self, path: &[u8]) -> Charge {
        let mut most = Charge::Exempt;
        let raise = |charge: Option<Charge>| most = most.max(charge.unwrap_or(ORDINARY));
        self.charges.read(path, |&charge| Some(charge), raise);
        most
    }

    /// The highest cost that any path has.
    pub(super) fn dearest(&self) -> Charge {
        self.charges.values().copied().fold(ORDINARY, Charge::max)
    }

    pub(super) fn exempts_root(&self) -> bool {
        self.charge(b"/") == Charge::Exempt
    }
}
