//! Budgets within budgets. Rates here are in requests a second.

use serde_json::{Value, json};
use tidegate_filter::BudgetClaim;
use tidegate_protocol::Class::{self, BestEffort, High};
use tidegate_protocol::wire::Count;
use tidegate_simulator::fleet::{Blueprint, Edit, Fault, Fleet, Load, Pages, Totals};

use crate::replay::Visits;
use crate::scene::*;

const ORIGIN: f64 = 120.0;

pub fn site(name: &str, rate: u32, within: &str) -> Value {
    json!({"name": name, "domains": name, "rate": format!("{rate}/s"), "within": within})
}

/// Those `budgets` and then their origin, in regions of those `weights`. With none, a proxy is alone.
pub fn nested(seed: u64, weights: &[u64], budgets: &[Value]) -> Blueprint {
    let budgets = [budgets, &[json!({"name": "origin", "rate": "120/s"})]].concat();
    if weights.is_empty() {
        let alone = Blueprint::new(
            seed,
            json!({"class": {"trusted": true}, "budgets": budgets}),
        );
        return Blueprint {
            workers: 2,
            ..alone
        };
    }
    let mut blueprint = Blueprint::uniform(seed, 1, 2, 1).weighted(weights);
    blueprint.config["budgets"] = budgets.into();
    blueprint
}

pub fn twins() -> [Value; 2] {
    ["a", "b"].map(|name| site(name, 100, "origin"))
}

/// Each load is a budget, a region, a class and a rate. They begin once the savings are full.
fn under(blueprint: Blueprint, loads: &[(usize, usize, Class, f64)]) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    run(&mut fleet, 20);
    let regions = fleet.config().regions.len().max(1);
    for &(budget, region, class, rate) in loads {
        fleet.offer(Load {
            budget,
            ..Load::new(region % regions, class, rate * 60.0)
        });
    }
    fleet
}

fn settled(mut fleet: Fleet) -> Totals {
    run(&mut fleet, 25);
    run(&mut fleet, 60)
}

fn count(totals: &Totals, budget: usize) -> Count {
    let mut sum = Count::default();
    let counts = totals.budgets[&budget]
        .iter()
        .flat_map(|it| it.into_array());
    counts.for_each(|count| sum += count);
    sum
}

#[track_caller]
fn assert_rates<const N: usize>(totals: &Totals, expected: [f64; N]) {
    let rate = |budget| count(totals, budget).admitted as f64 * 1e6 / totals.span.0 as f64;
    let rates: [f64; N] = std::array::from_fn(rate);
    println!("{rates:.1?} of {expected:?}");
    // 7%, or three standard deviations of what is offered in a minute. A lone proxy is 5% off when
    // three levels are flooded.
    let tolerance = |rate: f64| (3.0 / (rate * 60.0).sqrt()).max(0.07);
    (0..N).for_each(|it| assert_near(rates[it], expected[it], tolerance(expected[it])));
}

/// Alone, even, and with the stakes where the traffic is not.
const FLEETS: [&[u64]; 4] = [&[], &[1, 1], &[3, 1], &[1, 1, 1, 1, 1]];

#[test]
fn a_quiet_budget_is_served_beside_a_flooded_one_and_the_origin_is_used() {
    for weights in FLEETS {
        for (flood, region) in [(150.0, 0), (150.0, 1), (600.0, 0), (600.0, 1)] {
            let loads = [(0, 0, BestEffort, flood), (1, region, BestEffort, 45.0)];
            let quiet = mean(2 * SEVERAL, |seed| {
                let totals = settled(under(nested(seed, weights, &twins()), &loads));
                let used = totals.admitted_rpm() / 60.0 / ORIGIN;
                let quiet = served(count(&totals, 1));
                println!("{weights:?} {loads:?}: {used:.3} used, {quiet:.4} served");
                assert!((0.95..1.02).contains(&used));
                quiet
            });
            assert!(quiet >= 0.99);
        }
    }
}

