//! Savings only move capacity: what is advanced was deposited, and leaves once.

use proptest::prelude::*;
use tidegate_allocator::Rate;
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::{Ask, PeerAsk, ProxyAsk, ProxyId, Stamp};
use tidegate_protocol::{Class, Span};

use crate::absurd::{distort, distortions, seeded};
use crate::scene::Scene;
use crate::script::{self, BURST, HOME, Script, amount};

const CAPACITY: f64 = BURST as f64 / 4.0;

/// A quiet region whose savings are full, and get no more deposits.
fn saved() -> Scene {
    let mut scene = Scene::serving(Script {
        demand: 1,
        lent: Rate::ZERO,
        deposit: Some(20),
        ..Script::borrowing()
    });
    scene.epochs(4);
    scene.script.deposit = Some(0);
    assert_eq!(level(&scene), CAPACITY);
    scene
}

fn level(scene: &Scene) -> f64 {
    scene.savings()[0].saved
}

fn asks(need: u64) -> Vec<Ask> {
    vec![Ask {
        budget: script::budget(0),
        class: Class::High,
        is_light: false,
        need: amount(need),
        least: amount(need.min(1)),
        step: amount(1),
        may_owe: false,
        wish: Amount(0),
    }]
}

fn stamp(scene: &mut Scene) -> Stamp {
    let sent = scene.now().wall;
    Stamp { sent, sender: 9 }
}

fn proxy_ask(scene: &mut Scene, need: u64) -> ProxyAsk {
    ProxyAsk {
        proxy: scene.call(0).proxy,
        stamp: stamp(scene),
        asks: asks(need),
    }
}

fn peer_ask(scene: &mut Scene, need: u64) -> PeerAsk {
    PeerAsk {
        from: script::id(1),
        to: script::id(HOME),
        stamp: stamp(scene),
        asks: asks(need),
    }
}

#[test]
fn an_advance_is_deducted_and_a_replay_gets_nothing() {
    let mut scene = saved();
    let (of_proxy, of_peer) = (proxy_ask(&mut scene, 40), peer_ask(&mut scene, 25));
    assert_eq!(
        scene.send(&of_proxy).unwrap().advances[0].amount,
        amount(40)
    );
    assert_eq!(scene.send(&of_peer).unwrap()[0].0, amount(25));
    assert_eq!(level(&scene), CAPACITY - 65.0);
    for _ in 0..4 {
        let before = level(&scene);
        assert_eq!(scene.send(&of_proxy).unwrap().advances, []);
        assert_eq!(scene.send(&of_peer).unwrap(), []);
        assert_eq!(level(&scene), before);
        scene.epochs(1);
    }
    let savings = scene.savings().remove(0);
    assert_eq!((savings.to_proxies, savings.to_peers), (40.0, 25.0));
    assert_eq!((savings.mean_wait_ms, savings.longest_wait_ms), (5, 8));
}

#[test]
fn an_ask_that_is_out_of_place_or_time_gets_nothing() {
    let mut scene = saved();
    let of_proxy: [fn(&mut ProxyAsk); 3] = [
        |ask| ask.proxy = ProxyId(1),
        |ask| ask.stamp.sent = ask.stamp.sent - Span::SECOND / 2,
        |ask| ask.stamp.sent = ask.stamp.sent + Span::SECOND / 2,
    ];
    for edit in of_proxy {
        let mut ask = proxy_ask(&mut scene, 40);
        edit(&mut ask);
        assert_eq!(scene.send(&ask).unwrap().advances, []);
    }
    let of_peer: [fn(&mut PeerAsk); 3] = [
        |ask| ask.from = script::id(99),
        |ask| ask.to = script::id(2),
        |ask| ask.stamp.sent = ask.stamp.sent - Span::SECOND * 2,
    ];
    for edit in of_peer {
        let mut ask = peer_ask(&mut scene, 40);
        edit(&mut ask);
        assert_eq!(scene.send(&ask).unwrap(), []);
    }
    assert_eq!(level(&scene), CAPACITY);
}

#[test]
fn a_need_that_the_savings_cannot_meet_is_fetched_from_a_peer() {
    let mut scene = saved();
    let ask = proxy_ask(&mut scene, 170);
    let advance = scene.send(&ask).unwrap().advances[0];
    assert!(advance.amount < amount(170) && advance.outlook > amount(100));

    scene.answer_calls();
    let mut again = proxy_ask(&mut scene, 0);
    again.asks[0].need = Amount(amount(170).0 - advance.amount.0);
    let rest = scene.send(&again).unwrap().advances[0].amount;
    assert_eq!(rest, again.asks[0].need);
    assert_eq!(scene.savings()[0].to_proxies, 170.0);
}

#[test]
fn a_region_saves_only_the_parts_of_the_proxies_that_say_they_do() {
    let mut scene = saved();
    scene.script.deposit = None;
    scene.epochs(2);
    assert!(scene.savings().iter().all(|it| it.capacity == 0.0));
    let ask = proxy_ask(&mut scene, 1);
    assert_eq!(scene.send(&ask).unwrap().advances, []);
}

// Overflow checks are on in the profile that tests are built with, so any overflow fails these.
proptest! {
    #![proptest_config(seeded(300))]

    #[test]
    fn an_absurd_ask_gets_no_more_than_was_saved(absurd in distortions()) {
        let mut scene = saved();
        let of_proxy = distort(proxy_ask(&mut scene, 40), &absurd);
        let of_peer = distort(peer_ask(&mut scene, 40), &absurd);
        let to_proxy = scene.send(&of_proxy).unwrap().advances.into_iter().map(|one| one.amount);
        let to_peer = scene.send(&of_peer).unwrap().into_iter().map(|(amount, _)| amount);
        let given: u64 = to_proxy.chain(to_peer).map(|amount| amount.0).sum();
        // One request may be on credit, and it costs the whole fleet's burst at most.
        let credit = if of_proxy.asks.iter().any(|ask| ask.may_owe) { 4.0 * CAPACITY } else { 0.0 };
        prop_assert!(given as f64 / 1e6 + level(&scene) <= CAPACITY + credit + 0.001);
        scene.epochs(2);
    }

    #[test]
    fn absurd_deposits_and_advances_never_overfill_the_savings(absurd in distortions()) {
        let mut scene = saved();
        (scene.absurd_proxy, scene.absurd_peer) = (absurd.clone(), absurd);
        for _ in 0..4 {
            let ask = proxy_ask(&mut scene, 170);
            scene.send(&ask).unwrap();
            scene.answer_calls();
            scene.epochs(1);
            prop_assert!(scene.savings().iter().all(|savings| savings.saved <= CAPACITY));
        }
    }
}
