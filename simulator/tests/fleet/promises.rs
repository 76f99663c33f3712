//! Promises 2 to 4, and how quickly limits follow demand, mostly at the paper's 22 regions.

use tidegate_protocol::status::Rpm;
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Blueprint, Fault, Fleet, Load, Weather};

use crate::scene::*;

/// Each way of overloading the fleet: the load underneath, and the regions and class flooded.
const OVERLOADS: [(f64, std::ops::Range<usize>, Class); 5] = [
    (0.7, 0..1, Class::BestEffort),
    (0.7, 21..22, Class::High),
    (0.0, 5..6, Class::BestEffort),
    (0.2, 8..18, Class::High),
    (0.7, 0..22, Class::BestEffort),
];

/// The least part of the budget that is admitted in any of them, once settled.
fn least_used(loss: f64) -> f64 {
    let mut least = f64::MAX;
    for ((load, regions, class), seed) in seeded(OVERLOADS) {
        for proxies in [1, 5] {
            let mut fleet = paper(seed, proxies, load);
            fleet.apply(Fault::WideWeather(Weather::WIDE.losing(loss)));
            fleet.apply(Fault::LocalWeather(Weather::LOCAL.losing(loss)));
            for region in regions.clone() {
                fleet.offer(Load::new(
                    region,
                    class,
                    2.0 * PAPER_RPM / regions.len() as f64,
                ));
            }
            // Long enough to spend the burst, which would flatter the figure.
            run(&mut fleet, 90);
            let used = run(&mut fleet, 60).admitted_rpm() / PAPER_RPM;
            println!("loss {loss}, {class} flood in {regions:?}, {proxies} proxies: {used:.4}");
            least = least.min(used);
        }
    }
    least
}

#[test]
fn an_overloaded_fleet_admits_97_percent_of_the_budget_wherever_demand_falls() {
    assert!(least_used(0.0) >= 0.97);
}

#[test]
fn it_admits_92_percent_with_a_tenth_of_all_messages_lost() {
    assert!(least_used(0.1) >= 0.92);
}

#[test]
fn under_a_thousandth_is_refused_at_70_percent_load() {
    for (proxies, seed) in seeded([1, 5, 5, 5]) {
        let mut fleet = paper(seed, proxies, 0.7);
        run(&mut fleet, 20);
        let refused = 1.0 - served(run(&mut fleet, 120).all());
        println!(
            "{proxies} proxies a region: {:.4}% refused",
            refused * 100.0
        );
        assert!(refused < 0.001);
    }
}

#[test]
fn a_best_effort_flood_leaves_the_high_class_served() {
    for seed in seeds(SEVERAL) {
        let mut fleet = paper(seed, 2, 0.7);
        fleet.offer(Load::new(0, Class::BestEffort, 5.0 * PAPER_RPM));
        run(&mut fleet, 20);
        let high = served(run(&mut fleet, 120).class(Class::High));
        println!("high class served: {high:.4}");
        assert!(high > 0.98);
    }
}

#[test]
fn every_region_computes_the_same_split_and_it_sums_to_the_budget() {
    for seed in seeds(SEVERAL) {
        let mut fleet = paper(seed, 2, 1.3);
        run(&mut fleet, 10);
        for _ in 0..20 {
            run(&mut fleet, 1);
            let split = |region| fleet.statuses(region).remove(0).budgets.remove(0).split;
            let first = split(0);
            assert_eq!(first.len(), 22);
            assert!((1..22).all(|region| split(region) == first));
            let total = first
                .iter()
                .fold(Rpm::default(), |sum, row| sum + row.rpm.total());
            assert_eq!(total.as_f64(), PAPER_RPM);
        }
    }
}

/// How long after now region 0's limit has come nine tenths of the way to where it ends up.
fn reaction(fleet: &mut Fleet) -> Span {
    let step = Span::from_millis(50);
    let mut history = Vec::new();
    for _ in 0..300 {
        history.push(fleet.limit(0, 0).micro_rpm() as f64);
        fleet.run(step).unwrap();
    }
    let (first, last) = (history[0], history[200..].iter().sum::<f64>() / 100.0);
    assert!(last > first * 2.0);
    step * history
        .iter()
        .take_while(|&&limit| limit < first + 0.9 * (last - first))
        .count() as u64
}

/// The slowest reaction to `event`, at any tenth of an epoch, in a fleet that `prepare` has set up.
fn slowest(load: f64, prepare: impl Fn(&mut Fleet), event: impl Fn(&mut Fleet)) -> Span {
    let at_tenth = |(tenth, seed): (u64, u64)| {
        let mut fleet = paper(seed, 2, load);
        prepare(&mut fleet);
        fleet.run(Span::from_millis(20_000 + 100 * tenth)).unwrap();
        event(&mut fleet);
        reaction(&mut fleet)
    };
    let slowest = seeded(0..10).map(at_tenth).max().unwrap();
    println!(
        "at load {load}, nine tenths of the way in {} ms",
        slowest.millis()
    );
    slowest
}

fn flood(fleet: &mut Fleet) {
    fleet.offer(Load::new(0, Class::High, 3.0 * PAPER_RPM));
}

#[test]
fn limits_follow_a_flood_within_four_epochs() {
    // At the lower load no region is busy, so the flood must first wake the others.
    for load in [0.05, 0.7] {
        assert!(slowest(load, |_| {}, flood) <= Span::from_secs(4));
    }
}

#[test]
fn limits_follow_a_healed_partition_within_four_epochs() {
    let isolate = |fleet: &mut Fleet| {
        flood(fleet);
        fleet.apply(Fault::Partition(vec![0]));
    };
    for load in [0.05, 0.7] {
        assert!(slowest(load, isolate, |fleet| fleet.apply(Fault::Heal)) <= Span::from_secs(4));
    }
}

#[test]
fn one_rpm_over_three_regions_admits_one_request_a_minute() {
    for (demand, seed) in seeded([[30.0; 3], [30.0, 0.0, 0.0]]) {
        let mut fleet = Fleet::new(Blueprint::uniform(seed, 3, 1, 1)).unwrap();
        for (region, rpm) in demand.into_iter().enumerate() {
            fleet.offer(Load::new(region, Class::BestEffort, rpm));
        }
        let rpm = run(&mut fleet, 2 * 3_600).admitted_rpm();
        println!("offered {demand:?}: {rpm:.3} rpm admitted");
        assert!((0.9..1.05).contains(&rpm));
    }
}

#[test]
fn a_quiet_budget_stays_on_its_stakes() {
    for seed in seeds(SEVERAL) {
        let mut fleet = paper(seed, 1, 0.02);
        run(&mut fleet, 60);
        let stake = limit(&mut fleet, 0);
        assert!(
            limits(&mut fleet)
                .iter()
                .all(|limit| (limit - stake).abs() < 0.001)
        );
        assert_eq!(fleet.statuses(0)[0].budgets[0].regions.len(), 1);
    }
}
