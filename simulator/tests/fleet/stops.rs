//! Processes that are told to stop, and what a crash costs beside that.

use serde_json::json;
use tidegate_filter::BudgetClaim;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Blueprint, Crowd, Fault, Fleet, Spread, Twins};

use crate::scene::*;

/// What is refused of pages at half load, from when `fault` strikes each region at `twentieth`s of
/// an epoch.
fn refused(
    blueprint: Blueprint,
    has_standby: bool,
    fault: fn(usize) -> Fault,
    twentieth: u64,
) -> u64 {
    let mut fleet = Fleet::new(blueprint).unwrap();
    let regions = 0..fleet.config().regions.len();
    run(&mut fleet, 1);
    for region in regions.clone().filter(|_| has_standby) {
        fleet.set_twins(region, Twins::Linked);
        fleet.apply(Fault::StartEndpoint(region));
    }
    run(&mut fleet, 15);
    // Each is more than a proxy's whole part of the burst, and they come at even intervals.
    let mut pages = Crowd::new("shop.example.com", 0..9, regions.clone(), 900.0);
    (pages.clump, pages.is_even, pages.spread) = (45, true, Spread::Sticky);
    pages
        .headers
        .push(("x-traffic-class".into(), "high".into()));
    fleet.add_crowd(pages);
    fleet
        .run(Span::from_millis(15_000 + 150 * twentieth))
        .unwrap();
    fleet.take_answers();
    for region in regions {
        fleet.apply(fault(region));
        run(&mut fleet, 12);
    }
    assert!(fleet.statuses(0).len() == 1 && fleet.savings(0)[0].capacity > 0.0);
    answers(&mut fleet, 0).refused()
}

#[test]
fn an_endpoint_that_is_replaced_or_has_a_standby_refuses_nothing_as_it_stops() {
    for (regions, proxies) in [(1, 9), (3, 3)] {
        let mut crashes = 0;
        for (twentieth, seed) in seeded(0..20) {
            let blueprint = || Blueprint::uniform(seed, regions, proxies, 1_800);
            assert_eq!(
                refused(blueprint(), false, Fault::ReplaceEndpoint, twentieth),
                0
            );
            assert_eq!(
                refused(blueprint(), true, Fault::StopEndpoint, twentieth),
                0
            );
            crashes += refused(blueprint(), true, Fault::KillEndpoint, twentieth);
        }
        assert!(crashes > 0);
    }
}

/// How many of 400 requests pass under `600/h` with a burst of 600, after `used` and some `faults`.
fn served_of_400(seed: u64, used: usize, idle: u64, faults: &[Fault]) -> u64 {
    let mut blueprint = Blueprint::uniform(seed, 1, 3, 1);
    blueprint.config["budgets"] = json!([{"domains": "a", "rate": "600/h", "burst": 600}]);
    blueprint.config.as_object_mut().unwrap().remove("class");
    let mut fleet = Fleet::new(blueprint).unwrap();
    let send = |fleet: &mut Fleet, count: usize| {
        for client in 0..count as u64 {
            let request = BudgetClaim::new(0, Class::BestEffort);
            fleet.send(0, Some(client), request).unwrap();
            fleet.run(Span::from_millis(20)).unwrap();
        }
        let answers = answers(fleet, 3);
        answers.requests() - answers.refused()
    };
    run(&mut fleet, 10);
    assert_eq!(send(&mut fleet, used), used as u64);
    run(&mut fleet, idle);
    for fault in faults {
        fleet.apply(fault.clone());
        run(&mut fleet, 8);
    }
    send(&mut fleet, 400)
}

#[test]
fn a_planned_stop_loses_no_savings_and_a_crash_three_quarters_of_the_burst() {
    let replaced = [Fault::ReplaceEndpoint(0)];
    let replaced_late = [Fault::StopEndpoint(0), Fault::StartEndpoint(0)];
    let crashed = [Fault::KillEndpoint(0), Fault::StartEndpoint(0)];
    for seed in seeds(SEVERAL) {
        for (used, idle) in [(0, 0), (3, 0), (3, 300), (3, 4_000)] {
            for faults in [&[][..], &replaced, &replaced_late] {
                assert_eq!(
                    served_of_400(seed, used, idle, faults),
                    400,
                    "{used}, {idle} s, {faults:?}"
                );
            }
        }
        let after_crash = served_of_400(seed, 3, 0, &crashed);
        assert!((147..160).contains(&after_crash), "{after_crash}");
        // Nor does it make any.
        assert!((195..215).contains(&served_of_400(seed, 400, 0, &replaced)));
    }
}

#[test]
fn a_proxy_that_stops_leaves_its_share_to_the_others_even_if_the_endpoint_then_dies() {
    let limit_after = |seed, fault| {
        let mut fleet = flooded(three_regions(seed, 3));
        fleet.apply(fault);
        run(&mut fleet, 2);
        let listed = fleet.statuses(0)[0].proxies.len();
        fleet.apply(Fault::KillEndpoint(0));
        run(&mut fleet, 3);
        (listed, limit(&mut fleet, 0))
    };
    for seed in seeds(SEVERAL) {
        let [stopped, killed] =
            [Fault::StopProxy(0), Fault::KillProxy(0)].map(|it| limit_after(seed, it));
        assert_eq!((stopped.0, killed.0), (2, 3));
        assert_near(stopped.1, STAKE, 0.01);
        assert_near(killed.1, STAKE * 2.0 / 3.0, 0.01);
    }
}
