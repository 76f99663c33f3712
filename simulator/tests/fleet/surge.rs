//! `surge` in the whole fleet, where each region learns its own baseline.

use tidegate_protocol::Class;
use tidegate_simulator::fleet::{Blueprint, Fault, Fleet, Load};

use crate::scene::*;

/// Region 1 is normally over its stake. The whole budget is too quiet to be on the links if `load`
/// is low enough.
fn at_peace(seed: u64, policy: &str, load: f64) -> Fleet {
    let blueprint = Blueprint::uniform(seed, 3, 1, RPM as u64).with("policy", policy);
    let mut fleet = Fleet::new(blueprint).unwrap();
    // Time with no traffic at all must teach it nothing.
    run(&mut fleet, 60);
    for (region, part) in [0.15, 0.7, 0.15].into_iter().enumerate() {
        fleet.offer(Load::new(region, Class::High, RPM * load * part));
    }
    run(&mut fleet, 60);
    fleet
}

fn bystander_served(fleet: &mut Fleet) -> f64 {
    fleet.offer(Load::new(0, Class::High, RPM * 5.0));
    run(fleet, 30);
    served(run(fleet, 30).region(1))
}

#[test]
fn a_flood_takes_less_from_a_region_that_is_busy_as_usual() {
    for seed in seeds(SEVERAL) {
        let [plain, surge] =
            ["two-level", "surge"].map(|p| bystander_served(&mut at_peace(seed, p, 0.8)));
        println!("the bystander is served {plain:.3} under two-level and {surge:.3} under surge");
        assert!(surge > plain + 0.2);
    }
}

#[test]
fn a_restarted_endpoint_gets_its_baseline_back_from_its_peers() {
    for seed in seeds(SEVERAL) {
        for load in [0.8, 0.1] {
            let mut fleet = at_peace(seed, "surge", load);
            let normal = |fleet: &Fleet| {
                let own = fleet
                    .statuses(0)
                    .remove(0)
                    .budgets
                    .remove(0)
                    .regions
                    .remove(0);
                own.normal.unwrap().high.as_f64()
            };
            let before = normal(&fleet);
            assert_near(before, RPM * load * 0.15, 0.5);

            fleet.apply(Fault::KillEndpoint(0));
            fleet.offer(Load::new(0, Class::High, RPM * 5.0));
            fleet.apply(Fault::StartEndpoint(0));
            run(&mut fleet, 30);
            assert!(
                normal(&fleet) < before + RPM / 50.0,
                "{before} became {}",
                normal(&fleet)
            );
        }
    }
}

#[test]
fn every_region_splits_by_the_same_baselines() {
    for seed in seeds(SEVERAL) {
        let mut fleet = at_peace(seed, "surge", 0.8);
        bystander_served(&mut fleet);
        let budget = |region| fleet.statuses(region).remove(0).budgets.remove(0);
        assert!(
            budget(0)
                .regions
                .iter()
                .all(|holding| holding.normal.is_some())
        );
        assert!((1..3).all(|region| budget(region) == budget(0)));
    }
}
