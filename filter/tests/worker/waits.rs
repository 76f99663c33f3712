//! Held requests: each gets one verdict, in turn, whatever the endpoint answers.

use std::ops::Range;

use proptest::prelude::*;
use tidegate_filter::{Decision, Offer, Released, Request};
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::{Class, Span, limits};

use crate::absurd::{distortions, seeded};
use crate::gateway::Gateway;

const MAX_WAIT: Span = Span::from_millis(1_005);

fn saving(requests: u64) -> Gateway {
    Gateway::saving(Amount(requests * 1_000_000))
}

/// Offers a request under each of `ids`, and gives those of the ones that are held.
fn page(gateway: &mut Gateway, class: Class, ids: Range<u64>) -> Vec<u64> {
    let Gateway {
        worker, data, now, ..
    } = gateway;
    let request = Request::new(0, class);
    ids.filter(|&id| worker.offer(data, request, id, *now) == Offer::Held)
        .collect()
}

/// Every verdict that is ready, which a host would take a batch at a tick.
fn released(gateway: &mut Gateway) -> Vec<Released> {
    let batches = std::iter::repeat_with(|| gateway.worker.take_released(gateway.now));
    batches
        .take_while(|batch| !batch.is_empty())
        .flatten()
        .collect()
}

fn admitted(released: &[Released]) -> Vec<u64> {
    let with = released
        .iter()
        .filter(|one| one.verdict.decision == Decision::Admitted);
    with.map(|one| one.id).collect()
}

#[test]
fn the_high_class_is_released_first_and_each_class_in_order() {
    let mut gateway = saving(1_000);
    let best_effort = page(&mut gateway, Class::BestEffort, 0..150);
    let high = page(&mut gateway, Class::High, 150..300);
    assert!(!best_effort.is_empty() && !high.is_empty());
    gateway.idle(Span::from_millis(5));
    let released = released(&mut gateway);
    assert_eq!(admitted(&released), [high, best_effort].concat());
}

#[test]
fn what_the_fleet_has_no_room_for_is_refused_at_once_and_the_next_are_not_held() {
    let mut gateway = saving(20);
    let held = page(&mut gateway, Class::High, 0..200);
    gateway.idle(Span::from_millis(5));
    let released = released(&mut gateway);
    assert_eq!(admitted(&released), held[..20]);
    assert_eq!(released.len(), held.len());
    assert!(page(&mut gateway, Class::High, 200..300).is_empty());
}

#[test]
fn a_request_that_is_cancelled_gets_no_verdict_and_no_advance() {
    let mut gateway = saving(1_000);
    let held = page(&mut gateway, Class::High, 0..200);
    for &id in &held[10..] {
        gateway.worker.cancel(Request::new(0, Class::High), id);
    }
    gateway.idle(MAX_WAIT);
    assert_eq!(gateway.worker.take_released(gateway.now).len(), 10);
    assert!(gateway.savings >= Some(Amount(990_000_000)));
}

#[test]
fn verdicts_come_a_batch_at_a_tick_and_none_for_a_request_that_has_gone_meanwhile() {
    let mut gateway = saving(1_000);
    let mut held = page(&mut gateway, Class::High, 0..400);
    gateway.idle(Span::from_millis(5));
    let first = gateway.worker.take_released(gateway.now);
    assert_eq!(admitted(&first), held[..limits::RELEASED]);
    assert_eq!(gateway.worker.wake_in(gateway.now), Span::from_millis(1));

    let gone = held.pop().unwrap();
    gateway.worker.cancel(Request::new(0, Class::High), gone);
    assert_eq!(admitted(&released(&mut gateway)), held[limits::RELEASED..]);
}

#[test]
fn a_worker_that_retires_gives_every_verdict() {
    let mut gateway = saving(1_000);
    let held = page(&mut gateway, Class::High, 0..200);
    gateway.worker.retire(&mut gateway.data, gateway.now);
    let released = released(&mut gateway);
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
            gateway.idle(MAX_WAIT);
            let mut released = Vec::from_iter(released(&mut gateway).iter().map(|r| r.id));
            released.sort_unstable();
            prop_assert_eq!(released, held);
        }
    }
}
