//! Quotas across a fleet. The auditor also holds every run to refusing no client that keeps to one.

use serde_json::json;
use tidegate_protocol::{Span, limits};
use tidegate_simulator::fleet::{Blueprint, Crowd, CrowdId, Fault, Fleet, Spread};

use crate::scene::*;

/// It has no budget.
const HOST: &str = "api.example.com";

/// A fleet that has settled, with one quota for each address.
pub fn limited(seed: u64, regions: usize, proxies: usize, rate: &str, burst: u32) -> Fleet {
    let mut blueprint = Blueprint::uniform(seed, regions, proxies, 6_000);
    blueprint.workers = 2;
    blueprint.config["quotas"] =
        json!([{"domains": "*", "client": {"address": true}, "rate": rate, "burst": burst}]);
    let mut fleet = Fleet::new(blueprint).unwrap();
    fleet
        .run(Span::from_millis(8_000 + seed % 8 * 130))
        .unwrap();
    fleet
}

/// It comes at even intervals, to any proxy.
pub fn one_client(fleet: &Fleet, rpm: f64) -> Crowd {
    let mut client = Crowd::new(HOST, 1..2, 0..fleet.config().regions.len(), rpm);
    client.is_even = true;
    client
}

fn admitted(fleet: &mut Fleet, client: CrowdId, seconds: u64) -> f64 {
    run(fleet, seconds);
    let answers = fleet.take_crowd_answers(client);
    (answers.requests() - answers.refused()) as f64
}

#[test]
fn a_client_at_ten_times_its_quota_gets_about_its_quota_in_its_first_minute() {
    let quotas = [
        ("60/min", 60.0, 60),
        ("600/min", 600.0, 600),
        ("10/s", 600.0, 10),
        ("100/s", 6_000.0, 100),
        ("100/min", 100.0, 10),
        ("1/s", 60.0, 1),
        ("5/min", 5.0, 5),
    ];
    let mut all = Vec::new();
    for (rate, rpm, burst) in quotas {
        let part = |seed| {
            let mut fleet = limited(seed, 3, 2, rate, burst);
            let mut client = one_client(&fleet, rpm * 10.0);
            client.is_even = seed % 2 == 0;
            let client = fleet.add_crowd(client);
            admitted(&mut fleet, client, 60) / (rpm + f64::from(burst))
        };
        let parts: Vec<f64> = seeds(8).map(part).collect();
        println!("{rate}, burst {burst}: {parts:.3?}");
        all.extend(parts);
    }
    assert!(all.iter().all(|part| (0.9..=1.1).contains(part)));
}

#[test]
fn so_does_one_that_sends_nearly_all_to_one_proxy() {
    for seed in seeds(SEVERAL) {
        let mut fleet = limited(seed, 3, 2, "10/s", 10);
        let mut most = one_client(&fleet, 6_000.0);
        most.spread = Spread::Sticky;
        let crowds = [most, one_client(&fleet, 300.0)].map(|crowd| fleet.add_crowd(crowd));
        let total = admitted(&mut fleet, crowds[0], 60) + admitted(&mut fleet, crowds[1], 0);
        assert_near(total, 610.0, 0.1);
    }
}

#[test]
fn a_client_that_is_under_its_quota_in_each_of_many_regions_is_held_to_it_in_all() {
    let part = |seed| {
        let mut fleet = limited(seed, 12, 1, "120/min", 120);
        let client = fleet.add_crowd(one_client(&fleet, 360.0));
        admitted(&mut fleet, client, 120) / 360.0
    };
    let parts: Vec<f64> = seeds(8).map(part).collect();
    println!("over 12 regions: {parts:.3?}");
    assert_near(parts.iter().sum::<f64>() / 8.0, 1.0, 0.1);
    assert!(parts.iter().all(|part| (0.9..=1.15).contains(part)));
}