#[test]
fn the_quiet_budget_loses_little_while_a_flood_begins() {
    for seed in seeds(SEVERAL) {
        for weights in FLEETS {
            for region in [0, 1] {
                let mut fleet = under(
                    nested(seed, weights, &twins()),
                    &[(1, region, BestEffort, 45.0)],
                );
                run(&mut fleet, 20);
                fleet.offer(Load::new(0, BestEffort, 36_000.0));
                let quiet = count(&run(&mut fleet, 25), 1);
                let seconds = (quiet.demand - quiet.admitted) as f64 / 45.0;
                println!("{weights:?}, region {region}: {seconds:.1} s of its traffic are lost");
                assert!(seconds < 3.0);
            }
        }
    }
}

#[test]
fn a_quiet_budgets_pages_beside_pulses_are_within_a_point_of_a_central_limiter() {
    let visits = Visits {
        request: BudgetClaim::new(1, BestEffort),
        rpm: 20.0 * 60.0,
    };
    let pulses = |second| Load::new(0, BestEffort, if second % 5 < 2 { 36_000.0 } else { 0.0 });
    let pairs = [100, 1_000].map(|rate| {
        let [fleet, central] = means(2 * SEVERAL, |seed| {
            let budgets = ["a", "b"].map(|name| site(name, rate, "origin"));
            let mut blueprint = nested(seed, &[1; 3], &budgets);
            (
                blueprint.proxies,
                blueprint.config["gossip"]["expected_proxies"],
            ) = (3, 3.into());
            visits.served_beside(&blueprint, pulses)
        });
        println!("budgets of {rate}/s: {fleet:.4} served, and {central:.4} centrally");
        (fleet, central)
    });
    assert!(
        pairs
            .iter()
            .all(|(fleet, central)| fleet + 0.01 >= *central)
    );
}

#[test]
fn flooded_budgets_share_by_their_rates_and_divide_what_another_leaves() {
    for seed in seeds(SEVERAL) {
        let budgets = [("a", 200), ("b", 100), ("c", 100), ("idle", 1_000)];
        let budgets = budgets.map(|(name, rate)| site(name, rate, "origin"));
        for weights in FLEETS {
            let floods = [(0, 1, BestEffort, 300.0), (1, 0, BestEffort, 900.0)];
            let fleet = |loads: &[_]| under(nested(seed, weights, &budgets), loads);
            assert_rates(&settled(fleet(&floods)), [80.0, 40.0]);
            let loads = [floods[0], floods[1], (2, 0, BestEffort, 15.0)];
            assert_rates(&settled(fleet(&loads)), [70.0, 35.0, 15.0]);
        }
    }
}

#[test]
fn a_budget_gets_no_more_than_its_own_rate_of_what_is_left() {
    for seed in seeds(SEVERAL) {
        for weights in FLEETS {
            let loads = [(0, 0, BestEffort, 600.0), (1, 1, BestEffort, 10.0)];
            assert_rates(
                &settled(under(nested(seed, weights, &twins()), &loads)),
                [100.0, 10.0],
            );
        }
    }
}

#[test]
fn high_traffic_keeps_the_origins_reservation_whichever_budget_it_is_in() {
    for weights in FLEETS {
        let loads = [(0, 0, BestEffort, 600.0), (1, 1, High, 80.0)];
        let high = mean(2 * SEVERAL, |seed| {
            let totals = settled(under(nested(seed, weights, &twins()), &loads));
            assert_near(totals.admitted_rpm() / 60.0, ORIGIN, 0.05);
            served(count(&totals, 1))
        });
        println!("{weights:?}: {high:.4} of the high class served");
        assert!(high > 0.99);
    }
}

#[test]
fn a_budgets_own_requests_share_it_with_those_within_it_at_every_level() {
    let budgets = [
        site("shop", 100, "origin"),
        site("export", 50, "shop"),
        site("api", 100, "origin"),
    ];
    for weights in FLEETS {
        let light = mean(SEVERAL, |seed| {
            let fleet = |loads: &[_]| under(nested(seed, weights, &budgets), loads);
            let floods = [0, 1, 2].map(|budget| (budget, budget, BestEffort, 300.0));
            assert_rates(&settled(fleet(&floods)), [40.0, 20.0, 60.0]);
            let totals = settled(fleet(&[floods[0], (1, 1, BestEffort, 10.0), floods[2]]));
            assert_rates(&totals, [50.0, 10.0, 60.0]);
            served(count(&totals, 1))
        });
        assert!(light > 0.98, "{weights:?}: {light}");
    }
}

