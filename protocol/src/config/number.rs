//! Numbers arrive as floats, as they do through Istio, and leave as exact integers.
//!
//! Parsing, multiplying and rounding a float are exact by IEEE 754, so every host gets the same
//! integer. Every limit is far enough under 2^53 that no written digit is lost.

use std::ops::RangeInclusive;

use super::error::{Checked, Quoted, refuse};
use crate::Span;

/// Below this, a float holds every whole number.
const EXACT: f64 = (1_u64 << f64::MANTISSA_DIGITS) as f64;

/// Reads a number. Underscores may group digits, as in YAML 1.1.
pub(super) fn parse(text: &str) -> Checked<f64> {
    match text.trim().replace('_', "").parse::<f64>() {
        // Adding zero turns -0 into 0.
        Ok(number) if number.abs() < EXACT => Ok(number + 0.0),
        Ok(number) if number.is_finite() => {
            refuse!("{number:e} is out of range; use a smaller number, or quotes if it is text")
        }
        _ => refuse!(
            "{} is not a number; write it like 6000 or 0.75, with no unit, comma or space",
            Quoted(text)
        ),
    }
}

/// `number` as an integer within `range`.
pub(super) fn whole(number: f64, range: RangeInclusive<u32>) -> Checked<u32> {
    let (least, most) = range.into_inner();
    if number.fract() != 0.0 || !(f64::from(least)..=f64::from(most)).contains(&number) {
        refuse!("{number} is out of range; use a whole number from {least} to {most}");
    }
    Ok(number as u32)
}

/// `number` in millionths, to the nearest, and 0 if it is negative.
pub(super) fn millionths(number: f64) -> u64 {
    (number * 1e6).round() as u64
}

/// Reads a length of time up to `most`. An error gives the `examples`.
pub(super) fn duration(text: &str, most: Span, examples: &str) -> Checked<Span> {
    let (shown, seconds) = (Quoted(text), most.millis() / 1_000);
    match Span::parse(text) {
        Some(span) if span <= most => Ok(span),
        Some(_) => refuse!("{shown} is too long; use {seconds}s or less"),
        None => refuse!("{shown} is not a length of time; write it like {examples}"),
    }
}
