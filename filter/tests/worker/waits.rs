//! Held requests: each gets one verdict, in turn, whatever the endpoint answers.

use std::ops::Range;

use proptest::prelude::*;
use tidegate_filter::{BareHttp, Decision, Outcome, Released};
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::{Class, Span, limits};

use crate::absurd::{distortions, seeded};
use crate::gateway::Gateway;

/// In milliseconds: the longest wait, and the ticks that release a page.
const MAX_WAIT: u64 = 1_025;

fn saving(requests: u64) -> Gateway {
    Gateway::saving(Amount(requests * 1_000_000))
}

/// Offers a request under each of `ids`, and gives those of the ones that are held.
fn page(gateway: &mut Gateway, class: Class, ids: Range<u64>) -> Vec<u64> {
    ids.filter(|&id| gateway.send(class, id).outcome == Outcome::Held)
        .collect()
}

/// The requests that are released in the next `millis`.
fn released_in(gateway: &mut Gateway, millis: u64) -> Vec<Released> {
    gateway.idle(Span::from_millis(millis));
    std::mem::take(&mut gateway.released)
}

fn admitted(released: &[Released]) -> Vec<u64> {
    let is_admitted = |one: &&Released| one.outcome.decision() == Decision::Admitted;
    released
        .iter()
        .filter(is_admitted)
        .map(|one| one.id)
        .collect()
}

fn hang_up(gateway: &mut Gateway, id: u64) {
    (gateway.worker).on_end(&mut gateway.data, &mut BareHttp::new(id, gateway.now));
}

#[test]
fn the_high_class_is_released_first_and_each_class_in_order() {
    let mut gateway = saving(1_000);
    let best_effort = page(&mut gateway, Class::BestEffort, 0..150);
    let high = page(&mut gateway, Class::High, 150..300);
    assert!(!best_effort.is_empty() && !high.is_empty());
    let released = released_in(&mut gateway, 25);
    assert_eq!(admitted(&released), [high, best_effort].concat());
}

#[test]
fn what_the_fleet_has_no_room_for_is_refused_at_once_and_the_next_are_not_held() {
    let mut gateway = saving(20);
    let held = page(&mut gateway, Class::High, 0..200);
    let released = released_in(&mut gateway, 25);
    assert_eq!(admitted(&released), held[..20]);
    assert_eq!(released.len(), held.len());
    assert!(page(&mut gateway, Class::High, 200..300).is_empty());
}

#[test]
fn a_request_that_is_cancelled_gets_no_verdict_and_no_advance() {
    let mut gateway = saving(1_000);
    let held = page(&mut gateway, Class::High, 0..200);
    for &id in &held[10..] {
        hang_up(&mut gateway, id);
    }
    assert_eq!(released_in(&mut gateway, MAX_WAIT).len(), 10);
    assert!(gateway.savings >= Some(Amount(990_000_000)));
}

#[test]
fn verdicts_come_a_batch_at_a_tick_and_none_for_a_request_that_has_gone_meanwhile() {
    let mut gateway = saving(1_000);
    let mut held = page(&mut gateway, Class::High, 0..400);
    let first = released_in(&mut gateway, 5);
    assert_eq!(admitted(&first), held[..limits::RELEASED]);
    assert_eq!(gateway.next_tick - gateway.now, Span::from_millis(1));

    let gone = held.pop().unwrap();
    hang_up(&mut gateway, gone);
    assert_eq!(
        admitted(&released_in(&mut gateway, 50)),
        held[limits::RELEASED..]
    );
}

#[test]
fn a_worker_that_stops_gives_every_verdict() {
    let mut gateway = saving(1_000);
    let held = page(&mut gateway, Class::High, 0..200);
    (gateway.worker).on_stop(&mut gateway.data, false, gateway.now);
    gateway.carry_out_effects().unwrap();
    let released = gateway.released;
    assert_eq!((released.len(), admitted(&released).len()), (held.len(), 0));
}

#[test]
fn nothing_is_held_for_an_endpoint_that_gives_no_advances() {
    let mut gateway = saving(1_000);
    gateway.savings = None;
    gateway.idle(Span::from_secs(2));
    assert!(page(&mut gateway, Class::High, 0..1_000).is_empty());
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn absurd_orders_and_advances_leave_no_request_hanging(absurd in distortions()) {
        let mut gateway = saving(150);
        gateway.absurd = absurd;
        for _ in 0..3 {
            let held = page(&mut gateway, Class::High, 0..200);
            let mut released = Vec::from_iter(released_in(&mut gateway, MAX_WAIT).iter().map(|r| r.id));
            released.sort_unstable();
            prop_assert_eq!(released, held);
        }
    }
}
