//! Promises 2 and 3 in a flood: one class's page loads, beside a flood of the other.

use tidegate_filter::BudgetClaim;
use tidegate_protocol::{Class, PerClass, Span};
use tidegate_simulator::fleet::{Answers, Blueprint, Crowd, Fleet, Load, Spread};

use crate::replay::Visits;
use crate::scene::*;

/// Regions, proxies in each, and the budget.
type Size = (usize, usize, u64);

const SIZES: [Size; 4] = [
    (22, 5, 10_000),
    (5, 3, 6_000),
    (3, 3, 10_000),
    (3, 10, 10_000),
];
/// A flood lasts so many seconds, and has spent the burst after the first few.
const SECONDS: u64 = 120;
const SPENDING: u64 = 20;

/// Each is three times the budget while it is on.
#[derive(Clone, Copy, Debug)]
enum Flood {
    /// In the region with the most visitors.
    Steady,
    /// At every proxy.
    Everywhere,
    /// So many seconds on, and so many off.
    Pulses(u64, u64),
    /// To another region every three seconds.
    Moving,
}

struct Outcome {
    /// From the flood's first second.
    pages: Answers,
    /// The rest is from when the burst is spent.
    flood: Answers,
    used: f64,
}

impl Flood {
    /// Its part in one of so many `regions`, in that `second`.
    fn part(self, region: usize, regions: usize, second: u64) -> f64 {
        let is_there = match self {
            Self::Steady => region == 0,
            Self::Everywhere => return 1.0 / regions as f64,
            Self::Pulses(on, off) => region == 0 && second % (on + off) < on,
            Self::Moving => region == (second / 3 * 7) as usize % regions,
        };
        is_there.into()
    }
}

fn sized(seed: u64, (regions, proxies, rpm): Size) -> Blueprint {
    Blueprint::uniform(seed, regions, proxies, rpm)
}

/// Page loads of a `class` at `load` times the budget, beside a `flood` of the other.
fn trial(blueprint: Blueprint, (class, load): (Class, f64), flood: Flood) -> Outcome {
    let mut fleet = Fleet::new(blueprint).unwrap();
    let rpm = fleet.config().budgets[0].rate.micro_rpm() as f64 / 1e6;
    let regions = fleet.config().regions.len().max(1);
    browse(&mut fleet, class, rpm * load);
    answers(&mut fleet, 40);
    let (mut sums, mut admitted) = (PerClass::<Answers>::default(), 0.0);
    for second in 0..SECONDS {
        for region in 0..regions {
            let part = flood.part(region, regions, second);
            fleet.offer(Load::new(region, class.other(), 3.0 * rpm * part));
        }
        let used = run(&mut fleet, 1).admitted_rpm() / rpm;
        let answers = fleet.take_answers().remove(&0).unwrap_or_default();
        sums[class] += &answers[class];
        if second >= SPENDING {
            sums[class.other()] += &answers[class.other()];
            admitted += used;
        }
    }
    Outcome {
        pages: sums[class].clone(),
        flood: sums[class.other()].clone(),
        used: admitted / (SECONDS - SPENDING) as f64,
    }
}

/// The same over so many seeds, with the requests of all of them together.
fn pooled(
    count: u64,
    blueprint: impl Fn(u64) -> Blueprint,
    pages: (Class, f64),
    flood: Flood,
) -> Outcome {
    let (mut all, mut floods) = (Answers::default(), Answers::default());
    let used = mean(count, |seed| {
        let outcome = trial(blueprint(seed), pages, flood);
        all += &outcome.pages;
        floods += &outcome.flood;
        outcome.used
    });
    let Blueprint {
        config, proxies, ..
    } = blueprint(0);
    println!(
        "{} x {proxies}, {pages:?} beside {flood:?}: {:.2}% served, p99 wait {} ms; {:.1}% used; {:.2}% of the flood held, p99 {} ms",
        config["weights"]
            .as_object()
            .map_or(1, |weights| weights.len()),
        answered(&all) * 100.0,
        all.wait_percentile(99.0).millis(),
        used * 100.0,
        held(&floods) * 100.0,
        floods.wait_percentile(99.0).millis(),
    );
    Outcome {
        pages: all,
        flood: floods,
        used,
    }
}

fn held(answers: &Answers) -> f64 {
    answers.waited_over(0) as f64 / answers.requests() as f64
}

