//! This release reads every committed message, and writes the same bytes for it.

use std::fmt::Debug;

use tidegate_protocol::Span;
use tidegate_protocol::tokens::Amount;
use tidegate_protocol::wire::*;

use crate::clients;
use crate::contents::*;
use crate::sample::committed;

fn sample(name: &str, written: &[u8]) -> Vec<u8> {
    committed(&format!("wire/samples/v6/{name}.bin"), || written.to_vec())
}

#[track_caller]
fn assert_call<C: Call + PartialEq + Debug>(name: &str, call: &C) {
    let (written, _) = keyring().sign(call);
    let sample = sample(name, &written);
    assert_eq!(&keyring().verify::<C>(&sample).unwrap().0, call, "{name}");
    assert_eq!(written, sample, "{name}");
}

#[track_caller]
fn assert_reply<C: Call<Reply: PartialEq + Debug>>(name: &str, call: &C, reply: &C::Reply) {
    let (_, receipt) = keyring().sign(call);
    let written = keyring().sign_reply::<C>(reply, receipt.clone());
    let sample = sample(name, &written);
    let read = keyring().verify_reply::<C>(&sample, receipt);
    assert_eq!(read.as_ref(), Ok(reply), "{name}");
    assert_eq!(written, sample, "{name}");
}

#[test]
fn a_proxys_calls_keep_their_bytes() {
    assert_call("proxy-call-first", &first_call());
    assert_call("proxy-call-full", &full_call());
}

#[test]
fn each_answer_to_a_proxy_keeps_its_bytes() {
    let other_region = ProxyRefusal::OtherRegion("us-east".into());
    for (name, answer) in [
        ("stale", Answer::Stale),
        ("other-region", Answer::Refused(other_region)),
        (
            "roster-full",
            Answer::Refused(ProxyRefusal::RosterFull(1_000)),
        ),
        ("orders", Answer::Accepted(orders().into())),
    ] {
        assert_reply(
            &format!("proxy-reply-{name}"),
            &full_call(),
            &proxy_reply(answer),
        );
    }
}

#[test]
fn a_peers_calls_keep_their_bytes() {
    assert_call("peer-call-greeting", &greeting());
    assert_call("peer-call-full", &full_exchange());
}

#[test]
fn each_reply_to_a_peer_keeps_its_bytes() {
    for (name, reply) in [
        ("full", exchange_reply()),
        ("misdirected", peer_refusal(PeerRefusal::Misdirected)),
        ("stranger", peer_refusal(PeerRefusal::Stranger)),
        ("epoch-length", peer_refusal(PeerRefusal::EpochLength)),
        ("stale", peer_refusal(PeerRefusal::Stale)),
    ] {
        assert_reply(&format!("peer-reply-{name}"), &full_exchange(), &reply);
    }
}

#[test]
fn asks_and_advances_keep_their_bytes() {
    let Exchange { from, to, sent, .. } = greeting();
    let (proxy, stamp) = (full_call().proxy, Stamp { sent, sender: 77 });
    let call = ProxyAsk {
        proxy,
        stamp,
        asks: asks(),
    };
    let advance = Advance {
        amount: Amount(27_000_000),
        outlook: Amount(300_000_000),
        is_spent: true,
    };
    let reply = ProxyAdvances {
        advances: vec![advance; 2],
        pause: Span(600),
    };
    assert_call("proxy-call-ask", &call);
    assert_reply("proxy-reply-advances", &call, &reply);

    let call = PeerAsk {
        from,
        to,
        stamp,
        asks: asks(),
    };
    assert_call("peer-call-ask", &call);
    assert_reply("peer-reply-advances", &call, &vec![(Amount(7), spare()); 2]);
}

#[test]
fn a_heartbeat_keeps_its_bytes() {
    let Exchange {
        from,
        instance,
        sent,
        ..
    } = greeting();
    let beat = Heartbeat {
        region: from,
        instance,
        sent,
        is_serving: true,
    };
    assert_call("twin-call", &beat);
    assert_reply("twin-reply", &beat, &beat);
}

#[test]
fn calls_about_tabs_keep_their_bytes() {
    let (call, trade, reset) = (clients::tabs_call(), clients::trade(), clients::reset());
    assert_call("proxy-call-tabs", &call);
    assert_reply("proxy-reply-tabs", &call, &Some(clients::tabs_reply()));
    assert_call("peer-call-trade", &trade);
    assert_reply("peer-reply-trade", &trade, &trade);
    assert_call("twin-call-trade", &TwinTrade(trade));
    assert_call("reset-call", &reset);
    assert_reply("reset-reply", &reset, &true);
}

#[test]
fn calls_keep_their_paths() {
    assert_eq!([ProxyCall::PATH, Exchange::PATH], ["/v1/proxy", "/v1/peer"]);
}
