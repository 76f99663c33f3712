//! What proxies do while their endpoint is down.

use tidegate_protocol::Class;
use tidegate_protocol::status::NoticeKind;
use tidegate_simulator::fleet::{Blueprint, Fault, Fleet, Load};

use crate::scene::*;

/// One region, whose oldest proxy has had a flood to itself.
fn lopsided(seed: u64, proxies: usize) -> Fleet {
    let mut fleet = Fleet::new(Blueprint::uniform(seed, 1, proxies, STAKE as u64)).unwrap();
    fleet.apply(Fault::Favour(0, 1.0));
    fleet.offer(Load::new(0, Class::BestEffort, STAKE * 4.0));
    run(&mut fleet, 20);
    assert!(fleet.slices(0, 0)[0].total().micro_rpm() as f64 > 0.9e6 * STAKE);
    fleet
}

#[test]
fn traffic_that_moves_while_the_endpoint_is_down_finds_an_even_share() {
    for seed in seeds(SEVERAL) {
        let mut fleet = lopsided(seed, 2);
        fleet.apply(Fault::KillEndpoint(0));
        // With the first gone, all of it goes to the other.
        fleet.apply(Fault::KillProxy(0));
        run(&mut fleet, 5);
        assert_near(run(&mut fleet, 60).admitted_rpm(), STAKE / 2.0, 0.03);
    }
}

#[test]
fn a_flood_that_was_pinned_to_one_proxy_leaves_the_high_class_its_reservation_on_all() {
    for seed in seeds(SEVERAL) {
        let mut fleet = lopsided(seed, 3);
        fleet.apply(Fault::KillEndpoint(0));
        fleet.apply(Fault::Favour(0, 0.0));
        fleet.offer(Load::new(0, Class::High, STAKE * 0.6));
        run(&mut fleet, 10);
        let totals = run(&mut fleet, 120);
        assert!(served(totals.class(Class::High)) > 0.99);
        assert_near(totals.admitted_rpm(), STAKE, 0.03);
    }
}

#[test]
fn proxies_that_are_rolled_while_the_endpoint_is_down_take_what_they_were_told_to_expect() {
    for seed in seeds(SEVERAL) {
        for (expected, stakes) in [(4, 1.0), (1, 4.0)] {
            let mut blueprint = Blueprint::uniform(seed, 1, 4, STAKE as u64);
            blueprint.config["gossip"]["expected_proxies"] = expected.into();
            let mut fleet = Fleet::new(blueprint).unwrap();
            fleet.offer(Load::new(0, Class::High, STAKE * 8.0));
            run(&mut fleet, 10);
            let notices = fleet.status(0).unwrap().notices;
            let is_warned = (notices.iter()).any(|n| n.kind == NoticeKind::UnexpectedProxies);
            assert_eq!(is_warned, expected < 4, "{notices:?}");

            fleet.apply(Fault::KillEndpoint(0));
            for _ in 0..4 {
                fleet.apply(Fault::KillProxy(0));
                fleet.apply(Fault::StartProxy(0));
                run(&mut fleet, 10);
            }
            assert_near(run(&mut fleet, 60).admitted_rpm(), STAKE * stakes, 0.03);
        }
    }
}
