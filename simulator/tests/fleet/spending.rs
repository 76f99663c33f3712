//! What clients have spent outlasts restarts and edits, until an operator resets it.

use std::net::{IpAddr, Ipv4Addr};

use serde_json::json;
use tidegate_protocol::{ClientId, Span};
use tidegate_simulator::fleet::{Blueprint, Crowd, Edit, Fault, Fleet, Twins, Weather};

use crate::quotas::{HOST, admits, admitted, limited, one_client};
use crate::scene::*;

fn the_one_client() -> ClientId {
    IpAddr::from(Ipv4Addr::from_bits(1)).into()
}

fn in_region(region: usize) -> Crowd {
    Crowd::new(HOST, 1..2, region..region + 1, 1.0)
}

/// As the changelog has it: the endpoint first, and then one proxy after another, each of which the
/// client tries at once.
fn redeploy(fleet: &mut Fleet, region: usize, proxies: usize) {
    fleet.apply(Fault::ReplaceEndpoint(region));
    run(fleet, 3);
    for _ in 0..proxies {
        fleet.apply(Fault::StartProxy(region));
        fleet.apply(Fault::StopProxy(region));
        assert_eq!(admits(fleet, &in_region(region), 20), 0);
        run(fleet, 1);
    }
}

#[test]
fn a_spent_quota_stays_spent_when_every_process_is_replaced() {
    for (regions, seed) in seeded([1, 2, 3]) {
        let mut fleet = limited(seed, regions, 2, "100/day", 100);
        assert_eq!(admits(&mut fleet, &in_region(0), 100), 100);
        run(&mut fleet, 2);
        for region in (0..regions).cycle().take(2 * regions) {
            redeploy(&mut fleet, region, 2);
            assert_eq!(admits(&mut fleet, &in_region(region), 20), 0);
        }
    }
}

#[test]
fn a_region_that_has_lost_everything_learns_from_a_peer_and_a_standby_keeps_it_alone() {
    for (regions, seed) in seeded([1, 2]) {
        let mut fleet = limited(seed, regions, 1, "100/day", 100);
        if regions == 1 {
            fleet.set_twins(0, Twins::Linked);
            fleet.apply(Fault::StartEndpoint(0));
            run(&mut fleet, 2);
        }
        assert_eq!(admits(&mut fleet, &in_region(0), 70), 70);
        run(&mut fleet, 3);
        for fault in [Fault::KillProxy, Fault::KillEndpoint, Fault::StartProxy] {
            fleet.apply(fault(0));
        }
        if regions > 1 {
            fleet.apply(Fault::StartEndpoint(0));
        }
        run(&mut fleet, 6);
        assert_eq!(admits(&mut fleet, &in_region(0), 100), 30);
    }
}

#[test]
fn what_both_sides_of_a_partition_spend_is_added_up_even_if_their_endpoints_die() {
    for seed in seeds(SEVERAL) {
        let mut fleet = limited(seed, 2, 2, "100/day", 100);
        fleet.apply(Fault::Partition(vec![0]));
        for region in [0, 1, 0, 1] {
            assert_eq!(admits(&mut fleet, &in_region(region), 10), 10);
            run(&mut fleet, 2);
            fleet.apply(Fault::KillEndpoint(region));
            assert_eq!(admits(&mut fleet, &in_region(region), 5), 5);
            run(&mut fleet, 2);
            fleet.apply(Fault::StartEndpoint(region));
        }
        fleet.apply(Fault::Heal);
        run(&mut fleet, 4);
        assert_eq!(
            [0, 1].map(|it| fleet.spent(&in_region(0), it)),
            [[60], [60]]
        );
    }
}

#[test]
fn messages_that_are_lost_late_or_repeated_lose_nothing_and_count_nothing_twice() {
    for seed in seeds(8) {
        let mut fleet = limited(seed, 3, 2, "2000/week", 2_000);
        let bad = |weather: Weather| Weather {
            duplication: 0.3,
            jitter: weather.jitter * 20,
            ..weather.losing(0.4)
        };
        fleet.apply(Fault::WideWeather(bad(Weather::WIDE)));
        fleet.apply(Fault::LocalWeather(bad(Weather::LOCAL)));
        let mut client = one_client(&fleet, 3_000.0);
        client.clump = 900;
        fleet.watch_spending(&client);
        fleet.add_crowd(client.clone());
        run(&mut fleet, 30);
        fleet.mend();
        fleet.prove_spending().unwrap();
        assert_eq!(fleet.spent(&client, 0), [1_800]);
    }
}

#[test]
fn eight_thousand_clients_that_are_over_stay_so_when_the_proxies_are_replaced() {
    let mut fleet = limited(0, 1, 2, "3/day", 3);
    let mut crowd = Crowd::new(HOST, 0..8_000, 0..1, 8_000.0 * 20.0);
    (crowd.is_even, crowd.clump) = (true, 1);
    let spending = fleet.add_crowd(crowd.clone());
    assert_eq!(admitted(&mut fleet, spending, 12), 24_000.0);
    fleet.stop_crowd(spending);
    for fault in [Fault::KillProxy, Fault::StartProxy].repeat(2) {
        fleet.apply(fault(0));
    }
    run(&mut fleet, 2);
    let again = fleet.add_crowd(crowd);
    assert_eq!(admitted(&mut fleet, again, 3), 0.0);
}

