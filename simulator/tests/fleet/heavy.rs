//! Heavy clients first: what becomes of a flooded class's visitors.

use serde_json::json;
use tidegate_protocol::Class;
use tidegate_simulator::fleet::{Answers, Blueprint, Crowd, Fleet, Load, Pages, Spread};

use crate::scene::*;

pub const HOST: &str = "shop.example.com";
pub const BUDGET: f64 = 6_000.0;
const FLOOD: f64 = 6.0 * BUDGET;
/// The flood's first address, and a crowd so large that each request is from a new client.
pub const FIRST: u32 = 0x0a00_0000;
const COUNTLESS: u32 = 1 << 30;

#[derive(Clone, Copy, Debug)]
enum Visitors {
    /// A thousand, with a request now and then.
    Occasional,
    /// Twenty, with one a second each on a connection of their own.
    Steady,
    Pages,
}

/// The part of the visitors that was served, and of the budget that was used.
#[derive(Debug)]
struct Outcome {
    served: f64,
    used: f64,
}

pub fn two_regions(seed: u64, has_client: bool) -> Blueprint {
    let mut blueprint = Blueprint::uniform(seed, 2, 2, BUDGET as u64);
    blueprint.workers = 2;
    if has_client {
        blueprint.config["client"] = json!({"address": true});
    }
    blueprint
}

pub fn flood(fleet: &Fleet, clients: u32, spread: Spread) -> Crowd {
    let regions = 0..fleet.config().regions.len().max(1);
    let mut flood = Crowd::new(HOST, FIRST..FIRST + clients, regions, FLOOD);
    flood.spread = spread;
    flood
}

/// Visitors who want a fifth of the budget, from the flood's 20th second to its `until`th.
fn under(mut fleet: Fleet, visitors: Visitors, flood: Crowd, until: u64) -> Outcome {
    let (rpm, regions) = (BUDGET / 5.0, 0..fleet.config().regions.len().max(1));
    match visitors {
        Visitors::Occasional => drop(fleet.add_crowd(Crowd::new(HOST, 0..1_000, regions, rpm))),
        Visitors::Steady => {
            let mut steady = Crowd::new(HOST, 0..20, regions, rpm);
            steady.spread = Spread::Sticky;
            fleet.add_crowd(steady);
        }
        Visitors::Pages => (regions.clone()).for_each(|region| {
            let rpm = rpm / regions.len() as f64;
            fleet.offer_pages(Pages::new(region, Class::BestEffort, rpm));
        }),
    }
    run(&mut fleet, 20);
    let flood = fleet.add_crowd(flood);
    run(&mut fleet, 20);
    drop((fleet.take_answers(), fleet.take_crowd_answers(flood)));

    let used = run(&mut fleet, until - 20).admitted_rpm() / BUDGET;
    let mut all = Answers::default();
    (fleet.take_answers().values()).for_each(|by_class| all += &by_class.best_effort);
    let flood = fleet.take_crowd_answers(flood);
    let refused = (all.refused() - flood.refused()) as f64;
    let served = 1.0 - refused / (all.requests() - flood.requests()) as f64;
    Outcome { served, used }
}

fn trial(blueprint: Blueprint, visitors: Visitors, clients: u32, spread: Spread) -> Outcome {
    let fleet = Fleet::new(blueprint).unwrap();
    let flood = flood(&fleet, clients, spread);
    let outcome = under(fleet, visitors, flood, 200);
    println!("{visitors:?} beside {clients} {spread:?}: {outcome:.3?}");
    outcome
}

/// The mean of that in two regions, over so many seeds.
fn usual(seeds: u64, has_client: bool, visitors: Visitors, flood: (u32, Spread)) -> Outcome {
    let [served, used] = means(seeds, |seed| {
        let outcome = trial(two_regions(seed, has_client), visitors, flood.0, flood.1);
        [outcome.served, outcome.used]
    });
    Outcome { served, used }
}

#[track_caller]
fn assert_sorted(outcome: &Outcome) {
    assert!(
        outcome.served >= 0.97 && outcome.used >= 0.97,
        "{outcome:?}"
    );
}

#[test]
fn visitors_are_served_beside_a_flood_from_one_client_or_a_hundred() {
    let floods = [
        (1, Spread::Sprayed),
        (100, Spread::Sprayed),
        (100, Spread::Sticky),
    ];
    for visitors in [Visitors::Occasional, Visitors::Steady, Visitors::Pages] {
        for flood in floods {
            assert_sorted(&usual(SEVERAL, true, visitors, flood));
        }
    }
}

#[test]
fn so_they_are_beside_a_flood_on_one_connection() {
    for visitors in [Visitors::Occasional, Visitors::Steady, Visitors::Pages] {
        assert_sorted(&usual(2 * SEVERAL, true, visitors, (1, Spread::Sticky)));
    }
}

#[test]
fn a_floods_clients_are_remembered_across_its_lulls() {
    let served = [(2, 3), (5, 10), (9, 3)].map(|(on, off)| {
        let served = mean(SEVERAL, |seed| {
            let mut fleet = Fleet::new(two_regions(seed, true)).unwrap();
            let visitors = fleet.add_crowd(Crowd::new(HOST, 0..1_000, 0..2, BUDGET / 5.0));
            run(&mut fleet, 20);
            let mut during = Answers::default();
            for pulse in 0..6 {
                fleet.take_crowd_answers(visitors);
                let flood = fleet.add_crowd(flood(&fleet, 20, Spread::Sprayed));
                run(&mut fleet, on);
                let answers = fleet.take_crowd_answers(visitors);
                print!("{:.2} ", answered(&answers));
                if pulse > 0 {
                    during += &answers;
                }
                fleet.stop_crowd(flood);
                run(&mut fleet, off);
            }
            answered(&during)
        });
        println!("{on} s on and {off} s off: {served:.3} served in pulses, from the second");
        served
    });
    assert!(served.iter().all(|&served| served >= 0.9));
}

