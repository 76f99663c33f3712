//! Gives a request its cost: by its path, unless a header or metadata states a higher one.

use tidegate_protocol::config::{Budget, Charge, Source};
use tidegate_protocol::limits;

use super::facts::Facts;

/// `None` if the request is exempt.
pub fn of(budget: &Budget, facts: &impl Facts) -> Option<u32> {
    let by_path = if budget.paths.is_empty() {
        1
    } else {
        match budget
            .paths
            .charge(&facts.header(":path").unwrap_or_default())
        {
            Charge::Exempt => return None,
            Charge::Cost(cost) => cost,
        }
    };
    let stated = budget.cost_source.as_ref().and_then(|source| match source {
        Source::Header(name) => from_text(&facts.joined_header(name)?),
        Source::Metadata(path) => from_metadata(&facts.metadata(path)?),
    });
    Some(by_path.max(stated.unwrap_or(0).min(limits::COST)))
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

/// Metadata holds text or a number, and Envoy hands a number over as the bytes of an `f64`. No
/// sensible number is made of eight digits' bytes.
fn from_metadata(bytes: &[u8]) -> Option<u32> {
    let is_text = bytes
        .iter()
        .all(|byte| byte.is_ascii_graphic() || *byte == b' ');
    match <[u8; 8]>::try_from(bytes) {
        Ok(number) if !is_text => Some(f64::from_le_bytes(number).ceil() as u32),
        _ => from_text(bytes),
    }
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
