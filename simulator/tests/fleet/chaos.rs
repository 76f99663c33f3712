//! Random stories, and proof that the auditor can fail.

use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::chaos::{self, Outcome};
use tidegate_simulator::fleet::{Fault, Fleet, Load};

use crate::scene::{RPM, flooded, run, three_regions};

fn soak(seeds: std::ops::Range<u64>) {
    let mut total = Outcome::default();
    seeds.for_each(|seed| total += chaos::run(seed).unwrap());
    assert!(total.faults > 5_000 && total.epochs > 5_000, "{total:?}");
    assert!((total.requests / 5..total.requests).contains(&total.admitted));
}

#[test]
fn the_first_150_stories_keep_the_promises() {
    soak(0..150);
}

#[test]
fn the_next_150_stories_keep_the_promises() {
    soak(150..300);
}

#[test]
fn a_seed_always_tells_the_same_story() {
    assert_eq!(chaos::run(12).unwrap(), chaos::run(12).unwrap());
    assert_ne!(chaos::run(12).unwrap(), chaos::run(13).unwrap());
}

#[test]
fn a_region_that_keeps_what_it_lends_is_caught_with_seed_and_history() {
    let mut fleet = flooded(three_regions(2));
    fleet.apply(Fault::BreakLoanRule(1));
    let violation = fleet.run(Span::from_secs(5)).unwrap_err().to_string();
    for part in [
        "seed 7",
        "the limits sum to",
        "of 18000",
        "BreakLoanRule(1)",
    ] {
        assert!(violation.contains(part), "{violation}");
    }
}

#[test]
fn its_excess_is_caught_in_the_requests_alone_too() {
    let mut fleet = flooded(three_regions(1).with("high_share", 0.0));
    // With a clock this far off, the auditor cannot sum the limits.
    fleet.apply(Fault::SetClock(2, 1_400));
    fleet.apply(Fault::BreakLoanRule(1));
    fleet.offer(Load::new(1, Class::High, RPM / 4.0));
    fleet.offer(Load::new(2, Class::High, RPM));
    let violation = fleet.run(Span::from_secs(120)).unwrap_err().to_string();
    assert!(
        violation.contains("requests were admitted since"),
        "{violation}"
    );
}

#[test]
fn an_advance_that_is_not_deducted_is_caught() {
    let rush = |is_honest: bool| {
        let mut fleet = Fleet::new(three_regions(2)).unwrap();
        run(&mut fleet, 20);
        if !is_honest {
            fleet.break_advance_rule(1);
        }
        fleet.offer(Load::new(1, Class::High, RPM * 3.0));
        fleet.run(Span::from_secs(5))
    };
    rush(true).unwrap();
    let violation = rush(false).unwrap_err().to_string();
    for part in ["requests were admitted since", "break_advance_rule(1)"] {
        assert!(violation.contains(part), "{violation}");
    }
}
