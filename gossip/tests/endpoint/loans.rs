//! Nobody lends more than a stake, whatever is claimed or proposed.

use proptest::prelude::*;
use tidegate_allocator::Rate;

use tidegate_protocol::wire::{Plan, Stage};

use crate::absurd::{distortions, seeded};
use crate::scene::{Moment, Scene, Sealed};
use crate::script::{self, KEY, STAKE, Script, keyring, loan};

fn sealed(script: Script) -> Sealed {
    Scene::serving(script).epochs(1)
}

#[test]
fn a_proposal_within_the_stake_is_sealed_as_it_is() {
    let proposed = [(1, STAKE.scale(1, 2)), (2, STAKE.scale(1, 4))];
    let sealed = sealed(Script::lending(&proposed));
    assert_eq!(sealed.loans(), proposed.map(loan));
    assert_eq!(sealed.limit(0), STAKE.scale(1, 4));
}

#[test]
fn a_proposal_beyond_the_stake_is_cut_to_it_in_proportion() {
    for larger in [STAKE.scale(3, 1), Rate::from_rpm(9_000_000_000)] {
        let sealed = sealed(Script::lending(&[(1, larger), (2, larger.scale(1, 3))]));
        let cut = [(1, STAKE.scale(3, 4)), (2, STAKE.scale(1, 4))];
        assert_eq!(sealed.loans(), cut.map(loan));
        assert_eq!(sealed.limit(0), Rate::ZERO);
    }
}

#[test]
fn only_the_first_proposal_for_an_epoch_is_sealed() {
    let mut scene = Scene::serving(Script::lending(&[]));
    scene.script.proposed = None;
    let view = scene.epochs(1).view.unwrap();
    let (first, second) = ((1, STAKE.scale(1, 3)), (2, STAKE.scale(1, 2)));
    for (proxy, proposed) in [(0, first), (1, second), (0, second)] {
        let mut call = scene.call(proxy);
        call.proposal = Script::lending(&[proposed]).proposal(&view);
        scene.send(&call).unwrap();
    }
    assert_eq!(scene.epochs(1).loans(), [loan(first)]);
}

#[test]
fn a_proposal_that_comes_after_the_record_is_sealed_lends_nothing() {
    let mut scene = Scene::serving(Script::lending(&[]));
    scene.script.proposed = None;
    let view = scene.epochs(1).view.unwrap();
    let sealed = scene.epoch(|scene, moment| {
        if moment == Moment::Exchanged {
            let mut call = scene.call(0);
            call.proposal = Script::lending(&[(1, STAKE)]).proposal(&view);
            scene.send(&call).unwrap();
        }
    });
    assert_eq!((sealed.lent(), sealed.limit(0)), (Rate::ZERO, STAKE));
    assert_eq!(scene.epochs(1).lent(), Rate::ZERO);
}

#[test]
fn a_peer_lends_no_more_than_its_stake() {
    let lent = Rate::MAX;
    assert_eq!(
        sealed(Script {
            lent,
            ..Script::borrowing()
        })
        .limit(0),
        STAKE.scale(3, 1)
    );
}

#[test]
fn a_peers_second_record_for_an_epoch_is_ignored() {
    let sealed = Scene::serving(Script::borrowing()).epoch(|scene, moment| {
        if moment == Moment::Exchanged {
            let mut exchange = scene.exchange(1);
            exchange.records[0].entries[0].loans[0].rate = STAKE;
            assert_eq!(scene.send(&exchange).unwrap().refusal, None);
        }
    });
    assert_eq!(sealed.limit(0), STAKE.scale(6, 4));
}

fn scripts() -> impl Strategy<Value = Script> {
    prop_oneof![
        Just(Script::borrowing()),
        Just(Script::lending(&[(1, STAKE.scale(1, 2))]))
    ]
}

/// Runs three epochs, in each of which the region's limit and loans come to `most` at most.
fn assert_within(scene: &mut Scene, most: Rate) -> Result<(), TestCaseError> {
    for _ in 0..3 {
        let sealed = scene.epoch(|scene, _| drop(scene.status()));
        prop_assert!(sealed.lent() <= STAKE, "{sealed:?}");
        prop_assert!(sealed.limit(0) + sealed.lent() <= most, "{sealed:?}");
    }
    Ok(())
}

// Overflow checks are on in the profile that tests are built with, so any overflow fails these.
proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn an_absurd_peer_adds_at_most_its_own_stake(script in scripts(), absurd in distortions()) {
        let honest_loan = script.lent;
        let mut scene = Scene::serving(script);
        scene.absurd_peer = absurd;
        assert_within(&mut scene, STAKE + honest_loan + STAKE)?;
    }

    #[test]
    fn an_absurd_proxy_adds_nothing(script in scripts(), absurd in distortions()) {
        let honest_loans = script.lent + script.lent;
        let mut scene = Scene::serving(script);
        scene.absurd_proxy = absurd;
        assert_within(&mut scene, STAKE + honest_loans)?;
    }

    /// The first proxy is the one that teaches the catalog, so here the stakes are absurd too.
    #[test]
    fn an_absurd_catalog_leaves_the_endpoint_answering(script in scripts(), absurd in distortions()) {
        let mut scene = Scene::new(script, keyring(KEY));
        scene.absurd_proxy = absurd;
        scene.epochs(6);
        prop_assert!(scene.status().proxies.iter().any(|proxy| proxy.name == "proxy-1"));
    }
}

#[test]
fn a_bridge_leaves_room_for_a_proxy_that_is_on_the_fallback_of_the_plan_before() {
    for demand in [0, 100] {
        let mut scene = Scene::serving(Script {
            proxies: 1,
            demand,
            ..Script::borrowing()
        });
        let before = scene.epochs(1).plans.remove(0);
        scene.script.proxies = 2;
        let after = scene.epochs(1).plans.remove(1);
        let rate = |plan: &Plan, stage| plan.rate(script::budget(0), STAKE, stage);
        assert!(rate(&after, Stage::Planned) > Rate::ZERO);
        assert!(rate(&before, Stage::Fallback) + rate(&after, Stage::Bridge) <= STAKE);
    }
}