#[test]
fn a_flood_of_new_clients_leaves_visitors_the_chance_that_they_had() {
    for seed in seeds(SEVERAL) {
        for visitors in [Visitors::Occasional, Visitors::Steady, Visitors::Pages] {
            let [without, with] = [false, true].map(|has_client| {
                trial(
                    two_regions(seed, has_client),
                    visitors,
                    COUNTLESS,
                    Spread::Sprayed,
                )
            });
            assert!(without.served < 0.3, "{without:?}");
            assert!((with.served - without.served).abs() < 0.05, "{with:?}");
            assert!(with.used >= 0.97, "{with:?}");
        }
    }
}

#[test]
fn a_proxy_that_is_alone_does_the_same() {
    for seed in seeds(SEVERAL) {
        let config = json!({"class": {"trusted": true}, "client": {"address": true}, "budgets": [{"domains": HOST, "rpm": BUDGET}]});
        let mut alone = Blueprint::new(seed, config);
        alone.workers = 4;
        assert_sorted(&trial(alone, Visitors::Pages, 100, Spread::Sprayed));
    }
}

#[test]
fn so_does_a_budget_that_is_short_only_because_the_one_above_is() {
    for seed in seeds(SEVERAL) {
        let budgets = json!([
            {"domains": HOST, "rpm": BUDGET * 10.0, "within": "origin"},
            {"name": "origin", "rpm": BUDGET},
        ]);
        let mut fleet = two_regions(seed, true);
        fleet.config["budgets"] = budgets.clone();
        let alone = Blueprint::new(
            seed,
            json!({"class": {"trusted": true}, "client": {"address": true}, "budgets": budgets}),
        );
        let outcomes =
            [fleet, alone].map(|it| trial(it, Visitors::Occasional, 10, Spread::Sprayed));
        outcomes.iter().for_each(assert_sorted);
    }
}

#[test]
fn the_classes_keep_their_shares_when_both_are_flooded() {
    for seed in seeds(SEVERAL) {
        let admitted = |has_client| {
            let mut fleet = Fleet::new(two_regions(seed, has_client)).unwrap();
            let mut high = flood(&fleet, 5, Spread::Sprayed);
            (high.headers).push(("x-traffic-class".to_owned(), "high".to_owned()));
            let mut visitors = Crowd::new(HOST, 0..1_000, 0..2, BUDGET / 10.0);
            let best_effort = fleet.add_crowd(visitors.clone());
            visitors.headers = high.headers.clone();
            let visitors = [fleet.add_crowd(visitors), best_effort];
            fleet.add_crowd(high);
            fleet.add_crowd(flood(&fleet, 5, Spread::Sprayed));
            run(&mut fleet, 20);
            drop(visitors.map(|id| fleet.take_crowd_answers(id)));
            let totals = run(&mut fleet, 40);
            let refused = visitors.map(|id| fleet.take_crowd_answers(id).refused());
            (
                Class::ALL.map(|class| totals.class(class).admitted as f64),
                refused,
            )
        };
        let ((without, _), (with, refused)) = (admitted(false), admitted(true));
        println!("admitted {without:?} and {with:?}; visitors refused {refused:?}");
        (0..2).for_each(|class| assert_near(with[class], without[class], 0.03));
        assert!(refused.iter().all(|&refused| refused <= 12), "{refused:?}");
    }
}

#[test]
fn visitors_are_served_within_eight_seconds_and_the_high_class_is_untouched() {
    for seed in seeds(SEVERAL) {
        let mut fleet = Fleet::new(two_regions(seed, true)).unwrap();
        (0..2).for_each(|region| fleet.offer(Load::new(region, Class::High, BUDGET / 4.0)));
        let visitors = fleet.add_crowd(Crowd::new(HOST, 0..1_000, 0..2, BUDGET / 5.0));
        run(&mut fleet, 20);
        fleet.add_crowd(flood(&fleet, 40, Spread::Sprayed));
        run(&mut fleet, 8);
        fleet.take_crowd_answers(visitors);
        let totals = run(&mut fleet, 60);
        assert!(served(totals.class(Class::High)) >= 0.998);
        assert!(totals.admitted_rpm() >= BUDGET * 0.97);
        let visitors = fleet.take_crowd_answers(visitors);
        assert!(
            visitors.refused() * 100 <= visitors.requests(),
            "{visitors:?}"
        );
    }
}

#[test]
fn status_lists_the_heaviest_until_half_a_minute_after_the_flood() {
    for seed in seeds(SEVERAL) {
        let mut fleet = Fleet::new(two_regions(seed, true)).unwrap();
        fleet.add_crowd(Crowd::new(HOST, 0..1_000, 0..2, BUDGET / 5.0));
        run(&mut fleet, 10);
        assert_eq!(fleet.status(0).unwrap().heavy_clients, []);

        let flood = fleet.add_crowd(flood(&fleet, 3, Spread::Sprayed));
        run(&mut fleet, 30);
        let listed = fleet.status(0).unwrap().heavy_clients;
        assert_eq!(listed.len(), 10);
        for heavy in &listed[..3] {
            assert!(heavy.client.starts_with("10.0.0."), "{listed:?}");
            assert_eq!((&*heavy.budget, heavy.class), ("shop", Class::BestEffort));
            assert_near(heavy.demand.as_f64(), FLOOD / 3.0 / 2.0, 0.1);
        }

        fleet.stop_crowd(flood);
        run(&mut fleet, 36);
        assert_eq!(fleet.status(0).unwrap().heavy_clients, []);
    }
}
