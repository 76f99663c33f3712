//! The endpoint works at each stated limit, and refuses past it.

use tidegate_allocator::Rate;
use tidegate_protocol::limits::{BUDGETS, MESSAGE_BYTES, PROXIES, REGIONS, REPORTS};
use tidegate_protocol::status::Reach;
use tidegate_protocol::wire::{Answer, Call, Exchange, ProxyCall, ProxyRefusal, WireError};

use crate::scene::Scene;
use crate::script::{KEY, STAKE, Script, keyring};

#[test]
fn one_region_can_borrow_from_as_many_as_the_limit() {
    for regions in [64, REGIONS] {
        let mut scene = Scene::serving(Script {
            regions,
            lent: STAKE,
            ..Script::borrowing()
        });
        let sealed = scene.epochs(1);
        assert_eq!(sealed.limit(0), STAKE.scale(regions as u64, 1));
        assert_eq!(sealed.view.unwrap().regions.len(), regions);
        let reaches = scene
            .status()
            .regions
            .into_iter()
            .map(|region| region.reach);
        assert_eq!(
            reaches.filter(|&reach| reach == Reach::Direct).count(),
            regions - 1
        );
        assert_eq!(scene.problems(), []);
    }
}

#[test]
fn one_region_can_lend_to_as_many_as_the_limit() {
    let proposed: Vec<_> = (1..REGIONS).map(|to| (to, Rate::from_rpm(1))).collect();
    let script = Script {
        regions: REGIONS,
        ..Script::lending(&proposed)
    };
    assert_eq!(Scene::serving(script).epochs(1).loans().len(), REGIONS - 1);
}

#[test]
fn as_many_proxies_as_the_limit_each_get_a_slice() {
    for proxies in [500, PROXIES] {
        let sealed = Scene::serving(Script {
            proxies,
            ..Script::borrowing()
        })
        .epochs(1);
        assert_eq!(sealed.plans.len(), proxies);
        assert!(
            sealed
                .plans
                .iter()
                .all(|plan| plan.slices[0].planned.high > Rate::ZERO)
        );
        assert_eq!(sealed.limit(0), STAKE.scale(6, 4));
    }
}

#[test]
fn one_more_proxy_is_told_why_not_and_gets_in_once_another_has_gone() {
    let mut scene = Scene::serving(Script {
        proxies: PROXIES,
        ..Script::borrowing()
    });
    let call = scene.call(PROXIES);
    let full = ProxyRefusal::RosterFull(PROXIES as u32);
    assert_eq!(
        scene.send(&call).unwrap().answer,
        Answer::Refused(full.clone())
    );
    assert_eq!(scene.status().problems[0].message, full.to_string());

    scene.script.proxies -= 1;
    scene.epochs(5);
    let call = scene.call(PROXIES);
    assert!(matches!(
        scene.send(&call).unwrap().answer,
        Answer::Accepted(_)
    ));
}

#[test]
fn as_many_budgets_as_the_limit_can_all_borrow_at_once() {
    for budgets in [10_000, BUDGETS] {
        let script = Script {
            regions: 2,
            proxies: 1,
            budgets,
            ..Script::borrowing()
        };
        let mut scene = Scene::new(script, keyring(KEY));
        let sealed = scene.epochs(5);
        assert_eq!(scene.status().budgets_configured, budgets);
        assert!((0..budgets).all(|budget| sealed.limit(budget) == STAKE.scale(5, 4)));
    }
}

/// A report from each region on each budget is more than one message holds.
#[test]
fn a_flood_on_every_budget_in_every_region_does_not_crowd_out_the_plan() {
    let script = Script {
        regions: 64,
        proxies: 1,
        budgets: 10_000,
        ..Script::borrowing()
    };
    let mut scene = Scene::new(script, keyring(KEY));
    // The peers join only once the endpoint serves, which spares most of the work.
    scene.absent_peers = true;
    scene.epochs(3);
    scene.absent_peers = false;
    let sealed = scene.epochs(1);
    assert_eq!(sealed.limit(0), STAKE + STAKE.scale(63, 4));
    assert_eq!(sealed.view.unwrap().budgets.len(), REPORTS / 64);
}

#[test]
fn a_catalog_past_a_limit_is_not_taken() {
    for script in [
        Script {
            regions: REGIONS + 1,
            ..Script::borrowing()
        },
        Script {
            budgets: BUDGETS + 1,
            ..Script::borrowing()
        },
    ] {
        let mut scene = Scene::new(script, keyring(KEY));
        scene.absent_peers = true;
        assert_eq!(scene.epochs(5).plans, []);
        assert_eq!(scene.status().budgets_configured, 0);
    }
}

#[test]
fn a_message_past_the_limit_is_refused_unread() {
    let mut scene = Scene::serving(Script::borrowing());
    for path in [ProxyCall::PATH, Exchange::PATH] {
        assert_eq!(
            scene.post(path, &vec![0; MESSAGE_BYTES]),
            Err(WireError::Foreign)
        );
        assert_eq!(
            scene.post(path, &vec![0; MESSAGE_BYTES + 1]),
            Err(WireError::TooLarge)
        );
    }
}
