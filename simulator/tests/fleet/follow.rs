//! Budgets that follow their origins.

use serde_json::{Value, json};
use tidegate_protocol::status::{FollowStatus, ProblemKind};
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{
    Blueprint, Crowd, Edit, Excess, Fault, Fleet, Load, Origin, Response,
};

use crate::scene::*;
use crate::{nesting, tokens};

const KINDS: [Excess; 2] = [Excess::Queues, Excess::Fails];

/// A healthy origin can take so many times the budget.
const WELL: f64 = 1.5;

fn follow() -> Value {
    json!({"latency": "250ms", "floor": 0.1})
}

fn following(seed: u64, (regions, proxies): (usize, usize), rpm: f64) -> Blueprint {
    Blueprint::uniform(seed, regions, proxies, rpm as u64).with("follow", follow())
}

/// High demand at 12% of `rpm` and best-effort at 150%, once the burst is spent on an origin that can take it.
fn flooded(blueprint: Blueprint, rpm: f64) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    for (region, part) in visitors(&fleet) {
        fleet.offer(Load::new(region, Class::High, 0.12 * rpm * part));
        fleet.offer(Load::new(region, Class::BestEffort, 1.5 * rpm * part));
    }
    run(&mut fleet, 30);
    fleet
}

fn standing(fleet: &Fleet, region: usize) -> FollowStatus {
    let mut budgets = fleet.status(region).unwrap().budgets.into_iter();
    budgets.find_map(|budget| budget.follow).unwrap()
}

fn in_force(fleet: &Fleet, region: usize) -> f64 {
    standing(fleet, region).rpm.as_f64()
}

/// From 20 s after the origin drops to that `capacity`, for 90 s: the part of the high class that is answered
/// within a second, and the part of the capacity that goes to such answers.
fn slowed(fleet: &mut Fleet, capacity: f64, excess: Excess) -> [f64; 2] {
    fleet.set_origin(Some(Origin::new(capacity, excess)));
    run(fleet, 20);
    drop((fleet.take_goodput(), fleet.take_answers()));
    run(fleet, 90);
    let (good, answers) = (fleet.take_goodput(), fleet.take_answers());
    let high: u64 = answers.values().map(|it| it.high.requests()).sum();
    [
        good.requests.high as f64 / high as f64,
        good.work as f64 / (1.5 * capacity),
    ]
}

/// The seconds until the whole budget is back, once the origin is.
fn recovery(fleet: &mut Fleet, rpm: f64, excess: Excess) -> f64 {
    fleet.set_origin(Some(Origin::new(WELL * rpm, excess)));
    let is_back = |_: &u32| {
        run(fleet, 1);
        in_force(fleet, 0) == rpm
    };
    (1..300).find(is_back).unwrap().into()
}

/// Holds each kind of origin, at that `part` of the budget, to its `targets`.
fn assert_follows(part: f64, targets: [[f64; 2]; 2]) {
    let mut is_met = true;
    for (excess, [high, used]) in KINDS.into_iter().zip(targets) {
        for (shape, rpm) in [(3, 3), (22, 5)]
            .into_iter()
            .flat_map(|it| [(it, 6e3), (it, 6e4)])
        {
            let figures = means(2, |seed| {
                let mut fleet = flooded(following(seed, shape, rpm), rpm);
                let [high, used] = slowed(&mut fleet, part * rpm, excess);
                let back = recovery(&mut fleet, rpm, excess);
                assert!(back <= 60.0, "{back}");
                [high, used, back]
            });
            println!("{excess:?} at {part}, {shape:?}, {rpm} rpm: {figures:.3?}");
            is_met &= figures[0] >= high && figures[1] >= used;
        }
    }
    assert!(is_met);
}

#[test]
fn the_high_class_is_served_by_an_origin_that_has_half_the_capacity() {
    assert_follows(0.5, [[0.94, 0.9]; 2]);
}

#[test]
fn and_by_one_that_has_a_fifth() {
    assert_follows(0.2, [[0.7, 0.59], [0.89, 0.76]]);
}

#[test]
fn a_fixed_budget_serves_neither_class() {
    for (excess, most) in KINDS.into_iter().zip([0.01, 0.6]) {
        let mut fleet = flooded(Blueprint::uniform(0, 3, 3, 6_000), 6e3);
        let [high, _] = slowed(&mut fleet, 3e3, excess);
        println!("{excess:?}: {high:.3} of the high class");
        assert!(high < most);
    }
}

