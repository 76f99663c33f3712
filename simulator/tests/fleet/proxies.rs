//! The hard cases that concern a proxy. No two simulated proxies' clocks agree, so every story
//! here also shows that a proxy's clock has no effect.

use tidegate_allocator::Rate;
use tidegate_protocol::status::ProblemKind;
use tidegate_protocol::wire::Count;
use tidegate_protocol::{Class, PerClass, Span};
use tidegate_simulator::fleet::{Blueprint, Fault, Fleet, Load};

use crate::scene::*;

#[test]
fn scaling_from_one_to_five_to_two_uneven_proxies_keeps_the_budget_in_use() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 1));
        fleet.apply(Fault::Favour(0, 0.875));
        for (fault, times) in [(Fault::StartProxy(0), 4), (Fault::KillProxy(0), 3)] {
            (0..times).for_each(|_| fleet.apply(fault.clone()));
            run(&mut fleet, 8);
            assert_near(run(&mut fleet, 30).admitted_rpm(), RPM, 0.03);
        }
    }
}

/// One region of 100 proxies, with a request a second on a stake of ten.
fn sparse(seed: u64, favoured: f64) -> Fleet {
    let mut fleet = Fleet::new(without_savings(Blueprint::uniform(seed, 1, 100, 600))).unwrap();
    fleet.apply(Fault::Favour(0, favoured));
    fleet.offer(Load::new(0, Class::High, 60.0));
    run(&mut fleet, 20);
    fleet
}

#[test]
fn stray_requests_among_many_proxies_mostly_leave_them_on_even_shares() {
    let even = PerClass::from([4_500_000, 1_500_000].map(Rate::from_micro_rpm));
    for seed in seeds(SEVERAL) {
        let mut fleet = sparse(seed, 0.0);
        let is_even = |_: &u32| {
            run(&mut fleet, 1);
            fleet.slices(0, 0).iter().all(|&slice| slice == even)
        };
        let epochs = (0..200).filter(is_even).count();
        println!("even shares in {epochs} of 200 epochs");
        assert!(epochs > 100, "{epochs}");
    }
}

#[test]
fn one_of_many_proxies_that_gets_half_of_a_quiet_budget_has_a_slice_for_it() {
    for seed in seeds(SEVERAL) {
        // On an even share it could serve a fifth of its half. Every bucket is too small for a clump.
        let served = served(run(&mut sparse(seed, 0.5), 200).all());
        println!("{served:.3} served");
        assert!(served > 0.7, "{served}");
    }
}

#[test]
fn a_rolling_restart_at_half_load_refuses_nothing() {
    for seed in seeds(SEVERAL) {
        for (proxies, overlap) in [(1, 0), (1, 1_300), (2, 0), (2, 2_100), (5, 700)] {
            let mut fleet = Fleet::new(Blueprint::uniform(seed, 3, proxies, RPM as u64)).unwrap();
            (0..3).for_each(|region| fleet.offer(Load::new(region, Class::High, STAKE / 2.0)));
            run(&mut fleet, 15);
            for _ in 0..10 {
                for (fault, millis) in [
                    (Fault::StartProxy(0), overlap),
                    (Fault::KillProxy(0), 3_370),
                ] {
                    fleet.apply(fault);
                    let requests = fleet.run(Span::from_millis(millis)).unwrap().all();
                    assert_eq!(requests.admitted, requests.demand, "{proxies} proxies");
                }
            }
        }
    }
}

#[test]
fn a_rolling_restart_in_a_flood_serves_the_high_class_even_on_a_short_burst() {
    let mut high = Count::default();
    for seed in seeds(20) {
        let blueprint = Blueprint::uniform(seed, 2, 2, 6_000).with("burst", 300);
        let mut fleet = Fleet::new(blueprint).unwrap();
        (0..2).for_each(|region| fleet.offer(Load::new(region, Class::High, 1_200.0)));
        fleet.offer(Load::new(0, Class::BestEffort, 18_000.0));
        run(&mut fleet, 20);
        for (start, stop) in [(2, 1), (2, 15)] {
            (0..2).for_each(|region| fleet.apply(Fault::StartProxy(region)));
            high += run(&mut fleet, start).class(Class::High);
            (0..2).for_each(|region| fleet.apply(Fault::KillProxy(region)));
            high += run(&mut fleet, stop).class(Class::High);
        }
    }
    println!("high class served: {:.2}%", 100.0 * served(high));
    assert!(served(high) >= 0.998);
}

