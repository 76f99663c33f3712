//! Replies that are forged, misplaced, or genuine and absurd.

use proptest::prelude::*;
use tidegate_allocator::Rate;
use tidegate_filter::CallError;
use tidegate_protocol::Span;
use tidegate_protocol::wire::{Keyring, ProxyCall, WireError};

use crate::absurd::{distortions, seeded};
use crate::gateway::{Gateway, SLICE, keyring};

const BUDGET: Rate = Rate::from_rpm(9_000);
const STAKE: Rate = Rate::from_rpm(6_000);

#[test]
fn a_flooded_proxy_admits_its_slice() {
    let mut gateway = Gateway::busy(1);
    assert_eq!(gateway.slice(), SLICE);
    gateway.flood(Span::from_secs(5));
    let admitted = gateway.flood(Span::from_secs(10));
    assert!((690..=710).contains(&admitted), "{admitted}");
}

#[test]
fn only_the_reply_to_the_call_at_hand_is_obeyed() {
    let mut gateway = Gateway::busy(1);
    gateway.idle(Span::from_millis(500));
    let (earlier, callout) = (gateway.next_callout(), gateway.next_callout());
    let (reply, receipt) = gateway.reply(&callout);
    let (_, earlier_receipt) = gateway.reply(&earlier);
    let stranger =
        Keyring::new("storefront", "a secret that this fleet does not have", None).unwrap();
    let (_, strangers_receipt) = stranger.sign(&gateway.calls[0]);
    let other_fleet = Keyring::new(
        "another-fleet",
        "a secret that this fleet does not have",
        None,
    )
    .unwrap();
    let signed = |by: &Keyring, receipt| by.sign_reply::<ProxyCall>(&reply, receipt);

    let before = gateway.data.0.clone();
    for (body, error) in [
        (signed(&keyring(), earlier_receipt), WireError::Signature),
        (signed(&stranger, strangers_receipt), WireError::Signature),
        (signed(&other_fleet, receipt.clone()), WireError::Fleet),
        (callout.body.clone(), WireError::Signature),
        (b"<html>It works!</html>".to_vec(), WireError::Foreign),
    ] {
        let outcome = gateway.conclude(callout.clone(), &body);
        assert_eq!(outcome, Err(CallError::Reply(error)));
        assert_eq!(gateway.data.0, before);
    }
    assert_eq!(
        gateway.conclude(callout, &signed(&keyring(), receipt)),
        Ok(())
    );
    assert_ne!(
        gateway.data.0, before,
        "the genuine reply has a plan to store"
    );
}

// Overflow checks are on in the profile that tests are built with, so any overflow fails these.
proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn absurd_replies_never_take_a_proxy_past_the_whole_budget(absurd in distortions()) {
        let mut gateway = Gateway::busy(1);
        gateway.absurd = absurd;
        for _ in 0..16 {
            gateway.flood(Span::from_millis(250));
            prop_assert!(gateway.slice().total() <= BUDGET, "{:?}", gateway.slice());
        }
    }

    #[test]
    fn absurd_reports_never_make_it_propose_more_than_the_stake(absurd in distortions()) {
        let mut gateway = Gateway::busy(1);
        gateway.absurd = absurd;
        gateway.idle(Span::from_secs(3));
        let proposals = gateway.calls.iter().flat_map(|call| &call.proposal);
        let proposed: Vec<_> = proposals.flat_map(|proposal| &proposal.budgets).collect();
        prop_assert!(!proposed.is_empty());
        for proposed in proposed {
            prop_assert!(proposed.loans.iter().map(|loan| loan.rate).sum::<Rate>() <= STAKE);
            let split = proposed.split.iter().flatten().map(|part| part.total());
            prop_assert!(split.sum::<Rate>() <= BUDGET);
        }
    }

    /// An absurd reply may have named the longest epoch, and a plan runs two of those ahead.
    #[test]
    fn a_proxy_recovers_once_the_replies_make_sense(absurd in distortions()) {
        let mut gateway = Gateway::busy(1);
        gateway.absurd = absurd;
        gateway.flood(Span::from_secs(3));
        gateway.absurd.clear();
        gateway.idle(Span::from_secs(25));
        prop_assert_eq!(gateway.slice(), SLICE);
        prop_assert!(gateway.flood(Span::SECOND) >= 70);
    }
}
