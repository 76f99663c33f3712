//! Refusals change demand, and demand changes the split. This loop must not swing.

use tidegate_protocol::Class;
use tidegate_simulator::fleet::{Blueprint, Clients, Fleet, Load};

use crate::scene::*;

const RPM: f64 = 60_000.0;

/// Two regions contend for what three others leave. For each half of 120 epochs, the largest
/// standard deviation of any region's limit, as a part of the budget; and the part of it admitted.
fn swing(seed: u64, clients: Clients) -> ([f64; 2], f64) {
    let mut fleet = Fleet::new(Blueprint::uniform(seed, 5, 2, RPM as u64)).unwrap();
    for (region, load) in [0.7, 0.4, 0.1, 0.1, 0.05].into_iter().enumerate() {
        fleet.offer(Load {
            clients,
            ..Load::new(region, Class::High, RPM * load)
        });
    }
    run(&mut fleet, 40);
    let halves = [(); 2].map(|()| {
        let history: Vec<Vec<f64>> = (0..60).map(|_| limits(&mut fleet)).collect();
        let deviation = |region: usize| {
            let mean = history.iter().map(|limits| limits[region]).sum::<f64>() / 60.0;
            let squares = history.iter().map(|limits| (limits[region] - mean).powi(2));
            (squares.sum::<f64>() / 60.0).sqrt() / RPM
        };
        (0..5).map(deviation).fold(0.0, f64::max)
    });
    let used = run(&mut fleet, 60).admitted_rpm() / RPM;
    println!("{clients:?}: limits vary by {halves:.4?} of the budget; {used:.3} is admitted");
    (halves, used)
}

#[test]
fn the_split_holds_still_when_refused_clients_give_up_or_retry() {
    for seed in seeds(SEVERAL) {
        for clients in [Clients::GiveUp, Clients::Retry] {
            let (halves, used) = swing(seed, clients);
            assert!(halves.iter().all(|&swing| swing < 0.015) && used > 0.97);
        }
    }
}

/// These clients swing between all and half of their rate by themselves, which is a standard
/// deviation of a tenth of the budget in the busiest region.
#[test]
fn the_split_adds_nothing_to_the_swing_of_clients_that_back_off() {
    for seed in seeds(SEVERAL) {
        let ([first, second], used) = swing(seed, Clients::BackOff);
        assert!(first < 0.1 && second < 0.1 && used > 0.9);
    }
}
