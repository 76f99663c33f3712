//! A flood from every address of some networks, none of which asks often enough to stand out.

use std::ops::Range;

use tidegate_simulator::fleet::{Crowd, Fleet, Spread};

use crate::heavy::{BUDGET, FIRST, HOST, flood, two_regions};
use crate::scene::*;

/// Visitors who want a fifth of the budget, and a flood of six times the budget if there is one. It
/// gives the part of them that is served from its 20th second to its 60th, and the heaviest client.
fn trial(seed: u64, visitors: Range<u32>, attack: impl Fn(&Fleet) -> Crowd) -> (f64, String) {
    let mut fleet = Fleet::new(two_regions(seed, true)).unwrap();
    let visitors = fleet.add_crowd(Crowd::new(HOST, visitors, 0..2, BUDGET / 5.0));
    run(&mut fleet, 20);
    fleet.add_crowd(attack(&fleet));
    run(&mut fleet, 19);
    fleet.take_crowd_answers(visitors);
    assert!(run(&mut fleet, 41).admitted_rpm() >= 0.97 * BUDGET);
    let heaviest = fleet.status(0).unwrap().heavy_clients.remove(0).client;
    (answered(&fleet.take_crowd_answers(visitors)), heaviest)
}

#[test]
fn visitors_are_served_beside_a_flood_from_whole_networks() {
    let floods = [
        (256, false),
        (4 * 256, false),
        (10 * 256, false),
        (1 << 16, true),
    ];
    for (addresses, is_ipv6) in floods {
        let served = mean(SEVERAL, |seed| {
            let (served, heaviest) = trial(seed, 0..1_000, |fleet| {
                let mut flood = flood(fleet, addresses, Spread::Sprayed);
                flood.is_ipv6 = is_ipv6;
                flood
            });
            let is_named = ["10.0.", "2001:db8:a00::/48"]
                .iter()
                .any(|it| heaviest.starts_with(it));
            assert!(
                is_named && (addresses == 256 || heaviest.contains('/')),
                "{heaviest}"
            );
            served
        });
        println!("{addresses} addresses: {served:.3} served");
        assert!(served >= 0.95);
    }
}

#[test]
fn visitors_who_share_a_network_with_a_few_heavy_clients_are_served() {
    for seed in seeds(SEVERAL) {
        let (served, heaviest) = trial(seed, FIRST + 20..FIRST + 256, |fleet| {
            flood(fleet, 20, Spread::Sprayed)
        });
        assert!(
            served >= 0.97 && !heaviest.contains('/'),
            "{served} {heaviest}"
        );
    }
}

#[test]
fn a_busy_network_is_not_refused_while_there_is_room() {
    for seed in seeds(SEVERAL) {
        let mut fleet = Fleet::new(two_regions(seed, true)).unwrap();
        let flood = fleet.add_crowd(flood(&fleet, 256, Spread::Sprayed));
        run(&mut fleet, 30);
        fleet.stop_crowd(flood);
        run(&mut fleet, 4);
        let carrier = fleet.add_crowd(Crowd::new(HOST, FIRST..FIRST + 256, 0..2, BUDGET * 0.7));
        run(&mut fleet, 60);
        assert_eq!(fleet.take_crowd_answers(carrier).refused(), 0);
    }
}
