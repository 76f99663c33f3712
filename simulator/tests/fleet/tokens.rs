//! Budgets and quotas that are charged by the response.

use std::rc::Rc;

use rand::{Rng, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};
use tidegate_protocol::Span;
use tidegate_simulator::fleet::{Blueprint, Crowd, CrowdId, Edit, Fault, Fleet, Response};

use crate::scene::*;

pub const HOST: &str = "llm.example.com";

/// The mean tokens of one of [`answers_of_a_model`].
const MEAN: f64 = 1_000.0;

/// Prompts of 100 to 1,300 tokens, whose size tells them to within a quarter, and replies of up to
/// 600, at 100 a second.
fn answers_of_a_model() -> Rc<[Response]> {
    let mut rng = Pcg64Mcg::seed_from_u64(0);
    let answer = |_| {
        let (prompt, reply) = (rng.random_range(100..=1_300), rng.random_range(1..600));
        Response {
            request_bytes: Some(u64::from(prompt) * rng.random_range(300..500) / 100),
            ..Response::of_model(prompt, reply, Span::from_millis(10) * reply.into())
        }
    };
    (0..1_000).map(answer).collect()
}

pub fn blueprint(seed: u64, (regions, proxies): (usize, usize), budgets: Value) -> Blueprint {
    let mut blueprint = Blueprint::uniform(seed, regions, proxies, 1);
    blueprint.config["budgets"] = budgets;
    if (regions, proxies) == (1, 1) {
        central(blueprint)
    } else {
        blueprint
    }
}

pub fn of_tokens(rate: u64) -> Value {
    json!([{"name": "tokens", "domains": HOST, "rate": format!("{rate}/min"), "unit": "tokens"}])
}

/// A fleet whose savings have filled.
pub fn rested(blueprint: Blueprint) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    run(&mut fleet, 20);
    fleet
}

/// One client, who asks a `host` for so many `tokens` a minute in every region.
fn asking(fleet: &Fleet, host: &str, client: u32, tokens: f64) -> Crowd {
    let regions = 0..fleet.config().regions.len().max(1);
    Crowd {
        responses: answers_of_a_model(),
        ..Crowd::new(host, client..client + 1, regions, tokens / MEAN)
    }
}

pub fn ask(fleet: &mut Fleet, host: &str, client: u32, tokens: f64) -> CrowdId {
    fleet.add_crowd(asking(fleet, host, client, tokens))
}

fn ask_as_high(fleet: &mut Fleet, tokens: f64) -> CrowdId {
    let mut crowd = asking(fleet, HOST, 9, tokens);
    crowd
        .headers
        .push(("x-traffic-class".into(), "high".into()));
    fleet.add_crowd(crowd)
}

/// After half a minute, over four more: the tokens that a `budget` admits in each, and the part of a
/// `crowd` that is served.
fn settled(fleet: &mut Fleet, budget: usize, crowd: CrowdId) -> [f64; 2] {
    run(fleet, 30);
    drop((fleet.take_tokens(), fleet.take_crowd_answers(crowd)));
    run(fleet, 240);
    let admitted = fleet.take_tokens()[&budget].admitted;
    [
        admitted as f64 / 4.0,
        answered(&fleet.take_crowd_answers(crowd)),
    ]
}

/// Whether one request, which the origin would give that `response`, is admitted.
fn is_admitted(fleet: &mut Fleet, turn: u64, response: Response) -> bool {
    let request = fleet.read(&&[(":authority", HOST)][..]);
    let regions = fleet.config().regions.len().max(1) as u64;
    let (region, client) = ((turn % regions) as usize, Some(turn / regions));
    drop((fleet.take_answers(), fleet.take_quota_answers()));
    fleet
        .send_for(region, client, request, Some(response))
        .unwrap();
    loop {
        fleet.run(Span::from_millis(5)).unwrap();
        if fleet.held() == 0 {
            let by_quotas = fleet
                .take_quota_answers()
                .into_values()
                .map(|it| it.refused());
            return by_quotas.sum::<u64>() + answers(fleet, 0).refused() == 0;
        }
    }
}

#[test]
fn a_flood_uses_a_budget_of_tokens_and_the_high_class_is_served() {
    for shape in [(1, 1), (2, 2), (5, 4)] {
        for rate in [120_000, 600_000, 2_000_000] {
            let [used, high] = means(SEVERAL, |seed| {
                let mut fleet = rested(blueprint(seed, shape, of_tokens(rate)));
                ask(&mut fleet, HOST, 1, 3.75 * rate as f64);
                let high = ask_as_high(&mut fleet, 0.25 * rate as f64);
                settled(&mut fleet, 0, high)
            });
            let used = used / rate as f64;
            println!("{shape:?}, {rate} tokens a minute: {used:.3} used, {high:.3} of high served");
            assert_near(used, 1.0, 0.03);
            assert!(high >= 0.99);
        }
    }
}

