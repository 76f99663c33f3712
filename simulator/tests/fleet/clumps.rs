//! Promise 3: page loads and thin buckets, which savings and advances have to carry.

use serde_json::json;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Answers, Blueprint, Edit, Fault, Fleet, Load, Pages};

use crate::scene::*;

/// The part of the traffic that is high, with and without a class header.
const HIGH: [f64; 2] = [0.0, 0.75];

/// Page loads at `load` times the budget, once the savings have filled and sessions are under way.
fn browsing(blueprint: Blueprint, load: f64, high: f64) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    for (region, part) in visitors(&fleet) {
        for (class, share) in Class::ALL.into_iter().zip([high, 1.0 - high]) {
            fleet.offer_pages(Pages::new(region, class, PAPER_RPM * load * part * share));
        }
    }
    run(&mut fleet, 40);
    fleet.take_answers();
    fleet
}

fn sized(seed: u64, regions: usize, proxies: usize) -> Blueprint {
    Blueprint::uniform(seed, regions, proxies, PAPER_RPM as u64)
}

fn part(some: u64, answers: &Answers) -> f64 {
    some as f64 / answers.requests() as f64
}

fn refused(fleet: &mut Fleet, seconds: u64) -> f64 {
    let answers = answers(fleet, seconds);
    part(answers.refused(), &answers)
}

fn assert_pages_pass(regions: usize, proxies: usize) {
    let cases = [0.1, 0.5, 0.7].map(|load| HIGH.map(|high| (load, high)));
    for ((load, high), seed) in seeded(cases.concat()) {
        let answers = answers(
            &mut browsing(sized(seed, regions, proxies), load, high),
            150,
        );
        let refused = part(answers.refused(), &answers);
        let (slow, p99) = (
            part(answers.waited_over(10), &answers),
            answers.wait_percentile(99.0),
        );
        println!(
            "{regions} x {proxies}, load {load}, {high} high: {:.3}% refused, {:.2}% wait over 10 ms, p99 {} ms",
            refused * 100.0,
            slow * 100.0,
            p99.millis()
        );
        assert!(refused < 0.001);
        assert!(load > 0.5 || (slow < 0.05 && p99 < Span::from_millis(200)));
    }
}

#[test]
fn page_loads_pass_in_22_regions_of_5_proxies() {
    assert_pages_pass(22, 5);
}

#[test]
fn page_loads_pass_in_5_regions_of_3_proxies() {
    assert_pages_pass(5, 3);
}

#[test]
fn with_no_wait_allowed_nothing_is_held_and_the_same_pages_are_refused() {
    for seed in seeds(SEVERAL) {
        let answers = answers(
            &mut browsing(without_savings(sized(seed, 22, 5)), 0.1, 0.0),
            100,
        );
        println!("refused: {:.3}", part(answers.refused(), &answers));
        assert!(part(answers.refused(), &answers) > 0.5);
        assert_eq!(answers.waited_over(0), 0);
    }
}

#[test]
fn poisson_arrivals_pass_in_buckets_of_five_requests() {
    for seed in seeds(SEVERAL) {
        let mut fleet = Fleet::new(Blueprint::uniform(seed, 3, 20, 2_000)).unwrap();
        for (region, part) in visitors(&fleet) {
            fleet.offer(Load::new(region, Class::BestEffort, 1_400.0 * part));
        }
        answers(&mut fleet, 40);
        let refused = refused(&mut fleet, 600);
        println!(
            "3 x 20 at 70% of 2,000 rpm: {:.3}% refused",
            refused * 100.0
        );
        assert!(refused < 0.001);
    }
}

#[test]
fn shadow_mode_holds_nothing_and_forecasts_what_enforcing_refuses() {
    for seed in seeds(SEVERAL) {
        for load in [0.5, 1.2] {
            let enforced = refused(&mut browsing(sized(seed, 5, 3), load, 0.0), 300);
            let shadow = sized(seed, 5, 3).with("mode", "shadow");
            let answers = answers(&mut browsing(shadow, load, 0.0), 300);
            let forecast = part(answers.refused(), &answers);
            println!("load {load}: {enforced:.4} refused, {forecast:.4} forecast");
            assert!((forecast - enforced).abs() <= enforced / 5.0 + 0.001);
            assert_eq!(answers.waited_over(0), 0);
        }
    }
}

#[test]
fn proxies_whose_endpoint_dies_grow_their_buckets_back_and_save_again_when_it_returns() {
    let orphaned = |blueprint| {
        let mut fleet = browsing(blueprint, 0.3, 0.0);
        (0..5).for_each(|region| fleet.apply(Fault::KillEndpoint(region)));
        answers(&mut fleet, 30);
        (refused(&mut fleet, 600), fleet)
    };
    let [alone, today] = means(2 * SEVERAL, |seed| {
        let (today, _) = orphaned(without_savings(sized(seed, 5, 3)));
        let (alone, mut fleet) = orphaned(sized(seed, 5, 3));
        assert_eq!(fleet.held(), 0);

        (0..5).for_each(|region| fleet.apply(Fault::StartEndpoint(region)));
        answers(&mut fleet, 30);
        assert_eq!(refused(&mut fleet, 120), 0.0);
        [alone, today]
    });
    println!("with no endpoints: {alone:.4} refused, and {today:.4} had they never saved");
    assert!(alone > 0.0 && alone < today * 1.3);
}

#[test]
fn a_rollout_of_savings_is_no_worse_than_having_none() {
    for seed in seeds(SEVERAL) {
        let mixed = |saving: usize| {
            let mut fleet = browsing(without_savings(sized(seed, 5, 3)), 0.5, 0.0);
            (0..saving).for_each(|region| {
                fleet
                    .edit(&Edit::new(region, sized(seed, 5, 3).config))
                    .unwrap();
            });
            refused(&mut fleet, 600)
        };
        let refused = [0, 1, 3, 5].map(mixed);
        println!("refused as regions take up savings: {refused:.4?}");
        assert!(refused.is_sorted_by(|a, b| a > b));
    }
}

/// Each request that is first to wait for its budget asks for a tick, many times in each millisecond.
#[test]
fn a_rush_on_many_budgets_does_not_put_off_the_end_of_a_wait() {
    for seed in seeds(SEVERAL) {
        let mut blueprint = Blueprint::uniform(seed, 1, 2, 1);
        let budget = |n| json!({"domains": [format!("d{n}.example.com")], "rpm": 60, "burst": 4});
        blueprint.config["budgets"] = (0..1_000).map(budget).collect();
        blueprint.config["gossip"]["max_wait"] = json!("5ms");
        let mut fleet = Fleet::new(blueprint).unwrap();
        run(&mut fleet, 10);
        for budget in 0..1_000 {
            let load = Load::new(0, Class::BestEffort, 600.0);
            fleet.offer(Load { budget, ..load });
        }
        let answers = answers(&mut fleet, 2);
        assert!(answers.waited_over(0) > 100);
        assert_eq!(answers.waited_over(10), 0);
    }
}
