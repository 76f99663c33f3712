//! Rates, shares and policy names as users and peers write them.

use proptest::prelude::*;
use serde_json::{from_str, to_string};
use tidegate_allocator::{ParseRateError, Policy, Rate, Share};

use crate::inputs::{rate, seeded, total};

#[test]
fn rates_read_and_print_as_decimal_rpm() {
    for (text, micro_rpm) in [("0", 0), ("1200", 1_200_000_000), ("0.25", 250_000)] {
        assert_eq!(text.parse(), Ok(Rate::from_micro_rpm(micro_rpm)));
        assert_eq!(Rate::from_micro_rpm(micro_rpm).to_string(), text);
    }
    assert_eq!(".0000019".parse(), Ok(Rate::from_micro_rpm(1)));
    assert_eq!(format!("{:>4}|{0:<4}|", Rate::from_rpm(10)), "  10|10  |");
}

#[test]
fn text_that_is_no_rate_is_refused() {
    for text in [
        "", ".", "-1", "+1", "1e3", "1.2.3", " 1", "1,000", "NaN", "٣",
    ] {
        assert_eq!(
            text.parse::<Rate>(),
            Err(ParseRateError::NotDecimal),
            "{text}"
        );
    }
    for text in ["10000000000.000001", "99999999999999999999999999"] {
        assert_eq!(
            text.parse::<Rate>(),
            Err(ParseRateError::TooLarge),
            "{text}"
        );
    }
}

#[test]
fn values_out_of_range_are_clamped() {
    assert_eq!(Rate::from_rpm(u64::MAX), Rate::MAX);
    assert_eq!(Rate::MAX + Rate::MAX, Rate::MAX);
    assert_eq!(Rate::ZERO - Rate::MAX, Rate::ZERO);
    assert_eq!(Rate::MAX.scale(u64::MAX, 1), Rate::MAX);
    assert_eq!(Rate::MAX.scale(1, 0), Rate::ZERO);
    assert_eq!(from_str::<Rate>(&u64::MAX.to_string()).unwrap(), Rate::MAX);
    assert_eq!(from_str::<Share>("1000001").unwrap(), Share::ALL);
    assert_eq!(Share::from_millionths(1_000_001), None);
    assert_eq!(Share::ratio(u64::MAX, 1), Share::ALL);
    assert_eq!(Share::ratio(1, 0), Share::NONE);
}

#[test]
fn a_policy_has_one_name() {
    for policy in Policy::ALL {
        assert_eq!(to_string(&policy).unwrap(), format!("\"{policy}\""));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_printed_rate_reads_back(rate in rate()) {
        prop_assert_eq!(rate.to_string().parse(), Ok(rate));
    }

    #[test]
    fn a_cut_loses_nothing(whole in rate(), millionths in 0..=1_000_000_u32) {
        let parts = Share::from_millionths(millionths).unwrap().cut(whole);
        prop_assert_eq!(total(&parts), total([&whole]));
        prop_assert_eq!(total([&parts[0]]), total([&whole]) * u128::from(millionths) / 1_000_000);
    }
}