#[test]
fn whichever_of_requests_and_tokens_is_short_holds() {
    for (rpm, is_lower) in [(300, true), (1_200, true), (300, false), (1_200, false)] {
        let mut requests = json!({"name": "requests", "rpm": rpm});
        let mut tokens = json!({"name": "tokens", "rate": "600000/min", "unit": "tokens"});
        let [lower, upper] = if is_lower {
            [&mut requests, &mut tokens]
        } else {
            [&mut tokens, &mut requests]
        };
        (lower["domains"], lower["within"]) = (HOST.into(), upper["name"].clone());
        for shape in [(1, 1), (3, 3)] {
            let [used, high] = means(SEVERAL, |seed| {
                let mut fleet = rested(blueprint(seed, shape, json!([requests, tokens])));
                ask(&mut fleet, HOST, 1, 2_400_000.0);
                let high = ask_as_high(&mut fleet, 75_000.0);
                settled(&mut fleet, 1, high)
            });
            let used = used / (f64::from(rpm) * MEAN).min(600_000.0);
            println!(
                "{shape:?}, {rpm} rpm, lower {is_lower}: {used:.3} used, {high:.3} of high served"
            );
            assert_near(used, 1.0, 0.04);
            assert!(high >= 0.99);
        }
    }
}

#[test]
fn a_quiet_budget_is_served_beside_one_that_floods_their_tokens() {
    for (shape, rate) in [((1, 1), 2e6), ((3, 3), 2e6), ((3, 3), 3e5)] {
        let budgets = json!([
            {"name": "tokens", "rate": format!("{rate}/min"), "unit": "tokens"},
            {"domains": "flooded", "rpm": 20_000, "within": "tokens"},
            {"domains": "quiet", "rpm": 20_000, "within": "tokens"},
        ]);
        let [used, quiet] = means(SEVERAL, |seed| {
            let mut fleet = rested(blueprint(seed, shape, budgets.clone()));
            ask(&mut fleet, "flooded", 1, 4.0 * rate);
            let quiet = ask(&mut fleet, "quiet", 2, 0.25 * rate);
            settled(&mut fleet, 0, quiet)
        });
        println!(
            "{shape:?}, {rate}: {:.3} used, {quiet:.3} of the quiet one served",
            used / rate
        );
        assert_near(used, rate, 0.05);
        assert!(quiet >= 0.99);
    }
}

#[test]
fn a_client_that_is_heavy_in_tokens_is_refused_before_one_that_sends_more_requests() {
    let nested = json!([
        {"name": "tokens", "rate": "2000000/min", "unit": "tokens"},
        {"domains": HOST, "rpm": 20_000, "within": "tokens"},
    ]);
    for (shape, budgets) in [
        ((1, 1), of_tokens(2_000_000)),
        ((2, 2), of_tokens(2_000_000)),
        ((2, 2), nested),
    ] {
        let [used, light] = means(SEVERAL, |seed| {
            let mut blueprint = blueprint(seed, shape, budgets.clone());
            blueprint.config["client"] = json!({"address": true});
            let mut fleet = rested(blueprint);
            let sized = |fleet: &Fleet, client, rpm, prompt| Crowd {
                rpm,
                responses: [Response::of_model(prompt, 100, Span::SECOND)].into(),
                ..asking(fleet, HOST, client, 0.0)
            };
            fleet.add_crowd(sized(&fleet, 1, 1_000.0, 7_900));
            let light = fleet.add_crowd(sized(&fleet, 2, 1_500.0, 100));
            settled(&mut fleet, 0, light)
        });
        println!(
            "{shape:?}: {:.3} used, {light:.3} of the light client served",
            used / 2e6
        );
        assert_near(used, 2e6, 0.03);
        assert!(light >= 0.98);
    }
}

#[test]
fn an_origin_that_answers_with_errors_is_charged_nothing() {
    for shape in [(1, 1), (3, 3)] {
        let [used, _] = means(SEVERAL, |seed| {
            let mut fleet = rested(blueprint(seed, shape, of_tokens(600_000)));
            let mut crowd = asking(&fleet, HOST, 1, 4_800_000.0);
            let fail = |it: &Response| [*it, Response { status: 503, ..*it }];
            crowd.responses = crowd.responses.iter().flat_map(fail).collect();
            let crowd = fleet.add_crowd(crowd);
            settled(&mut fleet, 0, crowd)
        });
        println!("{shape:?}: {:.3} used by the half that succeed", used / 6e5);
        assert_near(used, 6e5, 0.03);
    }
}

