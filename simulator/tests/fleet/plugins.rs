//! Proxies of one endpoint that do not have the same budgets.

use serde_json::json;
use tidegate_protocol::Class;
use tidegate_protocol::status::ProblemKind;
use tidegate_simulator::fleet::{Blueprint, Edit, Fleet, Load};

use crate::scene::*;

/// Two regions of four proxies, with a budget that is named after its first domain.
pub fn unnamed(seed: u64, domains: &[&str]) -> Blueprint {
    let mut blueprint = Blueprint::uniform(seed, 2, 4, 1);
    blueprint.config["budgets"] = json!([{"domains": domains, "rpm": RPM, "burst": 600}]);
    blueprint
}

fn rename(fleet: &mut Fleet, region: usize, proxy: usize) {
    let next = unnamed(0, &["www.example.com", "shop.example.com"]).config;
    fleet
        .edit(&Edit::new(region, next).of_proxy(proxy))
        .unwrap();
}

/// Floods both regions, and renames the budget on half of the first one's proxies.
pub fn rename_half(fleet: &mut Fleet) {
    (0..2).for_each(|region| fleet.offer(Load::new(region, Class::High, RPM * 2.0)));
    run(fleet, 15);
    (0..2).for_each(|proxy| rename(fleet, 0, proxy));
}

#[test]
fn a_half_rolled_rename_neither_exceeds_the_budget_nor_wastes_it() {
    for seed in seeds(SEVERAL) {
        let mut fleet = Fleet::new(unnamed(seed, &["shop.example.com"])).unwrap();
        rename_half(&mut fleet);
        run(&mut fleet, 5);
        assert_near(run(&mut fleet, 120).admitted_rpm(), RPM, 0.02);
        let problem = problem(&fleet, 0, ProblemKind::ConfigDisagreement);
        assert!(problem.message.contains("another name"), "{problem:?}");
    }
}

#[test]
fn a_rename_keeps_the_promise_at_every_step_and_borrows_again_when_it_is_over() {
    for seed in seeds(SEVERAL) {
        let mut fleet = Fleet::new(unnamed(seed, &["shop.example.com"])).unwrap();
        fleet.offer(Load::new(0, Class::High, RPM * 2.0));
        for (region, proxy) in (0..4).flat_map(|proxy| [(1, proxy), (0, proxy)]) {
            run(&mut fleet, 10);
            rename(&mut fleet, region, proxy);
        }
        run(&mut fleet, 10);
        assert_near(run(&mut fleet, 30).admitted_rpm(), RPM, 0.03);
        assert_healthy(&fleet);
    }
}

#[test]
fn a_budget_is_divided_among_the_proxies_that_have_it() {
    for seed in seeds(SEVERAL) {
        let budget =
            |name| json!({"name": name, "domains": format!("{name}.example.com"), "rpm": RPM});
        let mut blueprint = Blueprint::uniform(seed, 2, 4, 1);
        blueprint.config["budgets"] = json!([budget("shop"), budget("api")]);
        let mut fleet = Fleet::new(blueprint.clone()).unwrap();
        for (proxy, name) in ["shop", "shop", "shop", "api"].into_iter().enumerate() {
            blueprint.config["budgets"] = json!([budget(name)]);
            for region in 0..2 {
                let edit = Edit::new(region, blueprint.config.clone()).of_proxy(proxy);
                fleet.edit(&edit).unwrap();
            }
        }
        // The API first, while the shop is idle.
        for (budget, floods) in [(1, 1.0), (0, 2.0)] {
            fleet.offer(Load {
                budget,
                ..Load::new(0, Class::High, RPM * 3.0)
            });
            run(&mut fleet, 30);
            assert_near(run(&mut fleet, 60).admitted_rpm(), RPM * floods, 0.03);
            assert_healthy(&fleet);
        }
    }
}
