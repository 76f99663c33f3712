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
    let a_class_with_no_bucket_is_told_that_it_is_spent = [41];
    let pulses_could_pass_for_page_loads = [108];
    let a_bar_fills_a_quiet_proxys_bucket = [74];
    let clumps_stop_before_a_flood = [3_084, 4_146, 4_284, 6_649, 9_826];
    let a_peers_clock_is_ahead_behind_a_slow_link = [3_405];
    let endpoints_restart_before_they_have_learned_every_run = [152, 1_179];
    let a_shared_budget_is_renamed_with_all_that_are_within_it = [3_015];
    let streams_end_under_a_config_that_is_draining = [491, 925];
    let a_bucket_shrinks_while_its_advance_is_on_the_way = [9_385];
    let a_new_config_is_told_to_the_twin_that_has_stepped_down = [8_590];
    let an_endpoint_answers_after_its_successor_has = [8_802];
    for seed in [
        &a_bucket_shrinks_while_its_advance_is_on_the_way[..],
        &a_new_config_is_told_to_the_twin_that_has_stepped_down,
        &an_endpoint_answers_after_its_successor_has,
        &streams_end_under_a_config_that_is_draining,
        &a_class_with_no_bucket_is_told_that_it_is_spent,
        &pulses_could_pass_for_page_loads,
        &a_bar_fills_a_quiet_proxys_bucket,
        &clumps_stop_before_a_flood,
        &a_peers_clock_is_ahead_behind_a_slow_link,
        &a_shared_budget_is_renamed_with_all_that_are_within_it,
        &endpoints_restart_before_they_have_learned_every_run,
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
