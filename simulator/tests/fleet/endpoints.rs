//! The hard cases that concern an endpoint.

use tidegate_protocol::status::{ProblemKind, State};
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Fault, Load};

use crate::scene::*;

#[test]
fn a_lender_that_dies_at_any_moment_leaves_nothing_given_twice() {
    for (twentieth, seed) in seeded(0..20) {
        let mut fleet = flooded(three_regions(seed, 2));
        fleet.run(Span::from_millis(50 * twentieth)).unwrap();
        fleet.apply(Fault::KillEndpoint(1));
        fleet.offer(Load::new(1, Class::High, RPM));
        run(&mut fleet, 6);
        assert_near(limit(&mut fleet, 1), STAKE, 0.02);
    }
}

#[test]
fn a_restarted_endpoint_waits_out_its_predecessor_and_then_serves() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 2));
        fleet.apply(Fault::KillEndpoint(0));
        fleet.apply(Fault::StartEndpoint(0));
        run(&mut fleet, 3);
        let status = fleet.statuses(0).remove(0);
        assert_eq!((status.state, status.proxies.len()), (State::Starting, 2));
        assert!(status.proxies.iter().all(|proxy| !proxy.planned));
        assert_near(limit(&mut fleet, 0), STAKE, 0.02);

        run(&mut fleet, 5);
        assert_near(run(&mut fleet, 20).admitted_rpm(), RPM, 0.03);
        assert_healthy(&fleet);
    }
}

#[test]
fn the_younger_of_two_endpoints_steps_down_and_takes_over_when_the_older_goes() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 2));
        fleet.apply(Fault::StartEndpoint(1));
        for _ in 0..30 {
            run(&mut fleet, 1);
            assert_ne!(fleet.statuses(1)[1].state, State::Serving);
        }
        let statuses = fleet.statuses(1);
        assert_eq!(
            [statuses[0].state, statuses[1].state],
            [State::Serving, State::SteppedDown]
        );
        assert!(
            statuses
                .iter()
                .all(|s| s.problems[0].kind == ProblemKind::TwoEndpoints)
        );

        fleet.apply(Fault::KillEndpoint(1));
        run(&mut fleet, 12);
        assert_near(run(&mut fleet, 20).admitted_rpm(), RPM, 0.03);
        assert_healthy(&fleet);
    }
}

#[test]
fn a_dead_regions_stake_stays_unused_and_status_says_so() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 1));
        fleet.apply(Fault::KillEndpoint(2));
        fleet.apply(Fault::KillProxy(2));
        run(&mut fleet, 8);
        assert_near(run(&mut fleet, 30).admitted_rpm(), 2.0 * STAKE, 0.03);
        let problem = problem(&fleet, 0, ProblemKind::SilentRegion);
        assert!(problem.message.contains("r002 is silent"), "{problem:?}");
    }
}

#[test]
fn a_region_whose_clock_is_far_off_falls_back_to_its_stake_and_status_names_the_skew() {
    for seed in seeds(SEVERAL) {
        for (millis, words) in [(700, "0.7 s behind"), (-90_000, "90.0 s ahead of")] {
            let mut fleet = flooded(three_regions(seed, 2));
            fleet.apply(Fault::SetClock(0, millis));
            run(&mut fleet, 10);
            assert_near(
                run(&mut fleet, 30).region(0).admitted as f64,
                STAKE / 2.0,
                0.03,
            );
            let problem = problem(&fleet, 0, ProblemKind::ClockSkew);
            assert!(problem.message.contains(words), "{problem:?}");

            fleet.apply(Fault::SetClock(0, 0));
            run(&mut fleet, 10);
            assert_near(run(&mut fleet, 20).admitted_rpm(), RPM, 0.03);
            assert_healthy(&fleet);
        }
    }
}

#[test]
fn clocks_that_are_a_little_off_cost_nothing() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 2));
        fleet.apply(Fault::SetClock(0, 100));
        fleet.apply(Fault::SetClock(1, -80));
        run(&mut fleet, 3);
        assert_near(run(&mut fleet, 30).admitted_rpm(), RPM, 0.03);
        assert_healthy(&fleet);
    }
}
