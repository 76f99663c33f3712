//! A region with two endpoints behind one name.

use tidegate_protocol::status::State;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Fault, Fleet, Load, Twins};

use crate::scene::*;

/// Region 0 is flooded, and `region` has a standby.
fn twinned(seed: u64, region: usize) -> Fleet {
    let mut fleet = flooded(three_regions(seed, 3));
    fleet.set_twins(region, Twins::Linked);
    fleet.apply(Fault::StartEndpoint(region));
    run(&mut fleet, 10);
    fleet
}

fn states(fleet: &Fleet, region: usize) -> Vec<State> {
    fleet.statuses(region).iter().map(|s| s.state).collect()
}

#[test]
fn a_standby_costs_nothing_and_is_no_problem() {
    for seed in seeds(SEVERAL) {
        for region in [0, 1] {
            let mut fleet = twinned(seed, region);
            assert_near(run(&mut fleet, 30).admitted_rpm(), RPM, 0.03);
            assert_eq!(states(&fleet, region), [State::Serving, State::SteppedDown]);
            assert!(fleet.statuses(region).iter().all(|s| s.problems.is_empty()));
        }
    }
}

#[test]
fn limits_follow_demand_again_within_eight_epochs_of_a_death() {
    let (step, mut slowest) = (Span::from_millis(50), Span::ZERO);
    for ((twentieth, region), seed) in seeded((0..20).flat_map(|n| [(n, 0), (n, 1)])) {
        let mut fleet = twinned(seed, region);
        // No reading falls on the start of an epoch, which proxies see a moment apart.
        fleet.run(step * twentieth + step / 2).unwrap();
        fleet.apply(Fault::KillEndpoint(region));
        let death = fleet.elapsed();
        for _ in 0..300 {
            fleet.run(step).unwrap();
            // All three regions' stakes are needed for so much.
            if (fleet.limit(0, 0).micro_rpm() as f64) < 2.2e6 * STAKE {
                slowest = slowest.max(fleet.elapsed() - death);
            }
        }
        assert_eq!(states(&fleet, region), [State::Serving]);
    }
    println!("the slowest takeover: {} ms", slowest.millis());
    assert!((Span::from_secs(3)..=Span::from_secs(8)).contains(&slowest));
}

#[test]
fn twins_that_cannot_reach_each_other_learn_of_each_other_from_their_callers() {
    for seed in seeds(SEVERAL) {
        for is_partitioned in [false, true] {
            let mut fleet = twinned(seed, 1);
            (1..3).for_each(|region| fleet.offer(Load::new(region, Class::High, RPM)));
            fleet.set_twins(1, Twins::Parted);
            if is_partitioned {
                fleet.apply(Fault::Partition(vec![1]));
            }
            run(&mut fleet, 5);
            let totals = run(&mut fleet, 120);
            assert_eq!(states(&fleet, 1), [State::Serving, State::SteppedDown]);
            assert!((0.9 * RPM..1.005 * RPM).contains(&totals.admitted_rpm()));
        }
    }
}

#[test]
fn twins_that_nobody_reaches_both_of_go_over_by_their_stake_and_no_more() {
    for seed in seeds(SEVERAL) {
        let mut fleet = twinned(seed, 1);
        (1..3).for_each(|region| fleet.offer(Load::new(region, Class::High, RPM)));
        fleet.set_twins(1, Twins::Divided);
        fleet.apply(Fault::Partition(vec![1]));
        run(&mut fleet, 15);
        assert_eq!(states(&fleet, 1), [State::Serving; 2]);
        assert_near(run(&mut fleet, 60).admitted_rpm(), RPM + STAKE, 0.01);

        fleet.mend();
        run(&mut fleet, 8);
        assert_eq!(states(&fleet, 1), [State::Serving, State::SteppedDown]);
        assert_near(run(&mut fleet, 30).admitted_rpm(), RPM, 0.03);
    }
}
