//! Quotas across a fleet. The auditor also holds every run to refusing no client that keeps to one.

use serde_json::json;
use tidegate_filter::{Decision, Verdict};
use tidegate_protocol::{Span, limits};
use tidegate_simulator::fleet::{Answers, Blueprint, Crowd, CrowdId, Fault, Fleet, Spread};

use crate::scene::*;

/// It has no budget.
pub const HOST: &str = "api.example.com";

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

/// Has a `crowd` send one clump of so many `requests` now, and gives what became of them once none is held.
pub fn send(fleet: &mut Fleet, crowd: &Crowd, requests: u32) -> (Answers, Option<Verdict>) {
    let (rpm, clump, is_even) = (1e-3, requests, true);
    let crowd = fleet.add_crowd(Crowd {
        rpm,
        clump,
        is_even,
        ..crowd.clone()
    });
    fleet.run(Span::from_millis(1)).unwrap();
    fleet.stop_crowd(crowd);
    while fleet.held() > 0 {
        fleet.run(Span::from_millis(1)).unwrap();
    }
    (fleet.take_crowd_answers(crowd), fleet.take_last_told(crowd))
}

/// How many of those are admitted.
pub fn admits(fleet: &mut Fleet, crowd: &Crowd, requests: u32) -> u64 {
    u64::from(requests) - send(fleet, crowd, requests).0.refused()
}

pub fn admitted(fleet: &mut Fleet, client: CrowdId, seconds: u64) -> f64 {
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
    let is_flat = sizes[0].0 == sizes[1].0 && sizes[1].1 < sizes[0].1 * 11 / 10;
    assert!(is_flat && sizes[1].1 < limits::PROXY_TAB_BYTES, "{sizes:?}");

    let again = fleet.add_crowd(one_client(&fleet, 600.0));
    assert_eq!(admitted(&mut fleet, again, 1), 0.0);
    let status = fleet.status(0).unwrap();
    let tabs = status.tabs;
    assert!(status.tabs_forgotten > 100_000, "{}", status.tabs_forgotten);
    assert!((100_000..=limits::ENDPOINT_TABS).contains(&tabs), "{tabs}");
}

#[test]
fn a_hundred_thousand_clients_at_a_tenth_of_their_quota_add_little_to_a_link() {
    for ((regions, rate, rpm, burst), seed) in seeded([
        (3, "5/min", 5.0, 5),
        (2, "30/min", 30.0, 30),
        (2, "30/min", 30.0, 2),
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
        assert!(added < 50_000);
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

#[test]
fn a_thousand_requests_to_each_of_six_proxies_at_once_get_little_over_a_daily_thousand() {
    for ((regions, proxies), seed) in seeded([(1, 6), (2, 3), (3, 2), (6, 1)].repeat(3)) {
        let mut fleet = limited(seed, regions, proxies, "1000/day", 1_000);
        let client = one_client(&fleet, 1.0);
        let passed = admits(&mut fleet, &client, 6_000);
        run(&mut fleet, 3);
        let wait = send(&mut fleet, &client, 1).1.unwrap().reset;
        println!(
            "{regions} x {proxies}: {passed} passed, then a wait of {}",
            wait.spoken()
        );
        assert!((1_000..=1_500).contains(&passed) && wait <= Span::from_secs(86_400));
    }
}

#[test]
fn a_client_that_sends_its_whole_burst_at_once_waits_and_is_served() {
    let faults = [
        None,
        Some(Fault::Partition(vec![0])),
        Some(Fault::KillEndpoint(0)),
    ];
    for (fault, seed) in seeded(faults) {
        let mut fleet = limited(seed, 3, 2, "1000/day", 1_000);
        fault.iter().for_each(|fault| fleet.apply(fault.clone()));
        let mut client = Crowd::new(HOST, 1..2, 0..1, 1.0);
        client.spread = Spread::Sticky;
        let (small, _) = send(&mut fleet, &client, 60);
        let (rest, _) = send(&mut fleet, &client, 940);
        println!(
            "{fault:?}: waits of up to {}",
            rest.wait_percentile(100.0).spoken()
        );
        assert_eq!(
            (small.waited_over(0), small.refused(), rest.refused()),
            (0, 0, 0)
        );
        assert!(rest.waited_over(0) > 900 && (fault.is_some() || rest.waited_over(500) == 0));
        assert_eq!(admits(&mut fleet, &client, 10), 0);
    }
}

#[test]
fn a_botnet_that_tries_a_login_every_two_seconds_gets_little_more_than_from_one_limiter() {
    for (clients, seed) in seeded([12_000, 24_000]) {
        let mut fleet = limited(seed, 3, 3, "5/min", 5);
        let mut botnet = Crowd::new(HOST, 0..clients, 0..3, f64::from(clients) * 30.0);
        botnet.is_even = true;
        let botnet = fleet.add_crowd(botnet);
        let mut passed = 0.0;
        // One limiter admits the burst, and then one request in 12 s.
        for (seconds, central) in [(30, 7.0), (20, 9.0)] {
            passed += admitted(&mut fleet, botnet, seconds);
            let ratio = passed / f64::from(clients) / central;
            println!("{clients} clients: {ratio:.3} of {central} each");
            assert!((0.9..=1.25).contains(&ratio));
        }
    }
}

#[test]
fn every_proxy_tells_a_client_nearly_what_remains() {
    for ((regions, proxies), seed) in seeded([(1, 4), (2, 2), (4, 1)]) {
        let mut fleet = limited(seed, regions, proxies, "1000/day", 1_000);
        let mut client = one_client(&fleet, 2_880.0);
        client.spread = Spread::Rotating;
        let spending = fleet.add_crowd(client.clone());
        assert_eq!(admitted(&mut fleet, spending, 10), 480.0);
        fleet.stop_crowd(spending);
        run(&mut fleet, 2);
        for region in 0..regions {
            assert_eq!(fleet.spent(&client, region), [480]);
        }
        assert_eq!(send(&mut fleet, &client, 1).1.unwrap().remaining, 519);
    }
}

/// Between regions, a client that sends one request at a time is slowed to about ten a second by its
/// waits, and is then never refused. So at that rate it sends three at once, but for a retry.
#[test]
fn a_client_on_four_proxies_that_waits_as_it_is_told_is_then_served() {
    let quotas = [
        ("10/s", 10, 3),
        ("2/s", 2, 1),
        ("60/min", 60, 1),
        ("5/min", 5, 1),
    ];
    for ((regions, proxies), seed) in seeded([(1, 4), (2, 2), (4, 1)]) {
        for (rate, burst, at_once) in quotas {
            let mut fleet = limited(seed, regions, proxies, rate, burst);
            let (client, mut refused) = (one_client(&fleet, 1.0), 0);
            for _ in 0..200 {
                let wait = loop {
                    if let (_, Some(told)) = send(&mut fleet, &client, at_once)
                        && told.decision == Decision::Refused
                    {
                        break told.reset;
                    }
                };
                run(&mut fleet, wait.0.div_ceil(Span::SECOND.0));
                refused += 1 - admits(&mut fleet, &client, 1);
            }
            println!("{regions} x {proxies} at {rate}: {refused} of 200 retries refused");
            assert!(refused < 4);
        }
    }
}
