//! Nothing grows with time, or with budgets that are not in use.

use serde_json::json;
use tidegate_protocol::Class;
use tidegate_simulator::fleet::{Blueprint, Fault, Fleet, Load};

use crate::scene::run;

/// After so many minutes in which a proxy is replaced every ten seconds: the heap of that region's
/// endpoint, and the keys and bytes in the shared data of a proxy that has run throughout.
fn after_churn(minutes: u64) -> (i64, usize, usize) {
    let mut fleet = Fleet::new(Blueprint::uniform(1, 2, 2, 120)).unwrap();
    (0..2).for_each(|region| fleet.offer(Load::new(region, Class::High, 100.0)));
    for _ in 0..minutes * 6 {
        fleet.apply(Fault::StartProxy(0));
        fleet.apply(Fault::KillProxy(0));
        run(&mut fleet, 10);
    }
    let data = &fleet.shared_data(1).next().unwrap().0;
    let (keys, bytes) = (
        data.len(),
        data.values().map(|(value, _)| value.len()).sum(),
    );
    let endpoint = fleet.take_endpoint(0);
    let heap = -allocation_counter::measure(|| drop(endpoint)).bytes_current;
    println!("after {minutes} minutes: {heap} bytes in the endpoint, {bytes} in {keys} keys");
    (heap, keys, bytes)
}

#[test]
fn six_hours_of_proxy_churn_leave_the_endpoint_and_shared_data_flat() {
    let (early, late) = (after_churn(10), after_churn(6 * 60));
    assert!(early.0 > 1_000 && late.0 < early.0 * 11 / 10);
    assert_eq!(late.1, early.1);
    assert!(late.2 < early.2 * 12 / 10);
}

/// The bytes a second between two regions, and inside one, when `active` of `budgets` are each at a
/// tenth of their stake.
fn gossip_bytes(budgets: usize, active: usize) -> [u64; 2] {
    let budget = |n| json!({"domains": [format!("d{n}.example.com")], "rpm": 1_200});
    let mut blueprint = Blueprint::uniform(1, 2, 1, 1);
    blueprint.config["budgets"] = (0..budgets).map(budget).collect();
    let mut fleet = Fleet::new(blueprint).unwrap();
    run(&mut fleet, 10);
    for budget in 0..active {
        fleet.offer(Load {
            budget,
            ..Load::new(0, Class::High, 60.0)
        });
    }
    run(&mut fleet, 30);
    let bytes = run(&mut fleet, 20).bytes;
    [bytes[0][1] / 20, bytes[0][0] / 20]
}

#[test]
fn an_idle_budget_costs_nothing_on_any_wire_and_a_quiet_one_nothing_between_regions() {
    let (one, idle, quiet) = (
        gossip_bytes(1, 0),
        gossip_bytes(5_000, 0),
        gossip_bytes(5_000, 500),
    );
    println!("bytes a second, between and inside regions: {one:?}, {idle:?}, {quiet:?}");
    assert!(idle[0] < one[0] * 12 / 10 && idle[1] < one[1] * 12 / 10);
    assert!(quiet[0] < one[0] * 12 / 10 && quiet[1] > one[1] * 2);
}
