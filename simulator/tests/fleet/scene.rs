//! The set-ups and readings that the stories share.

use tidegate_protocol::status::{Problem, ProblemKind};
use tidegate_protocol::wire::Count;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Answers, Blueprint, Fleet, Load, Pages, Totals};

/// The paper's budget, and its 22 regions' parts of the traffic.
pub const PAPER_RPM: f64 = 10_000.0;
pub const PAPER_WEIGHTS: [f64; 22] = {
    let busiest = [0.18, 0.13, 0.10, 0.07, 0.06, 0.05, 0.04, 0.04];
    let mut weights = [0.33 / 14.0; 22];
    weights.split_at_mut(8).0.copy_from_slice(&busiest);
    weights
};

/// The budget of [`three_regions`], and each one's stake.
pub const RPM: f64 = 18_000.0;
pub const STAKE: f64 = 6_000.0;

/// How many seeds a story is told on, unless it has cases enough to give each its own.
pub const SEVERAL: u64 = 3;

/// So many seeds, from `TIDEGATE_FIRST_SEED` or 0. Each is printed, so that a failure names its own.
pub fn seeds(count: u64) -> impl Iterator<Item = u64> {
    let first = std::env::var("TIDEGATE_FIRST_SEED").map_or(0, |text| {
        text.parse().expect("TIDEGATE_FIRST_SEED is a whole number")
    });
    (first..first + count).inspect(|seed| println!("seed {seed}"))
}

/// Each of `cases` with a seed of its own.
pub fn seeded<T>(cases: impl IntoIterator<Item = T>) -> impl Iterator<Item = (T, u64)> {
    cases.into_iter().zip(seeds(u32::MAX.into()))
}

/// The mean of a figure over so many seeds.
pub fn mean(count: u64, mut figure: impl FnMut(u64) -> f64) -> f64 {
    means(count, |seed| [figure(seed)])[0]
}

/// The same, of each of several figures.
pub fn means<const N: usize>(count: u64, figures: impl FnMut(u64) -> [f64; N]) -> [f64; N] {
    let runs = Vec::from_iter(seeds(count).map(figures));
    std::array::from_fn(|it| runs.iter().map(|run| run[it]).sum::<f64>() / count as f64)
}

/// Equal stakes under uneven traffic, three quarters of it high, at `load` times the budget.
pub fn paper(seed: u64, proxies: usize, load: f64) -> Fleet {
    let mut fleet = Fleet::new(Blueprint::uniform(seed, 22, proxies, PAPER_RPM as u64)).unwrap();
    for (region, weight) in PAPER_WEIGHTS.into_iter().enumerate() {
        let rpm = PAPER_RPM * load * weight;
        fleet.offer(Load::new(region, Class::High, rpm * 0.75));
        fleet.offer(Load::new(region, Class::BestEffort, rpm * 0.25));
    }
    fleet
}

/// A burst of two seconds, so that buckets hide little.
pub fn three_regions(seed: u64, proxies: usize) -> Blueprint {
    Blueprint::uniform(seed, 3, proxies, RPM as u64).with("burst", 600)
}

/// Region 0 is flooded and has settled on borrowing most of what the other two own.
pub fn flooded(blueprint: Blueprint) -> Fleet {
    let mut fleet = Fleet::new(blueprint).unwrap();
    fleet.offer(Load::new(0, Class::BestEffort, RPM * 3.0));
    (0..3).for_each(|region| fleet.offer(Load::new(region, Class::High, 1_200.0)));
    run(&mut fleet, 15);
    assert!(limit(&mut fleet, 0) > STAKE * 2.2);
    fleet
}

pub fn run(fleet: &mut Fleet, seconds: u64) -> Totals {
    fleet.run(Span::from_secs(seconds)).unwrap()
}

/// What became of the requests that had their verdicts since the last call, and in `seconds` more.
pub fn answers(fleet: &mut Fleet, seconds: u64) -> Answers {
    run(fleet, seconds);
    let mut all = Answers::default();
    for by_class in fleet.take_answers().values() {
        Class::ALL.iter().for_each(|&class| all += &by_class[class]);
    }
    all
}

/// Each region and its part of the visitors: the k-th gets 1/k as many as the first.
pub fn visitors(fleet: &Fleet) -> Vec<(usize, f64)> {
    let weights = (1..=fleet.config().regions.len().max(1)).map(|k| 1.0 / k as f64);
    let total: f64 = weights.clone().sum();
    weights.map(|weight| weight / total).enumerate().collect()
}

/// Has visitors load pages of a `class` at `rpm` in all, in each region by its part of them.
pub fn browse(fleet: &mut Fleet, class: Class, rpm: f64) {
    for (region, part) in visitors(fleet) {
        fleet.offer_pages(Pages::new(region, class, rpm * part));
    }
}

/// The same config on one proxy that holds the whole budget, which is the measure of the promises.
pub fn central(mut blueprint: Blueprint) -> Blueprint {
    let config = blueprint.config.as_object_mut().unwrap();
    config.retain(|field, _| field != "gossip" && field != "weights");
    Blueprint::new(blueprint.seed, blueprint.config)
}

/// The part of some requests that was not refused.
pub fn answered(answers: &Answers) -> f64 {
    1.0 - answers.refused() as f64 / answers.requests() as f64
}

/// Its proxies keep their whole parts of the burst, and hold nothing.
pub fn without_savings(mut blueprint: Blueprint) -> Blueprint {
    blueprint.config["gossip"]["max_wait"] = 0.into();
    blueprint
}

/// A region's limit in the middle of the next epoch, in rpm. It takes one epoch.
pub fn limit(fleet: &mut Fleet, region: usize) -> f64 {
    limits(fleet)[region]
}

/// Every region's, likewise.
pub fn limits(fleet: &mut Fleet) -> Vec<f64> {
    fleet.run(Span::SECOND / 2).unwrap();
    let regions = 0..fleet.config().regions.len();
    let rpm = |region| fleet.limit(region, 0).micro_rpm() as f64 / 1e6;
    let limits = regions.map(rpm).collect();
    fleet.run(Span::SECOND / 2).unwrap();
    limits
}

pub fn served(count: Count) -> f64 {
    count.admitted as f64 / count.demand as f64
}

/// The problem of that kind that the region's oldest endpoint reports.
#[track_caller]
pub fn problem(fleet: &Fleet, region: usize, kind: ProblemKind) -> Problem {
    let problems = fleet.statuses(region).remove(0).problems;
    let found = problems.iter().find(|problem| problem.kind == kind);
    found
        .unwrap_or_else(|| panic!("no {kind:?} in {problems:#?}"))
        .clone()
}

#[track_caller]
pub fn assert_healthy(fleet: &Fleet) {
    for region in 0..fleet.config().regions.len() {
        assert_eq!(fleet.statuses(region)[0].problems, []);
    }
}

#[track_caller]
pub fn assert_near(value: f64, target: f64, tolerance: f64) {
    let is_near = (value - target).abs() <= target * tolerance;
    assert!(is_near, "{value:.1} is not within {tolerance} of {target}");
}
