//! Gives a request its class.

use tidegate_protocol::Class;
use tidegate_protocol::config::{Classing, Source};

use super::facts::Facts;
use super::metadata;

#[inline]
pub fn of(classing: &Classing, facts: &impl Facts) -> Class {
    let is_high = match &classing.source {
        None => false,
        // The first value may be the client's own, with the classifier's after it.
        Some(Source::Header(name)) => {
            let are_high = facts.values(name).map(|value| classing.is_high(value));
            are_high.reduce(|all, this| all && this) == Some(true)
        }
        Some(Source::Metadata(path)) => {
            (facts.metadata(path)).is_some_and(|v| has_high(classing, &v))
        }
    };
    if is_high {
        Class::High
    } else {
        Class::BestEffort
    }
}

/// Clients cannot add to a list in metadata, so one high item is enough.
fn has_high(classing: &Classing, value: &[u8]) -> bool {
    let mut is_high = false;
    metadata::for_each_text(value, |text| is_high |= classing.is_high(text));
    is_high
}
