//! Random stories.

use tidegate_simulator::fleet::chaos::{self, Outcome};

fn soak(seeds: std::ops::Range<u64>) {
    let mut total = Outcome::default();
    seeds.for_each(|seed| total += chaos::run(seed).unwrap());
    assert!(total.faults > 2_000 && total.epochs > 2_000, "{total:?}");
    assert!((total.requests / 10..total.requests).contains(&total.admitted));
}

#[test]
fn the_first_60_stories_keep_the_promises() {
    soak(0..60);
}

#[test]
fn the_next_60_stories_keep_the_promises() {
    soak(60..120);
}

#[test]
fn stories_with_rare_turns_keep_the_promises() {
    let twins_both_serve = [1_565, 3_242, 7_240];
    let a_slow_link_mends_as_an_endpoint_starts = [8_630, 9_535];
    let thin_traffic_stops = [4_599];
    let an_endpoint_dies_with_a_proxy_just_cut_off = [4_464];
    for seed in [
        &twins_both_serve[..],
        &a_slow_link_mends_as_an_endpoint_starts,
        &thin_traffic_stops,
        &an_endpoint_dies_with_a_proxy_just_cut_off,
    ]
    .concat()
    {
        chaos::run(seed).unwrap();
    }
}

#[test]
fn a_seed_always_tells_the_same_story() {
    let [first, again, other] = [12, 12, 13].map(|seed| chaos::run(seed).unwrap());
    assert_eq!(first, again);
    assert_ne!(first, other);
}