#[test]
fn a_healthy_origin_with_errors_and_a_long_tail_loses_almost_nothing_in_an_hour() {
    for rpm in [120.0, 6e3, 6e4] {
        let mut fleet = Fleet::new(following(0, (3, 1), rpm)).unwrap();
        fleet.set_origin(Some(Origin {
            errors: 0.01,
            tail: 0.02,
            ..Origin::new(1e3 * rpm, Excess::Queues)
        }));
        (0..3).for_each(|region| fleet.offer(Load::new(region, Class::High, rpm / 3.0)));
        run(&mut fleet, 10);
        let second = |_| {
            run(&mut fleet, 1);
            1.0 - in_force(&fleet, 0) / rpm
        };
        let lost = (0..3_600).map(second).sum::<f64>() / 3_600.0;
        println!("{rpm} rpm: {:.3}% lost", lost * 100.0);
        assert!(lost < 0.005);
    }
}

#[test]
fn regions_that_hear_each_other_come_to_the_same_figure_and_say_why() {
    let mut fleet = flooded(following(0, (5, 2), 6e3), 6e3);
    fleet.set_origin(Some(Origin::new(3e3, Excess::Fails)));
    run(&mut fleet, 10);
    let assert_agreed = |fleet: &mut Fleet| {
        let second = |_| {
            run(fleet, 1);
            assert!((1..5).all(|region| in_force(fleet, region) == in_force(fleet, 0)));
            in_force(fleet, 0)
        };
        assert_near((0..15).map(second).sum::<f64>() / 15.0, 3e3, 0.1);
    };
    assert_agreed(&mut fleet);
    let said = problem(&fleet, 4, ProblemKind::OriginOverloaded).message;
    assert!(
        said.contains("is lowered from 6000 to ") && said.contains(" 0 of "),
        "{said}"
    );

    fleet.apply(Fault::KillEndpoint(1));
    fleet.apply(Fault::StartEndpoint(1));
    fleet.apply(Fault::Partition(vec![0, 2]));
    run(&mut fleet, 20);
    fleet.apply(Fault::Heal);
    run(&mut fleet, 25);
    assert_agreed(&mut fleet);
}

#[test]
fn whoever_is_alone_judges_by_what_it_sees() {
    let (cut_off, no_endpoints) = ([Fault::Partition(vec![0])], [0, 1].map(Fault::KillEndpoint));
    for faults in [&[][..], &cut_off, &no_endpoints] {
        for excess in KINDS {
            let mut blueprint = following(0, (2, 2), 12e3);
            if faults.is_empty() {
                blueprint = central(blueprint);
            }
            blueprint.workers = 2;
            let mut fleet = flooded(blueprint, 12e3);
            faults.iter().for_each(|fault| fleet.apply(fault.clone()));
            let [high, used] = slowed(&mut fleet, 6e3, excess);
            fleet.set_origin(None);
            run(&mut fleet, 60);
            let back = run(&mut fleet, 20).admitted_rpm() / 12e3;
            println!("{excess:?}: {high:.3} of high, {used:.3} used, then {back:.3} of the budget");
            assert!(high > 0.9 && used > 0.8 && back > 0.95);
        }
    }
}

#[test]
fn a_proxy_that_loses_its_endpoint_goes_on_from_the_fleets_figure() {
    let mut fleet = flooded(following(0, (1, 2), 12e3), 12e3);
    slowed(&mut fleet, 3e3, Excess::Fails);
    fleet.apply(Fault::KillEndpoint(0));
    assert!((0..10).all(|_| limit(&mut fleet, 0) < 3.6e3));
}

#[test]
fn one_client_cannot_lower_the_budget_however_it_spreads_its_bad_requests() {
    let slow = Response {
        duration: Span::from_secs(20),
        ..Response::with_status(200)
    };
    for (shape, rpm) in [((1, 1), 120.0), ((3, 3), 6e3), ((22, 5), 6e3)] {
        for bad in [slow, Response::with_status(503)] {
            let least = |has_client: bool| {
                let mut blueprint = following(0, shape, rpm);
                blueprint.config["client"] = json!(has_client.then(|| json!({"address": true})));
                let mut fleet = Fleet::new(blueprint).unwrap();
                fleet.set_origin(Some(Origin {
                    errors: 0.01,
                    ..Origin::new(1e3 * rpm, Excess::Queues)
                }));
                let host = fleet.config().budgets[0].domains[0].clone();
                let crowd = |clients| Crowd::new(&host, clients, 0..shape.0, 0.4 * rpm);
                fleet.add_crowd(crowd(100..1_000));
                fleet.add_crowd(Crowd {
                    responses: [bad].into(),
                    ..crowd(1..2)
                });
                run(&mut fleet, 10);
                let second = |_| {
                    run(&mut fleet, 1);
                    in_force(&fleet, 0) / rpm
                };
                (0..60).map(second).fold(1.0, f64::min)
            };
            assert_eq!(least(true), 1.0, "{shape:?}");
            assert!(least(false) < 0.5, "{shape:?}");
        }
    }
}