#[test]
fn each_proxy_shares_its_part_while_the_endpoint_is_down() {
    for seed in seeds(SEVERAL) {
        let loads = [(0, 0, BestEffort, 600.0), (1, 0, BestEffort, 45.0)];
        let mut fleet = under(nested(seed, &[1], &twins()), &loads);
        run(&mut fleet, 20);
        fleet.apply(Fault::KillEndpoint(0));
        assert_rates(&settled(fleet), [75.0, 45.0]);
    }
}

#[test]
fn a_cut_is_lifted_when_the_other_flood_ends() {
    for seed in seeds(SEVERAL) {
        let floods = [(0, 0, BestEffort, 600.0), (1, 1, BestEffort, 600.0)];
        let mut fleet = under(nested(seed, &[1, 1], &twins()), &floods);
        run(&mut fleet, 30);
        fleet.offer(Load {
            budget: 1,
            ..Load::new(1, BestEffort, 0.0)
        });
        run(&mut fleet, 7);
        let limit = fleet.limit(0, 0) + fleet.limit(1, 0);
        assert_near(limit.micro_rpm() as f64 / 6e7, 100.0, 0.01);
        // Meanwhile it spends what it had saved.
        run(&mut fleet, 30);
        assert_rates(&run(&mut fleet, 10), [100.0]);
    }
}

#[test]
fn page_loads_below_every_budget_are_not_refused() {
    for seed in seeds(SEVERAL) {
        let budgets = [
            site("shop", 100, "origin"),
            site("export", 50, "shop"),
            site("api", 100, "origin"),
        ];
        let mut blueprint = nested(seed, &[1; 5], &budgets);
        (
            blueprint.proxies,
            blueprint.config["gossip"]["expected_proxies"],
        ) = (4, 4.into());
        let mut fleet = under(blueprint, &[]);
        for (region, part) in visitors(&fleet) {
            for (budget, rate) in [(0, 25.0), (1, 10.0), (2, 25.0)] {
                let mut pages = Pages::new(region, BestEffort, rate * 60.0 * part);
                pages.budget = budget;
                fleet.offer_pages(pages);
            }
        }
        let answers = answers(&mut fleet, 300);
        println!(
            "{} refused of {}; p99 wait {:?}",
            answers.refused(),
            answers.requests(),
            answers.wait_percentile(99.0)
        );
        assert!(answers.requests() > 10_000 && answers.waited_over(0) > 0);
        assert_eq!((answers.refused(), fleet.held() < 100), (0, true));
    }
}

#[test]
fn an_origin_in_shadow_holds_nobody_back() {
    for seed in seeds(SEVERAL) {
        let mut blueprint = nested(seed, &[1, 1], &twins());
        let loads = [(0, 0, BestEffort, 600.0), (1, 1, BestEffort, 600.0)];
        let mut fleet = under(blueprint.clone(), &loads);
        run(&mut fleet, 30);
        blueprint.config["budgets"][2]["mode"] = "shadow".into();
        (0..2).for_each(|region| {
            fleet
                .edit(&Edit::new(region, blueprint.config.clone()))
                .unwrap();
        });
        run(&mut fleet, 10);
        for budget in [0, 1] {
            let limit = fleet.limit(0, budget) + fleet.limit(1, budget);
            assert_near(limit.micro_rpm() as f64 / 6e7, 100.0, 0.01);
        }
    }
}

#[test]
fn a_blocked_origin_refuses_all_that_is_within_it_and_status_says_so() {
    for seed in seeds(SEVERAL) {
        let loads = [(0, 0, High, 50.0), (1, 1, BestEffort, 50.0)];
        let mut blueprint = nested(seed, &[1, 1], &twins());
        blueprint.config["budgets"][2]["rate"] = 0.into();
        let mut fleet = under(blueprint, &loads);
        let all = run(&mut fleet, 30).all();
        assert!(all.demand > 2_000 && all.admitted == 0, "{all:?}");
        assert_healthy(&fleet);
        let status = &fleet.statuses(0)[0];
        let origin = status
            .budgets
            .iter()
            .find(|it| it.name == "origin")
            .unwrap();
        let minute = origin.last_minute().total();
        assert!(origin.is_blocked());
        assert!(minute.refused > 2_000 && minute.passed() == 0, "{minute:?}");
    }
}
