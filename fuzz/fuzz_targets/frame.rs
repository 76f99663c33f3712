//! Any bytes as a frame, and as a signed payload. What is read must survive being written again.

#![no_main]

use std::fmt::Debug;

use libfuzzer_sys::fuzz_target;
use tidegate_fuzz::{Forgery, Kind, Topic, keyring};
use tidegate_protocol::wire::{
    Call, Exchange, Heartbeat, Keyring, PeerAsk, ProxyAsk, ProxyCall, ResetCall, TabsCall, Trade,
};

const PROXY_CALL: &[u8] =
    include_bytes!("../../protocol/tests/wire/samples/v6/proxy-call-first.bin");

fuzz_target!(|frame: &[u8]| {
    let key = "a key that has signed none of the seeds";
    let stranger = Keyring::new("storefront", key, None).unwrap();
    assert!(stranger.verify::<Exchange>(frame).is_err());
    let Some(forgery) = Forgery::from_frame(frame) else {
        return;
    };
    match (forgery.kind, forgery.topic) {
        (Kind::ProxyCall, Topic::Epoch) => call_survives::<ProxyCall>(forgery),
        (Kind::ProxyCall, Topic::Advances) => call_survives::<ProxyAsk>(forgery),
        (Kind::PeerCall, Topic::Epoch) => call_survives::<Exchange>(forgery),
        (Kind::PeerCall, Topic::Advances) => call_survives::<PeerAsk>(forgery),
        (Kind::ProxyReply, Topic::Epoch) => reply_survives::<ProxyCall>(forgery),
        (Kind::ProxyReply, Topic::Advances) => reply_survives::<ProxyAsk>(forgery),
        (Kind::PeerReply, Topic::Epoch) => reply_survives::<Exchange>(forgery),
        (Kind::PeerReply, Topic::Advances) => reply_survives::<PeerAsk>(forgery),
        (Kind::PeerCall, Topic::Twins) => call_survives::<Heartbeat>(forgery),
        (_, Topic::Twins) => reply_survives::<Heartbeat>(forgery),
        (Kind::ProxyCall, Topic::Tabs) => call_survives::<TabsCall>(forgery),
        (Kind::ProxyReply, Topic::Tabs) => reply_survives::<TabsCall>(forgery),
        (Kind::PeerCall, Topic::Tabs) => call_survives::<Trade>(forgery),
        (Kind::PeerReply, Topic::Tabs) => reply_survives::<Trade>(forgery),
        (_, Topic::Reset) => call_survives::<ResetCall>(forgery),
    }
});

fn call_survives<C: Call + PartialEq + Debug>(forgery: Forgery<'_>) {
    let keyring = keyring();
    if let Ok((call, _)) = keyring.verify::<C>(&forgery.call()) {
        assert_eq!(keyring.verify::<C>(&keyring.sign(&call).0).unwrap().0, call);
    }
}

fn reply_survives<C: Call<Reply: PartialEq + Debug>>(forgery: Forgery<'_>) {
    let keyring = keyring();
    let (_, receipt) = keyring.verify::<ProxyCall>(PROXY_CALL).unwrap();
    if let Ok(reply) = keyring.verify_reply::<C>(&forgery.reply(receipt.clone()), receipt.clone()) {
        let again = keyring.sign_reply::<C>(&reply, receipt.clone());
        assert_eq!(keyring.verify_reply::<C>(&again, receipt), Ok(reply));
    }
}
