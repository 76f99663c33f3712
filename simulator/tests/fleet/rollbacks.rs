//! Listener updates, after which the old root drains for minutes and may be put to work again.

use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Blueprint, Edit, Fleet, Load};

use crate::scene::*;

const DRAIN: Span = Span::from_secs(600);

pub fn shop(seed: u64, rpm: u64) -> Blueprint {
    Blueprint {
        workers: 2,
        ..Blueprint::uniform(seed, 1, 2, rpm)
    }
}

pub fn push(fleet: &mut Fleet, next: &Blueprint) {
    (fleet.edit(&Edit::new(0, next.config.clone()).draining(DRAIN))).unwrap();
}

fn busy(blueprint: Blueprint) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    fleet.offer(Load::new(0, Class::High, 12_000.0));
    run(&mut fleet, 15);
    fleet
}

#[test]
fn the_config_that_gets_the_requests_speaks_within_three_epochs_of_a_rollback() {
    for (tenth, seed) in seeded(0..10) {
        let mut fleet = busy(shop(seed, 6_000));
        push(&mut fleet, &shop(seed, 60));
        fleet.run(Span::from_millis(8_000 + 100 * tenth)).unwrap();
        assert_near(limit(&mut fleet, 0), 60.0, 0.01);

        push(&mut fleet, &shop(seed, 6_000));
        run(&mut fleet, 3);
        assert_eq!(fleet.statuses(0)[0].budgets[0].rpm.as_f64(), 6_000.0);
        run(&mut fleet, 2);
        assert_near(run(&mut fleet, 30).admitted_rpm(), 6_000.0, 0.03);
        assert_healthy(&fleet);
    }
}

#[test]
fn a_rollback_to_a_lower_budget_binds_though_the_higher_drains_on() {
    for seed in seeds(SEVERAL) {
        let mut fleet = busy(shop(seed, 600));
        for rpm in [6_000, 600] {
            push(&mut fleet, &shop(seed, rpm));
            run(&mut fleet, 10);
        }
        assert_near(run(&mut fleet, 60).admitted_rpm(), 600.0, 0.03);
    }
}

#[test]
fn a_root_that_drains_with_few_of_the_requests_does_not_speak() {
    for seed in seeds(SEVERAL) {
        let mut fleet = busy(shop(seed, 600));
        let mut edit = Edit::new(0, shop(seed, 6_000).config).draining(DRAIN);
        edit.lingering = 0.2;
        fleet.edit(&edit).unwrap();
        run(&mut fleet, 3);
        for _ in 0..30 {
            run(&mut fleet, 1);
            assert_eq!(fleet.statuses(0)[0].budgets[0].rpm.as_f64(), 6_000.0);
        }
    }
}

#[test]
fn a_rollback_whose_old_root_stops_at_once_costs_no_proxy_its_plan() {
    for (tenth, seed) in seeded(0..10) {
        let mut fleet = busy(shop(seed, 6_000));
        push(&mut fleet, &shop(seed, 6_000).with("burst", 999));
        fleet.run(Span::from_millis(5_000 + 100 * tenth)).unwrap();
        fleet.edit(&Edit::new(0, shop(seed, 6_000).config)).unwrap();
        (0..4).for_each(|_| assert_near(limit(&mut fleet, 0), 6_000.0, 0.05));
    }
}

#[test]
fn correcting_only_the_cluster_takes_effect() {
    for seed in seeds(SEVERAL) {
        let mut mistyped = shop(seed, 6_000);
        mistyped.config["gossip"]["cluster"] = "gosip".into();
        let mut fleet = Fleet::new(shop(seed, 6_000)).unwrap();
        fleet.edit(&Edit::new(0, mistyped.config)).unwrap();
        run(&mut fleet, 10);
        assert_eq!(fleet.statuses(0)[0].proxies, []);

        push(&mut fleet, &shop(seed, 6_000));
        run(&mut fleet, 3);
        let proxies = fleet.statuses(0).remove(0).proxies;
        assert!(proxies.len() == 2 && proxies.iter().all(|proxy| proxy.planned));
    }
}
