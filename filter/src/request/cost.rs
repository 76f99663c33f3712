//! Gives a request its cost: by its path, unless a header or metadata states a higher one.

use tidegate_allocator::Share;
use tidegate_protocol::config::{Charge, Config, Source};
use tidegate_protocol::limits;

use super::cors;
use super::facts::Facts;
use super::metadata::{self, Item};

/// `None` if the request is exempt.
#[inline(always)]
pub fn of(config: &Config, index: usize, facts: &impl Facts) -> Option<u32> {
    if cors::is_exempt(config, facts) {
        return None;
    }
    let budget = &config.budgets[index];
    let by_path = if budget.paths.is_empty() {
        1
    } else {
        match budget.paths.charge(facts.header(":path")) {
            Charge::Exempt => return None,
            Charge::Cost(cost) => cost,
        }
    };
    let stated = budget.cost_source.as_ref().and_then(|source| match source {
        Source::Header(name) => facts.values(name).filter_map(from_text).max(),
        Source::Metadata(path) => from_metadata(&facts.metadata(path)?),
    });
    Some(stated.map_or(by_path, |stated| {
        by_path.max(stated.min(most_stated(config, index)))
    }))
}

/// A stated cost counts as a burst at most, so that one request cannot shut its class out for
/// longer than that takes to refill.
fn most_stated(config: &Config, index: usize) -> u32 {
    let above = config.chain(index).skip(1).map(|level| config.level(level));
    let binding = above.filter(|budget| budget.enforced > Share::NONE);
    let least = binding.fold(config.budgets[index].burst, |least, b| least.min(b.burst));
    u32::try_from(least).map_or(limits::COST, |least| least.min(limits::COST))
}

/// The largest whole number in a comma-separated list, so that a client gains nothing by adding
/// its own. One too large to hold is the largest there is.
fn from_text(text: &[u8]) -> Option<u32> {
    let number = |item: &[u8]| {
        let digits = Some(item.trim_ascii()).filter(|digits| !digits.is_empty())?;
        digits.iter().try_fold(0u32, |number, &byte| {
            let digit = char::from(byte).to_digit(10)?;
            Some(number.saturating_mul(10).saturating_add(digit))
        })
    };
    text.split(|&byte| byte == b',').filter_map(number).max()
}

/// The largest, if it is a list.
fn from_metadata(value: &[u8]) -> Option<u32> {
    let mut most = None;
    metadata::for_each(value, |item| {
        most = most.max(match item {
            Item::Text(text) => from_text(text),
            Item::Number(number) => Some(number.ceil() as u32),
            Item::Boolean(_) => None,
        });
    });
    most
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_repeated_header_costs_its_largest_value() {
        assert_eq!(from_text(b"1, 40 ,junk,-3"), Some(40));
        assert_eq!(from_text(b"99999999999999"), Some(u32::MAX));
        assert_eq!(from_text(b"\xff,"), None);
    }

    #[test]
    fn metadata_may_be_text_or_a_number() {
        assert_eq!(from_metadata(b"00000012"), Some(12));
        assert_eq!(from_metadata(b"too dear"), None);
        assert_eq!(from_metadata(&2.5f64.to_le_bytes()), Some(3));
        assert_eq!(from_metadata(&f64::NAN.to_le_bytes()), Some(0));
    }
}
