//! What savings do in a flood: nothing once it has settled, and follow it if it outruns the loans.

use tidegate_protocol::Class;
use tidegate_simulator::fleet::{Blueprint, Crowd, Fleet, Load, Pages, Spread};

use crate::scene::*;

/// Three regions of three proxies at 30% load, with a flood of `class` in the first for half a minute.
fn settled(blueprint: Blueprint, class: Class) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    (0..3).for_each(|region| fleet.offer(Load::new(region, class.other(), PAPER_RPM / 10.0)));
    run(&mut fleet, 30);
    fleet.offer(Load::new(0, class, 5.0 * PAPER_RPM));
    answers(&mut fleet, 30);
    fleet
}

fn nine_proxies(seed: u64) -> Blueprint {
    Blueprint::uniform(seed, 3, 3, PAPER_RPM as u64)
}

#[test]
fn a_settled_flood_holds_no_request() {
    for seed in seeds(SEVERAL) {
        for class in Class::ALL {
            let mut fleet = settled(nine_proxies(seed), class);
            let answers = answers(&mut fleet, 120);
            assert!(answers.refused() > answers.requests() / 2);
            assert_eq!(answers.waited_over(0), 0);
            assert!((0..3).all(|region| fleet.savings(region)[0].flooded));
        }
    }
}

#[test]
fn a_settled_flood_adds_little_gossip() {
    for seed in seeds(SEVERAL) {
        let bytes = |blueprint| {
            let totals = run(&mut settled(blueprint, Class::BestEffort), 120);
            totals.bytes.iter().flatten().sum::<u64>() as f64
        };
        let ratio = bytes(nine_proxies(seed)) / bytes(without_savings(nine_proxies(seed)));
        println!("gossip in a settled flood, against proxies that do not save: {ratio:.3}");
        assert!(ratio < 1.1);
    }
}

#[test]
fn page_loads_do_not_unsettle_a_flood_and_fare_as_they_would_without_savings() {
    let served = |blueprint| {
        let mut fleet = Fleet::new(blueprint).unwrap();
        (0..3).for_each(|region| {
            fleet.offer_pages(Pages::new(region, Class::High, PAPER_RPM / 6.0));
        });
        run(&mut fleet, 60);
        fleet.offer(Load::new(0, Class::BestEffort, 3.0 * PAPER_RPM));
        answers(&mut fleet, 60);
        let totals = run(&mut fleet, 900);
        assert_eq!(answers(&mut fleet, 0).waited_over(0), 0);
        [
            served(totals.class(Class::High)),
            totals.admitted_rpm() / PAPER_RPM,
        ]
    };
    let with = means(SEVERAL, |seed| served(nine_proxies(seed)));
    let without = means(SEVERAL, |seed| served(without_savings(nine_proxies(seed))));
    println!("high page loads served and budget used: {with:.3?}; with no savings, {without:.3?}");
    assert!((0..2).all(|figure| with[figure] > without[figure] - 0.02));
}

#[test]
fn page_loads_pass_again_soon_after_a_flood() {
    for seed in seeds(SEVERAL) {
        let mut fleet = settled(nine_proxies(seed), Class::BestEffort);
        fleet.offer(Load::new(0, Class::BestEffort, 0.0));
        answers(&mut fleet, 15);
        // They come at even intervals, since a run of them could outdo what has been saved since.
        let mut large = Crowd::new("shop.example.com", 0..1, 0..1, PAPER_RPM / 5.0);
        (large.clump, large.is_even, large.spread) = (200, true, Spread::Sticky);
        fleet.add_crowd(large);
        let answers = answers(&mut fleet, 60);
        assert!(answers.waited_over(0) > 0);
        assert_eq!(answers.refused(), 0);
    }
}

#[test]
fn a_flood_that_moves_every_three_seconds_uses_85_percent_of_the_budget() {
    let used = |blueprint, class| {
        let mut fleet = Fleet::new(blueprint).unwrap();
        // It has stood still and settled before.
        fleet.offer(Load::new(0, class, 3.0 * PAPER_RPM));
        run(&mut fleet, 30);
        let mut visit = |turn: usize| {
            fleet.offer(Load::new(turn * 3 % 10, class, 3.0 * PAPER_RPM));
            let rpm = run(&mut fleet, 3).admitted_rpm();
            fleet.offer(Load::new(turn * 3 % 10, class, 0.0));
            rpm / PAPER_RPM
        };
        // The first 30 turns spend what was saved meanwhile, which would flatter the figure.
        let turns: Vec<f64> = (0..90).map(&mut visit).collect();
        turns[30..].iter().sum::<f64>() / 60.0
    };
    for (class, seed) in seeded(Class::ALL) {
        let blueprint = Blueprint::uniform(seed, 10, 2, PAPER_RPM as u64);
        let without = used(without_savings(blueprint.clone()), class);
        let with = used(blueprint, class);
        println!(
            "moving {class} flood: {with:.3} of the budget used, {without:.3} with no savings"
        );
        assert!(with >= 0.85);
    }
}