#[test]
fn a_new_proxy_knows_a_hundred_thousand_clients_within_ten_seconds_and_so_does_a_new_endpoint() {
    let mut fleet = limited(0, 3, 1, "30/day", 30);
    let mut crowd = Crowd::new(HOST, 0..100_000, 0..3, 600_000.0);
    (crowd.is_even, crowd.clump) = (true, 3);
    let spending = fleet.add_crowd(crowd.clone());
    assert_eq!(admitted(&mut fleet, spending, 30), 300_000.0);
    fleet.stop_crowd(spending);
    // Each region tells its peers of 400 light runs a second.
    run(&mut fleet, 160);

    let seconds_to_learn = |fleet: &mut Fleet| {
        fleet.apply(Fault::StartProxy(0));
        fleet.apply(Fault::KillProxy(0));
        (1..=10).find(|_| {
            run(fleet, 1);
            fleet.spent(&crowd, 0).iter().all(|&spent| spent == 3)
        })
    };
    let from_endpoint = seconds_to_learn(&mut fleet);
    fleet.apply(Fault::KillEndpoint(0));
    fleet.apply(Fault::StartEndpoint(0));
    let from_peers = seconds_to_learn(&mut fleet);
    println!("{from_endpoint:?} s from its endpoint, and {from_peers:?} s if that is new too");
    assert!(from_endpoint.and(from_peers).is_some());
}

#[test]
fn an_edit_of_the_rate_keeps_what_was_spent_in_every_region() {
    for ((rate, burst, room), seed) in seeded([("8/day", 8, 0), ("25/day", 25, 15), ("1/h", 12, 2)])
    {
        let mut blueprint = Blueprint::uniform(seed, 2, 2, 6_000);
        blueprint.config["quotas"] =
            json!([{"domains": "*", "client": {"address": true}, "rate": "10/day"}]);
        let mut fleet = Fleet::new(blueprint.clone()).unwrap();
        run(&mut fleet, 8);
        assert_eq!(admits(&mut fleet, &in_region(0), 10), 10);
        run(&mut fleet, 2);

        let mut config = blueprint.config;
        (config["quotas"][0]["rate"], config["quotas"][0]["burst"]) = (json!(rate), json!(burst));
        for region in 0..2 {
            fleet.edit(&Edit::new(region, config.clone())).unwrap();
        }
        let mut passed = 0;
        for region in [1, 0].repeat(10) {
            passed += admits(&mut fleet, &in_region(region), 1);
            run(&mut fleet, 2);
        }
        assert_eq!(passed, room, "{rate}");
    }
}

#[test]
fn a_reset_is_in_force_everywhere_within_three_epochs_and_in_a_cut_off_region_once_it_is_back() {
    for seed in seeds(8) {
        let mut fleet = limited(seed, 4, 2, "100/day", 100);
        let client = one_client(&fleet, 600.0);
        let over = fleet.add_crowd(client.clone());
        run(&mut fleet, 15);
        fleet.stop_crowd(over);
        fleet.apply(Fault::Partition(vec![3]));
        fleet.apply(Fault::Cut(0, 1));

        let reset = fleet.prepare_reset(0, the_one_client());
        assert!(fleet.reset(0, &reset));
        run(&mut fleet, 3);
        let is_clear = |fleet: &mut Fleet| [0, 1, 2, 3].map(|it| fleet.spent(&client, it) == [0]);
        assert_eq!(is_clear(&mut fleet), [true, true, true, false]);
        assert_eq!(
            [0, 1, 2].map(|it| admits(&mut fleet, &in_region(it), 10)),
            [10; 3]
        );

        run(&mut fleet, 100);
        fleet.apply(Fault::Heal);
        run(&mut fleet, 3);
        assert_eq!([0, 1, 2, 3].map(|it| fleet.spent(&client, it)), [[30]; 4]);
    }
}

#[test]
fn a_reset_that_is_replayed_forgives_nothing_more() {
    let mut fleet = limited(0, 2, 1, "10/day", 10);
    assert_eq!(admits(&mut fleet, &in_region(0), 20), 10);
    run(&mut fleet, 2);
    let reset = fleet.prepare_reset(0, the_one_client());
    assert!(fleet.reset(0, &reset));
    run(&mut fleet, 2);
    assert_eq!(admits(&mut fleet, &in_region(1), 20), 10);
    run(&mut fleet, 2);

    assert!(!fleet.reset(0, &reset) && !fleet.reset(1, &reset));
    // A new endpoint cannot tell that it is a replay.
    fleet.apply(Fault::KillEndpoint(1));
    fleet.apply(Fault::StartEndpoint(1));
    assert!(fleet.reset(1, &reset));
    fleet.run(Span::MINUTE).unwrap();
    assert_eq!(
        [0, 1].map(|it| admits(&mut fleet, &in_region(it), 5)),
        [0, 0]
    );
}