#[test]
fn a_guesser_who_tries_a_new_proxy_each_second_gets_five_a_minute() {
    for ((regions, proxies), seed) in seeded([(1, 20), (4, 5), (20, 1)]) {
        let mut fleet = limited(seed, regions, proxies, "5/min", 5);
        let mut guesser = one_client(&fleet, 60.0);
        guesser.spread = Spread::Rotating;
        let guesser = fleet.add_crowd(guesser);
        let at_first = admitted(&mut fleet, guesser, 10);
        let in_all = at_first + admitted(&mut fleet, guesser, 590);
        println!("{regions} x {proxies}: {at_first} in 10 s, {in_all} in ten minutes");
        assert!((5.0..=7.0).contains(&at_first) && (54.0..=60.0).contains(&in_all));
    }
}

#[test]
fn a_client_that_was_over_is_served_again_once_it_has_paid_its_debt() {
    for seed in seeds(SEVERAL) {
        let mut fleet = limited(seed, 3, 2, "10/s", 10);
        let client = fleet.add_crowd(one_client(&fleet, 6_000.0));
        run(&mut fleet, 30);
        fleet.stop_crowd(client);
        run(&mut fleet, 5);
        let client = fleet.add_crowd(one_client(&fleet, 600.0));
        assert_eq!(admitted(&mut fleet, client, 30), 300.0);
    }
}

#[test]
fn what_a_quota_refuses_is_no_demand_on_the_budget() {
    for seed in seeds(SEVERAL) {
        let mut fleet = limited(seed, 2, 1, "10/s", 10);
        fleet.add_crowd(Crowd::new("shop.example.com", 1..2, 0..2, 60_000.0));
        run(&mut fleet, 40);
        let demand = |region: usize| {
            let mut holdings = fleet.statuses(region).remove(0).budgets.remove(0).regions;
            holdings.retain(|holding| holding.region == fleet.config().regions[region].name);
            holdings[0].demand.total().as_f64()
        };
        assert_near(demand(0) + demand(1), 600.0, 0.25);
    }
}

#[test]
fn a_cut_link_is_bridged_by_a_third_region() {
    for seed in seeds(SEVERAL) {
        let mut fleet = limited(seed, 3, 1, "10/s", 10);
        fleet.apply(Fault::Cut(0, 1));
        fleet.apply(Fault::Cut(1, 0));
        run(&mut fleet, 5);
        let mut client = one_client(&fleet, 6_000.0);
        client.regions = vec![0, 1];
        let client = fleet.add_crowd(client);
        assert_near(admitted(&mut fleet, client, 60), 610.0, 0.1);
    }
}

#[test]
fn without_gossip_each_proxy_enforces_the_whole_quota() {
    for seed in seeds(SEVERAL) {
        let mut fleet = limited(seed, 1, 3, "10/s", 10);
        fleet.apply(Fault::KillEndpoint(0));
        let client = fleet.add_crowd(one_client(&fleet, 6_000.0));
        assert_near(admitted(&mut fleet, client, 60), 3.0 * 610.0, 0.01);
    }
}

#[test]
fn a_new_proxy_learns_who_is_over_and_a_new_endpoint_leaves_the_proxies_their_tabs() {
    for seed in seeds(SEVERAL) {
        let mut fleet = limited(seed, 1, 1, "10/h", 10);
        let client = fleet.add_crowd(one_client(&fleet, 600.0));
        assert_eq!(admitted(&mut fleet, client, 5), 10.0);
        fleet.stop_crowd(client);

        fleet.apply(Fault::KillProxy(0));
        fleet.apply(Fault::StartProxy(0));
        run(&mut fleet, 10);
        fleet.apply(Fault::KillEndpoint(0));
        fleet.apply(Fault::StartEndpoint(0));
        let client = fleet.add_crowd(one_client(&fleet, 600.0));
        assert_eq!(admitted(&mut fleet, client, 10), 0.0);
    }
}

