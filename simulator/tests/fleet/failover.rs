//! A region that dies, or only seems to, with and without `gossip.failover_after`.

use tidegate_protocol::status::{NoticeKind, Status};
use tidegate_protocol::{Class, Span};
use tidegate_simulator::fleet::{Blueprint, Fault, Fleet, Load, Weather};

use crate::scene::*;

const AFTER: u64 = 10;

fn fleet_of(seed: u64, regions: usize, fails_over: bool) -> Fleet {
    let mut blueprint = Blueprint::uniform(seed, regions, 2, RPM as u64);
    if fails_over {
        blueprint.config["gossip"]["failover_after"] = format!("{AFTER}s").into();
    }
    Fleet::new(blueprint).unwrap()
}

/// Spreads `load` times the budget over the first so many regions, three quarters of it high.
fn spread(fleet: &mut Fleet, regions: usize, load: f64) {
    for region in 0..regions {
        let rpm = RPM * load / regions as f64;
        fleet.offer(Load::new(region, Class::High, rpm * 0.75));
        fleet.offer(Load::new(region, Class::BestEffort, rpm * 0.25));
    }
}

/// The part that is refused once the last region has died, and its traffic has gone to the others.
fn refused_after_a_death(seed: u64, regions: usize, load: f64, fails_over: bool) -> f64 {
    let mut fleet = fleet_of(seed, regions, fails_over);
    spread(&mut fleet, regions, load);
    run(&mut fleet, 30);
    fleet.apply(Fault::KillEndpoint(regions - 1));
    (0..2).for_each(|_| fleet.apply(Fault::KillProxy(regions - 1)));
    spread(&mut fleet, regions - 1, load);
    // Without failover, the burst would flatter the figure at first.
    run(&mut fleet, if fails_over { AFTER + 6 } else { 60 });
    let refused = 1.0 - served(run(&mut fleet, 60).all());
    println!(
        "one of {regions} dies at load {load}, failover {fails_over}: {:.3}% refused",
        refused * 100.0
    );
    refused
}

#[test]
fn a_death_at_90_percent_load_costs_under_a_thousandth_from_six_epochs_after_the_wait() {
    for regions in [2, 3, 5] {
        assert!(
            mean(SEVERAL, |seed| refused_after_a_death(
                seed, regions, 0.9, true
            )) < 0.001
        );
    }
}

#[test]
fn without_the_field_the_dead_stake_stays_unused() {
    for (regions, load, part) in [(2, 0.7, 2.0 / 7.0), (3, 0.9, 7.0 / 27.0)] {
        let refused = mean(SEVERAL, |seed| {
            refused_after_a_death(seed, regions, load, false)
        });
        assert_near(refused, part, 0.05);
    }
}

/// Every region is flooded, and `side` has been cut off for long enough.
fn partitioned(seed: u64, regions: usize, side: &[usize], fails_over: bool) -> Fleet {
    let mut fleet = fleet_of(seed, regions, fails_over);
    spread(&mut fleet, regions, 4.0);
    run(&mut fleet, 20);
    fleet.apply(Fault::Partition(side.to_vec()));
    run(&mut fleet, AFTER + 10);
    fleet
}

#[test]
fn a_partition_goes_over_by_the_stakes_that_are_taken_for_dead_and_only_while_it_lasts() {
    for seed in seeds(SEVERAL) {
        // The larger side takes the smaller's stakes, and equal sides take each other's.
        let cases: [(_, &[usize], _); 3] =
            [(3, &[2], 4.0 / 3.0), (5, &[3, 4], 1.4), (2, &[1], 2.0)];
        for (regions, side, budgets) in cases {
            let mut fleet = partitioned(seed, regions, side, true);
            let used = run(&mut fleet, 60).admitted_rpm() / RPM;
            println!("{side:?} of {regions} cut off: {used:.3} of the budget admitted");
            assert!((budgets * 0.97..budgets * 1.005).contains(&used));

            fleet.apply(Fault::Heal);
            run(&mut fleet, 3);
            assert!(limits(&mut fleet).iter().sum::<f64>() < RPM + 1.0);
        }
    }
}

#[test]
fn without_the_field_a_partition_goes_over_by_nothing() {
    for seed in seeds(SEVERAL) {
        let mut fleet = partitioned(seed, 2, &[1], false);
        assert_near(run(&mut fleet, 60).admitted_rpm(), RPM, 0.01);
    }
}

#[test]
fn status_shows_whose_stake_is_in_use_and_only_on_the_side_that_uses_it() {
    for seed in seeds(SEVERAL) {
        let fleet = partitioned(seed, 3, &[2], true);
        let [larger, smaller] = [0, 2].map(|region| fleet.status(region).unwrap());
        let used: Vec<_> = (larger.failovers.iter().map(|f| (&*f.region, f.part))).collect();
        assert_eq!(used, [("r002", 0.5)]);
        let stake = |status: &Status| status.budgets[0].regions[0].stake.as_f64();
        assert_eq!([stake(&larger), stake(&smaller)], [RPM / 2.0, STAKE]);
        assert_eq!(larger.notices[0].kind, NoticeKind::Failover);
        assert_eq!((smaller.failovers, smaller.notices), (vec![], vec![]));
    }
}

#[test]
fn a_region_that_anyone_hears_is_not_taken_for_dead() {
    for seed in seeds(SEVERAL) {
        let slow = Weather {
            delay: Span::from_millis(400),
            ..Weather::WIDE
        };
        let troubles = [
            vec![Fault::Cut(0, 2), Fault::Cut(2, 0)],
            vec![Fault::WideWeather(slow)],
            vec![Fault::SetClock(2, 5_000)],
            vec![Fault::KillEndpoint(2), Fault::StartEndpoint(2)],
        ];
        for faults in troubles {
            let mut fleet = partitioned(seed, 3, &[], true);
            faults.iter().for_each(|fault| fleet.apply(fault.clone()));
            for _ in 0..AFTER * 3 {
                let sum: f64 = limits(&mut fleet).iter().sum();
                assert!(sum < RPM + 1.0, "{faults:?}");
            }
        }
    }
}
