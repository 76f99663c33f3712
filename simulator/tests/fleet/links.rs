//! The hard cases that concern the network between regions.

use tidegate_protocol::Class;
use tidegate_protocol::status::ProblemKind;
use tidegate_simulator::fleet::{Fault, Load};

use crate::scene::*;

#[test]
fn the_sides_of_a_partition_each_share_their_own_stakes() {
    let mut fleet = flooded(three_regions(2));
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

#[test]
fn one_cut_link_costs_nothing_because_a_peer_forwards() {
    let mut fleet = flooded(three_regions(2));
    fleet.apply(Fault::Cut(0, 1));
    fleet.apply(Fault::Cut(1, 0));
    run(&mut fleet, 6);
    assert_near(run(&mut fleet, 60).admitted_rpm(), RPM, 0.03);
    assert_eq!(problem(&fleet, 0, ProblemKind::CutLink).subject, "r001");
}

#[test]
fn a_region_that_hears_but_is_not_heard_lends_nothing() {
    let mut fleet = flooded(three_regions(2));
    fleet.apply(Fault::Cut(1, 0));
    fleet.apply(Fault::Cut(1, 2));
    run(&mut fleet, 8);
    assert_near(limit(&mut fleet, 1), STAKE, 0.001);
    assert_eq!(problem(&fleet, 1, ProblemKind::Unheard).subject, "r000");
}

#[test]
fn a_flapping_partition_leaves_every_region_at_least_its_own_demand() {
    let mut fleet = flooded(three_regions(2));
    for seconds in [1, 2, 3, 1, 5, 1, 1, 2].repeat(3) {
        for fault in [Fault::Partition(vec![0]), Fault::Heal] {
            fleet.apply(fault);
            assert!(limit(&mut fleet, 0) >= STAKE * 0.99);
            assert!(served(run(&mut fleet, seconds).region(1)) > 0.7);
        }
    }
}