/// Both ends of a link call at once, so now and then a reply overtakes the call that has the quota
/// report.
#[test]
fn a_healthy_fleet_tells_another_region_of_every_request_that_a_client_has_spent() {
    for seed in seeds(SEVERAL) {
        let mut fleet = limited(seed, 2, 1, "1000/day", 1_000);
        let [here, there] = [0, 1].map(|region| {
            let mut client = one_client(&fleet, 120.0);
            client.regions = vec![region];
            client
        });
        let here = fleet.add_crowd(here);
        let spent = admitted(&mut fleet, here, 450);
        fleet.stop_crowd(here);
        run(&mut fleet, 3);
        let there = fleet.add_crowd(there);
        let all = spent + admitted(&mut fleet, there, 100);
        // Its burst, and the six that it has earned back meanwhile.
        assert!((1_000.0..=1_006.0).contains(&all), "{all}");
    }
}

#[test]
fn a_million_clients_leave_memory_flat_and_one_that_was_over_still_held() {
    let mut fleet = limited(0, 2, 1, "10/day", 10);
    let mut over = one_client(&fleet, 600.0);
    over.regions = vec![0];
    let over = fleet.add_crowd(over);
    assert_eq!(admitted(&mut fleet, over, 3), 10.0);
    fleet.stop_crowd(over);

    let mut crowd = Crowd::new(HOST, 2..u32::MAX, 0..2, 1_500_000.0);
    crowd.is_even = true;
    fleet.add_crowd(crowd);
    let mut sizes = Vec::new();
    for _ in 0..2 {
        run(&mut fleet, 20);
        let data = &fleet.shared_data(0).next().unwrap().0;
        let tabs = data.iter().filter(|(key, _)| key.contains("/tabs/"));
        sizes.push((
            data.len(),
            tabs.map(|(_, value)| value.0.len()).sum::<usize>(),
        ));
    }
    assert!(sizes[0] == sizes[1] && sizes[0].1 < 2_200_000, "{sizes:?}");

    let again = fleet.add_crowd(one_client(&fleet, 600.0));
    assert_eq!(admitted(&mut fleet, again, 1), 0.0);
    let tabs = fleet.status(0).unwrap().tabs;
    assert!((100_000..=limits::ENDPOINT_TABS).contains(&tabs), "{tabs}");
}

#[test]
fn a_hundred_thousand_clients_at_a_tenth_of_their_quota_add_little_to_a_link() {
    for ((regions, rate, rpm, burst), seed) in seeded([
        (3, "5/min", 5.0, 5),
        (2, "30/min", 30.0, 30),
        (8, "30/min", 30.0, 2),
    ]) {
        let mut fleet = limited(seed, regions, 1, rate, burst);
        let both_ways = |fleet: &mut Fleet| {
            let bytes = run(fleet, 20).bytes;
            (bytes[0][1] + bytes[1][0]) / 20
        };
        let idle = both_ways(&mut fleet);
        fleet.add_crowd(Crowd::new(HOST, 0..100_000, 0..regions, 10_000.0 * rpm));
        run(&mut fleet, 20);
        let added = both_ways(&mut fleet).saturating_sub(idle);
        println!(
            "{regions} regions at {rate}, burst {burst}: {added} B/s more, both ways together"
        );
        assert!(added < 20_000);
    }
}

#[test]
fn a_network_with_an_override_is_one_client_at_its_own_rate_all_over_the_fleet() {
    for seed in seeds(SEVERAL) {
        let mut blueprint = Blueprint::uniform(seed, 3, 2, 6_000);
        blueprint.config["quotas"] = json!([{
            "domains": "*", "client": {"address": {"prefix": 20}}, "rate": "1/s",
            "overrides": {"0.0.16.0/20": {"rate": "10/s", "burst": 10}},
        }]);
        let budgets = blueprint.config["budgets"].as_array_mut().unwrap();
        budgets.push(json!({"domains": HOST, "rate": "unlimited"}));
        let mut fleet = Fleet::new(blueprint).unwrap();
        run(&mut fleet, 8);
        let network = fleet.add_crowd(Crowd::new(HOST, 1 << 12..2 << 12, 0..3, 6_000.0));
        assert_near(admitted(&mut fleet, network, 60), 610.0, 0.1);
    }
}