/// High pages at half the budget, on each size of fleet.
fn high_pages_beside(flood: Flood, seeds: u64) -> [Outcome; 4] {
    let outcomes =
        SIZES.map(|size| pooled(seeds, |seed| sized(seed, size), (Class::High, 0.5), flood));
    for Outcome { pages, .. } in &outcomes {
        assert!(answered(pages) >= 0.995);
        assert!(pages.wait_percentile(99.0) < Span::from_millis(400));
    }
    outcomes
}

#[track_caller]
fn assert_used_and_refused_at_once(outcomes: [Outcome; 4]) {
    for Outcome { flood, used, .. } in outcomes {
        assert!(used >= 0.97);
        assert!(held(&flood) < 0.1 && flood.wait_percentile(99.0) < Span::from_millis(20));
    }
}

#[test]
fn high_pages_are_served_beside_a_steady_flood_which_gets_the_rest() {
    assert_used_and_refused_at_once(high_pages_beside(Flood::Steady, 24));
}

#[test]
fn so_they_are_when_the_flood_is_at_every_proxy() {
    assert_used_and_refused_at_once(high_pages_beside(Flood::Everywhere, SEVERAL));
}

#[test]
fn high_pages_are_served_beside_short_pulses() {
    high_pages_beside(Flood::Pulses(2, 3), 8);
}

#[test]
fn high_pages_are_served_beside_long_pulses() {
    high_pages_beside(Flood::Pulses(9, 3), 8);
}

#[test]
fn high_pages_are_served_beside_a_flood_that_moves() {
    high_pages_beside(Flood::Moving, 8);
}

#[test]
fn best_effort_pages_beside_a_high_flood_are_served_about_as_by_a_central_limiter() {
    let pairs = SIZES.map(|size @ (.., rpm)| {
        let visits = Visits {
            request: BudgetClaim::new(0, Class::BestEffort),
            rpm: 0.15 * rpm as f64,
        };
        let flood = |_| Load::new(0, Class::High, 3.0 * rpm as f64);
        let pair = means(2 * SEVERAL, |seed| {
            visits.served_beside(&sized(seed, size), flood)
        });
        println!("{size:?}: served by the fleet and centrally: {pair:.4?}");
        pair
    });
    // The paper's fleet has room in each region's savings for only half of such a page.
    for ([fleet, central], gap) in pairs.into_iter().zip([0.02, 0.01, 0.01, 0.01]) {
        assert!(fleet + gap >= central);
    }
}

/// Three regions of three proxies at 30% load, with a flood of `class` in so many for half a minute.
fn flooded_in(regions: usize, blueprint: Blueprint, class: Class) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    (0..3).for_each(|region| fleet.offer(Load::new(region, class.other(), PAPER_RPM / 10.0)));
    run(&mut fleet, 30);
    let rpm = 5.0 * PAPER_RPM / regions as f64;
    (0..regions).for_each(|region| fleet.offer(Load::new(region, class, rpm)));
    answers(&mut fleet, 30);
    fleet
}

fn nine_proxies(seed: u64) -> Blueprint {
    sized(seed, (3, 3, PAPER_RPM as u64))
}

#[test]
fn status_says_that_a_budget_is_flooded_while_it_is() {
    for (class, seed) in seeded(Class::ALL) {
        let mut fleet = flooded_in(1, nine_proxies(seed), class);
        let is_flooded = |fleet: &Fleet| [0, 1, 2].map(|region| fleet.savings(region)[0].flooded);
        for _ in 0..30 {
            run(&mut fleet, 1);
            assert_eq!(is_flooded(&fleet), [true; 3]);
        }
        fleet.offer(Load::new(0, class, 0.0));
        run(&mut fleet, 5);
        assert_eq!(is_flooded(&fleet), [false; 3]);
    }
}

#[test]
fn a_long_flood_adds_little_gossip_however_many_workers_it_reaches() {
    for ((regions, workers), seed) in seeded([(1, 1), (3, 1), (3, 8)]) {
        let bytes = |blueprint| {
            let mut fleet = flooded_in(
                regions,
                Blueprint {
                    workers,
                    ..blueprint
                },
                Class::BestEffort,
            );
            run(&mut fleet, 60).bytes.iter().flatten().sum::<u64>() as f64
        };
        let [with, without] = [nine_proxies(seed), without_savings(nine_proxies(seed))].map(bytes);
        println!(
            "a flood in {regions}, {workers} workers: {:.0} B/s of gossip, {:.2} times that with no savings",
            with / 60.0,
            with / without
        );
        assert!(with < 2.0 * without);
    }
}

#[test]
fn page_loads_pass_again_soon_after_a_flood() {
    for seed in seeds(SEVERAL) {
        let mut fleet = flooded_in(1, nine_proxies(seed), Class::BestEffort);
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
        // It has stood still before.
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
