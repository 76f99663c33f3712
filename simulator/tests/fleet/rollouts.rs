//! The hard cases that concern a change of config.

use tidegate_protocol::Class;
use tidegate_protocol::status::ProblemKind;
use tidegate_simulator::fleet::{Blueprint, Edit, Fault, Fleet, Load};

use crate::scene::*;

/// Every region wants more than the whole budget, so any stake given twice is used twice.
fn saturated(blueprint: Blueprint) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    (0..3).for_each(|region| fleet.offer(Load::new(region, Class::High, RPM * 2.0)));
    run(&mut fleet, 10);
    fleet
}

#[test]
fn a_budget_that_changes_one_region_at_a_time_stays_within_the_larger() {
    for seed in seeds(SEVERAL) {
        for rpm in [RPM / 3.0, RPM * 2.0] {
            let mut fleet = flooded(three_regions(seed, 2));
            let next = three_regions(seed, 2)
                .with("rpm", rpm)
                .with("burst", rpm / 30.0);
            for region in 0..3 {
                fleet.edit(&Edit::new(region, next.config.clone())).unwrap();
                run(&mut fleet, 6);
                if region == 0 {
                    let problem = problem(&fleet, 1, ProblemKind::ConfigDisagreement);
                    assert!(
                        problem.message.contains("r000 has other budgets"),
                        "{problem:?}"
                    );
                }
            }
            assert_near(run(&mut fleet, 90).admitted_rpm(), rpm, 0.03);
            assert_healthy(&fleet);
        }
    }
}

#[test]
fn new_weights_keep_the_promise_if_the_shrinking_regions_go_first() {
    for seed in seeds(SEVERAL) {
        let mut fleet = saturated(three_regions(seed, 2));
        let next = three_regions(seed, 2).weighted(&[4, 1, 1]);
        for region in [1, 2, 0] {
            fleet.edit(&Edit::new(region, next.config.clone())).unwrap();
            run(&mut fleet, 6);
            if region == 2 {
                let problem = problem(&fleet, 0, ProblemKind::ConfigDisagreement);
                assert!(
                    problem.message.contains("other regions or weights"),
                    "{problem:?}"
                );
            }
        }
        assert_near(limit(&mut fleet, 0), 2.0 * STAKE, 0.01);
        assert_healthy(&fleet);
    }
}

#[test]
fn new_weights_in_the_wrong_order_do_break_it() {
    for seed in seeds(SEVERAL) {
        let mut fleet = saturated(three_regions(seed, 2));
        fleet
            .edit(&Edit::new(
                0,
                three_regions(seed, 2).weighted(&[4, 1, 1]).config,
            ))
            .unwrap();
        assert!(fleet.run(tidegate_protocol::Span::from_secs(6)).is_err());
    }
}

#[test]
fn a_region_leaves_by_stopping_first_and_then_going_from_the_others_configs() {
    for seed in seeds(SEVERAL) {
        let mut fleet = saturated(three_regions(seed, 1));
        fleet.apply(Fault::KillProxy(2));
        fleet.apply(Fault::KillEndpoint(2));
        for region in 0..2 {
            fleet
                .edit(&Edit::new(
                    region,
                    three_regions(seed, 1).weighted(&[1, 1]).config,
                ))
                .unwrap();
            run(&mut fleet, 6);
        }
        assert_near(run(&mut fleet, 30).admitted_rpm(), RPM, 0.03);
        assert_eq!(problem(&fleet, 0, ProblemKind::PeerList).subject, "r002");
    }
}

#[test]
fn an_edit_hands_out_no_fresh_burst() {
    for seed in seeds(SEVERAL) {
        let mut fleet = saturated(Blueprint::uniform(seed, 3, 2, RPM as u64));
        run(&mut fleet, 10);
        for edit in 0..10 {
            let next = Blueprint::uniform(seed, 3, 2, RPM as u64)
                .with("domains", format!("v{edit}.example.com"));
            (0..3).for_each(|region| fleet.edit(&Edit::new(region, next.config.clone())).unwrap());
            assert_near(run(&mut fleet, 2).admitted_rpm(), RPM, 0.1);
        }
    }
}
