//! The hard cases that concern the network between regions.

use tidegate_protocol::status::ProblemKind;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Blueprint, Fault, Fleet, Load, Weather};

use crate::scene::*;

#[test]
fn the_sides_of_a_partition_each_share_their_own_stakes() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 2));
        fleet.offer(Load::new(2, Class::BestEffort, RPM));
        fleet.apply(Fault::Partition(vec![2]));
        run(&mut fleet, 8);
        let totals = run(&mut fleet, 60);
        assert_near(totals.region(2).admitted as f64, STAKE, 0.02);
        assert_near(totals.admitted_rpm(), RPM, 0.03);
        assert!(served(totals.class(Class::High)) > 0.98);
        assert_eq!(
            problem(&fleet, 0, ProblemKind::SilentRegion).subject,
            "r002"
        );
    }
}

#[test]
fn one_cut_link_costs_nothing_because_a_peer_forwards() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 2));
        fleet.apply(Fault::Cut(0, 1));
        fleet.apply(Fault::Cut(1, 0));
        run(&mut fleet, 6);
        assert_near(run(&mut fleet, 60).admitted_rpm(), RPM, 0.03);
        assert_eq!(problem(&fleet, 0, ProblemKind::CutLink).subject, "r001");
    }
}

/// Both ends of a link call at once, so a record is now and then overtaken, and comes by a peer first.
#[test]
fn a_healthy_link_is_at_no_moment_said_to_be_down() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 1));
        for _ in 0..6_000 {
            fleet.run(Span::from_millis(20)).unwrap();
            assert_healthy(&fleet);
        }
    }
}

#[test]
fn a_region_that_hears_but_is_not_heard_lends_nothing() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 2));
        fleet.apply(Fault::Cut(1, 0));
        fleet.apply(Fault::Cut(1, 2));
        run(&mut fleet, 8);
        assert_near(limit(&mut fleet, 1), STAKE, 0.001);
        assert_eq!(problem(&fleet, 1, ProblemKind::Unheard).subject, "r000");
    }
}

#[test]
fn a_flapping_partition_leaves_every_region_at_least_its_own_demand() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 2));
        for seconds in [1, 2, 3, 1, 5, 1, 1, 2].repeat(3) {
            for fault in [Fault::Partition(vec![0]), Fault::Heal] {
                fleet.apply(fault);
                // A little of its limit may go to its savings.
                assert!(limit(&mut fleet, 0) >= STAKE * 0.95);
                assert!(served(run(&mut fleet, seconds).region(1)) > 0.7);
            }
        }
    }
}

/// Two regions, each flooded in another class, so that the second lends half of its stake.
fn far_apart(seed: u64, round_trip: u64, epoch: Span) -> Fleet {
    let blueprint = Blueprint::uniform(seed, 2, 2, RPM as u64).with("burst", 600);
    let mut fleet = Fleet::new(Blueprint { epoch, ..blueprint }).unwrap();
    let weather = Weather {
        delay: Span::from_millis(round_trip / 2 - 10),
        jitter: Span::from_millis(20),
        ..Weather::WIDE
    };
    fleet.set_link(0, 1, weather);
    fleet.offer(Load::new(0, Class::High, RPM * 2.0));
    fleet.offer(Load::new(1, Class::BestEffort, RPM * 2.0));
    run(&mut fleet, 30);
    fleet
}

#[test]
fn no_link_is_so_slow_that_it_is_worse_than_a_cut_one() {
    for (round_trip, seed) in seeded((500..=1_000).step_by(25).chain([1_500, 2_500])) {
        let used = run(&mut far_apart(seed, round_trip, Span::SECOND), 60).admitted_rpm() / RPM;
        println!("a round trip of {round_trip} ms: {used:.3} of the budget used");
        assert!(used > 0.97);
    }
}

#[test]
fn status_names_a_slow_link_and_an_epoch_that_does_for_it() {
    for seed in seeds(SEVERAL) {
        let problem = problem(&far_apart(seed, 750, Span::SECOND), 0, ProblemKind::CutLink);
        assert!(problem.message.contains("r001 is slow"), "{problem:?}");
        let (_, advice) = problem.message.split_once("--epoch ").unwrap();
        let seconds: f64 = advice.strip_suffix("s would do").unwrap().parse().unwrap();

        assert!(seconds <= 2.0, "{problem:?}");

        let mut fleet = far_apart(seed, 750, Span((seconds * 1e6) as u64));
        assert_healthy(&fleet);
        assert!(run(&mut fleet, 60).region(0).admitted as f64 > RPM * 0.7);
    }
}