#[test]
fn a_request_over_the_burst_is_admitted_by_a_full_bucket_and_paid_off_in_full() {
    let giant = Response::of_model(299_000, 1_000, Span::SECOND);
    for shape in [(1, 1), (3, 3)] {
        for seed in seeds(SEVERAL) {
            let mut fleet = rested(blueprint(seed, shape, of_tokens(600_000)));
            assert!(is_admitted(&mut fleet, 0, giant));
            run(&mut fleet, 2);
            assert!(!is_admitted(&mut fleet, 0, giant));
            ask(&mut fleet, HOST, 1, 2_400_000.0);
            run(&mut fleet, 118);
            let admitted = fleet.take_tokens()[&0].admitted as f64;
            println!(
                "{shape:?}: {:.3} of two minutes and a burst",
                admitted / 1.3e6
            );
            assert!((0.93..=1.0).contains(&(admitted / 1.3e6)));
        }
    }
}

#[test]
fn streams_are_settled_through_an_edit_and_the_death_of_an_endpoint() {
    for seed in seeds(SEVERAL) {
        let blueprint = blueprint(seed, (2, 2), of_tokens(600_000));
        let mut edited = blueprint.config.clone();
        edited["budgets"][0]["exempt"] = "/healthz".into();
        let mut fleet = rested(blueprint);
        // Each reserves 1,000 tokens, and uses a minute and a half of its proxy's share.
        for turn in 0..4 {
            assert!(is_admitted(
                &mut fleet,
                turn,
                Response::of_model(0, 225_000, Span::from_secs(20))
            ));
        }
        (0..2).for_each(|region| fleet.edit(&Edit::new(region, edited.clone())).unwrap());
        fleet.apply(Fault::KillEndpoint(0));
        run(&mut fleet, 30);
        fleet.apply(Fault::StartEndpoint(0));
        ask(&mut fleet, HOST, 1, 2_400_000.0);
        run(&mut fleet, 170);
        let admitted = fleet.take_tokens()[&0].admitted as f64;
        println!("{:.3} of three minutes and a burst", admitted / 1.9e6);
        assert!((0.93..=1.0).contains(&(admitted / 1.9e6)));
    }
}

fn with_quota(seed: u64, shape: (usize, usize), quota: &Value) -> Fleet {
    let mut blueprint = blueprint(seed, shape, of_tokens(100_000_000));
    blueprint.config["client"] = json!({"address": true});
    blueprint.config["quotas"] = json!([quota]);
    rested(blueprint)
}

#[test]
fn a_client_gets_its_quota_of_tokens_over_the_whole_fleet() {
    for (rate, due) in [
        ("20000/min", 100_000.0),
        ("300000/min", 1_500_000.0),
        ("500000/day", 501_400.0),
    ] {
        for shape in [(1, 1), (3, 2)] {
            let part = mean(SEVERAL, |seed| {
                let quota = json!({"domains": HOST, "rate": rate, "unit": "tokens"});
                let mut fleet = with_quota(seed, shape, &quota);
                ask(&mut fleet, HOST, 1, due);
                run(&mut fleet, 240);
                fleet.take_tokens()[&0].admitted as f64 / due
            });
            println!("{shape:?}, {rate}: {part:.3} of its due");
            assert_near(part, 1.0, 0.05);
        }
    }
}

#[test]
fn only_failed_logins_count_wherever_they_go() {
    let quota = json!({"domains": HOST, "rate": "5/h", "count": {"statuses": [401, 403]}});
    let login = |status| Response {
        duration: Span::from_millis(40),
        ..Response::with_status(status)
    };
    for (shape, seed) in seeded([(1, 1), (3, 2), (5, 4), (1, 10)].repeat(5)) {
        let mut fleet = with_quota(seed, shape, &quota);
        for turn in 0..100 {
            assert!(
                is_admitted(&mut fleet, turn, login(200)),
                "login {turn} of {shape:?}"
            );
            fleet.run(Span::from_millis(40)).unwrap();
        }
        run(&mut fleet, 5);
        let wrong = (0..100).filter(|_| is_admitted(&mut fleet, 0, login(401)));
        assert_eq!(wrong.count(), 5, "{shape:?}");
        run(&mut fleet, 5);
        assert!((0..20).all(|turn| !is_admitted(&mut fleet, turn, login(200))));
    }
}
