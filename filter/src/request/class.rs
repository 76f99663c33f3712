//! Gives a request its class.

use tidegate_protocol::Class;
use tidegate_protocol::config::{Classing, Source};

use super::facts::Facts;

pub fn of(classing: &Classing, facts: &impl Facts) -> Class {
    let is_high = |value: Option<Vec<u8>>| value.is_some_and(|value| classing.is_high(&value));
    let is_high = match &classing.source {
        // The first value may be the client's own, with the classifier's after it.
        Source::Header(name) => is_high(facts.header(name)) && is_high(facts.joined_header(name)),
        Source::Metadata(path) => is_high(facts.metadata(path)),
    };
    if is_high {
        Class::High
    } else {
        Class::BestEffort
    }
}