#[test]
fn a_flood_from_one_client_is_still_followed_by_what_the_others_get() {
    let mut blueprint = following(0, (3, 2), 6e3);
    blueprint.config["client"] = json!({"address": true});
    let mut fleet = Fleet::new(blueprint).unwrap();
    let host = fleet.config().budgets[0].domains[0].clone();
    fleet.add_crowd(Crowd::new(&host, 1..2, 0..3, 9e3));
    let mut visitors = Crowd::new(&host, 100..1_000, 0..3, 720.0);
    visitors
        .headers
        .push(("x-traffic-class".into(), "high".into()));
    fleet.add_crowd(visitors);
    run(&mut fleet, 30);
    let [high, used] = slowed(&mut fleet, 3e3, Excess::Queues);
    println!("{high:.3} of high, {used:.3} used");
    assert!(high > 0.8 && used > 0.8);
}

#[test]
fn the_budgets_within_one_share_what_is_left_of_it() {
    let mut blueprint = nesting::nested(0, &[2, 2], &nesting::twins());
    blueprint.config["budgets"][2]["follow"] = follow();
    let mut fleet = Fleet::new(blueprint).unwrap();
    fleet.offer(Load::new(0, Class::BestEffort, 18e3));
    fleet.offer(Load {
        budget: 1,
        ..Load::new(1, Class::BestEffort, 900.0)
    });
    run(&mut fleet, 30);
    let [_, used] = slowed(&mut fleet, 3.6e3, Excess::Queues);
    run(&mut fleet, 60);
    let quiet = answered(&fleet.take_answers()[&1].best_effort);
    println!("{used:.3} used, {quiet:.3} of the quiet one served");
    assert!(used > 0.85 && quiet > 0.97);
}

#[test]
fn a_budget_of_tokens_follows_too() {
    let mut budgets = tokens::of_tokens(2_000_000);
    budgets[0]["follow"] = json!({"latency": "2s"});
    let mut fleet = tokens::rested(tokens::blueprint(0, (3, 2), budgets));
    let sizes = [300, 700, 1_100].map(|prompt| Response::of_model(prompt, 300, Span::ZERO));
    fleet.add_crowd(Crowd {
        responses: sizes.into(),
        ..Crowd::new(tokens::HOST, 1..9, 0..3, 3e3)
    });
    fleet.set_origin(Some(Origin::new(1e6, Excess::Queues)));
    run(&mut fleet, 40);
    fleet.take_tokens();
    run(&mut fleet, 120);
    assert_near(fleet.take_tokens()[&0].admitted as f64, 2e6, 0.1);
}

#[test]
fn in_shadow_it_refuses_nothing_and_shows_what_it_would_be() {
    let mut fleet = flooded(following(0, (2, 2), 6e3).with("mode", "shadow"), 6e3);
    let [_, used] = slowed(&mut fleet, 3e3, Excess::Fails);
    assert!(used > 0.99);
    assert_near(in_force(&fleet, 0), 2.8e3, 0.05);
    assert!(standing(&fleet, 0).reason.unwrap().contains("would be"));
}

#[test]
fn an_origin_that_answers_nothing_leaves_the_floor() {
    let mut fleet = flooded(following(0, (3, 2), 6e3), 6e3);
    fleet.set_origin(Some(Origin::new(1.0, Excess::Queues)));
    run(&mut fleet, 20);
    assert_eq!(standing(&fleet, 0).rpm, standing(&fleet, 0).floor);
    assert_near(run(&mut fleet, 60).admitted_rpm(), 600.0, 0.1);
}

#[test]
fn an_edit_can_add_it_change_its_floor_and_take_it_away() {
    let mut fleet = flooded(Blueprint::uniform(0, 2, 2, 6_000), 6e3);
    fleet.set_origin(Some(Origin::new(1.0, Excess::Fails)));
    let half = json!({"latency": "1s", "floor": 0.5});
    for (follow, rpm) in [(follow(), 600.0), (half, 3e3), (Value::Null, 6e3)] {
        let config = Blueprint::uniform(0, 2, 2, 6_000)
            .with("follow", follow)
            .config;
        (0..2).for_each(|region| fleet.edit(&Edit::new(region, config.clone())).unwrap());
        run(&mut fleet, 40);
        assert_near(run(&mut fleet, 60).admitted_rpm(), rpm, 0.1);
    }
}
