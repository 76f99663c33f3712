//! Costly requests among cheap ones.

use serde_json::json;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Blueprint, Fleet, Load};

use crate::scene::*;

/// The parts served of the cheap and of the costly, and of the budget used, when one request in
/// sixteen has that `cost` and the demand is 2.5 times the budget.
fn shares(blueprint: Blueprint, rpm: f64, cost: u32) -> [f64; 3] {
    let mut fleet = Fleet::new(blueprint).unwrap();
    let regions = fleet.config().regions.len().max(1);
    fleet.set_costs(0, &[&[1; 15][..], &[cost]].concat());
    let requests = 2.5 * rpm * 16.0 / f64::from(15 + cost);
    (0..regions)
        .for_each(|r| fleet.offer(Load::new(r, Class::BestEffort, requests / regions as f64)));
    run(&mut fleet, 60);
    fleet.take_answers();
    let tokens = fleet.run(Span::from_secs(1_200)).unwrap().all();
    let answers = &fleet.take_answers()[&0].best_effort;
    let costly = |tokens: u64, requests: u64| (tokens - requests) as f64 / f64::from(cost - 1);
    let (offered, admitted) = (answers.requests(), answers.requests() - answers.refused());
    let (costly_offered, costly_admitted) = (
        costly(tokens.demand, offered),
        costly(tokens.admitted, admitted),
    );
    [
        (admitted as f64 - costly_admitted) / (offered as f64 - costly_offered),
        costly_admitted / costly_offered,
        tokens.admitted as f64 / 20.0 / rpm,
    ]
}

#[test]
fn a_costly_request_has_about_the_chance_of_a_cheap_one_and_the_budget_is_used() {
    let alone = Blueprint::new(
        1,
        json!({"class": {"trusted": true}, "budgets": [{"domains": "a", "rpm": 600}]}),
    );
    for (blueprint, rpm, cost) in [
        (alone.clone(), 600.0, 10),
        (alone, 600.0, 30),
        (Blueprint::uniform(1, 2, 2, 600), 600.0, 10),
        (Blueprint::uniform(1, 2, 2, 12_000), 12_000.0, 10),
    ] {
        // Few costly requests come in a run, so their chance varies by a tenth between seeds.
        let [cheap, costly, used] = means(4, |seed| {
            let figures = shares(
                Blueprint {
                    seed,
                    ..blueprint.clone()
                },
                rpm,
                cost,
            );
            assert_near(figures[2], 1.0, 0.03);
            figures
        });
        println!("{rpm} rpm, cost {cost}: {cheap:.3} and {costly:.3} served, {used:.3} used");
        assert_near(costly, cheap, 0.3);
    }
}