#[test]
fn a_flood_on_a_new_fleet_gets_the_budget_once_the_high_class_has_savings() {
    let admitted_rpm = |seed, calm| {
        let mut fleet = Fleet::new(Blueprint::uniform(seed, 2, 2, 6_000)).unwrap();
        run(&mut fleet, calm);
        (0..2).for_each(|region| fleet.offer(Load::new(region, Class::High, 1_200.0)));
        fleet.offer(Load::new(0, Class::BestEffort, 18_000.0));
        assert_eq!(served(run(&mut fleet, 20).class(Class::High)), 1.0);
        run(&mut fleet, 20).admitted_rpm()
    };
    for calm in [0, 4, 7] {
        assert_near(mean(8, |seed| admitted_rpm(seed, calm)), 6_000.0, 0.03);
    }
}

#[test]
fn a_proxy_serves_from_its_first_instant() {
    for seed in seeds(SEVERAL) {
        let mut fleet = Fleet::new(three_regions(seed, 2)).unwrap();
        fleet.offer(Load::new(0, Class::High, STAKE / 2.0));
        let requests = run(&mut fleet, 6).all();
        assert!(requests.demand > 200 && requests.admitted == requests.demand);
    }
}

#[test]
fn a_proxy_that_is_cut_off_keeps_its_slice_and_the_rest_get_it_again() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded(three_regions(seed, 2));
        fleet.apply(Fault::CutProxy(0));
        run(&mut fleet, 3);
        assert_eq!(
            problem(&fleet, 0, ProblemKind::SilentProxy).subject,
            "r000-2"
        );
        run(&mut fleet, 5);
        assert_near(
            fleet.slices(0, 0)[0].total().micro_rpm() as f64 / 1e6,
            STAKE / 2.0,
            0.1,
        );
        assert_near(run(&mut fleet, 30).admitted_rpm(), RPM + STAKE / 2.0, 0.03);

        fleet.apply(Fault::Heal);
        run(&mut fleet, 6);
        assert_near(run(&mut fleet, 30).admitted_rpm(), RPM, 0.03);
    }
}

#[test]
fn a_proxy_that_has_never_reached_its_endpoint_takes_its_expected_part() {
    for seed in seeds(SEVERAL) {
        let mut blueprint = three_regions(seed, 1);
        blueprint.config["gossip"]["expected_proxies"] = 4.into();
        let mut fleet = Fleet::new(blueprint).unwrap();
        fleet.apply(Fault::KillEndpoint(0));
        fleet.offer(Load::new(0, Class::BestEffort, RPM));
        run(&mut fleet, 5);
        assert_near(run(&mut fleet, 60).admitted_rpm(), STAKE / 4.0, 0.01);
    }
}

#[test]
fn a_slice_under_one_request_a_burst_still_admits_at_its_rate() {
    for seed in seeds(SEVERAL) {
        let mut fleet = Fleet::new(Blueprint::uniform(seed, 3, 4, 12).with("burst", 1)).unwrap();
        (0..3).for_each(|region| fleet.offer(Load::new(region, Class::High, 600.0)));
        assert_eq!(
            run(&mut fleet, 5).all().admitted,
            12,
            "one request a bucket"
        );
        assert_near(run(&mut fleet, 1_800).admitted_rpm(), 12.0, 0.05);
    }
}

#[test]
fn another_worker_takes_over_the_callouts_when_one_stops() {
    for (stalled, seed) in seeded(0..3) {
        let mut fleet = flooded(Blueprint {
            workers: 3,
            ..three_regions(seed, 1)
        });
        fleet.apply(Fault::StallWorker(0, stalled));
        run(&mut fleet, 5);
        assert!(limit(&mut fleet, 0) > STAKE * 2.4);
        assert_healthy(&fleet);
    }
}
