//! Messages that must change nothing: each run with them is compared to a run without.

use tidegate_protocol::status::{NoticeKind, ProblemKind, Status};
use tidegate_protocol::wire::{
    Answer, Call, Exchange, ExchangeReply, Heartbeat, Instance, Keyring, PeerRefusal, ProxyCall,
    ProxyRefusal, VERSION, WireError,
};
use tidegate_protocol::{Span, Time, limits};

use crate::scene::{Moment, Scene, Sealed};
use crate::script::{self, HOME, KEY, STAKE, Script, keyring};

const STRANGER: usize = 99;
const OTHER_KEY: &str = "a secret that this fleet does not have";

/// What the endpoint seals and shows while `stray` acts at every moment of six epochs. Problems
/// and unverified callers are left out, because a stray may rightly be named there.
fn history(mut stray: impl FnMut(&mut Scene, Moment)) -> Vec<(Sealed, Status)> {
    let mut scene = Scene::serving(Script::borrowing());
    let mut epoch = || {
        let (sealed, mut status) = (scene.epoch(&mut stray), scene.status());
        status.problems.clear();
        (status.notices).retain(|it| it.kind != NoticeKind::UnverifiedCaller);
        (sealed, status)
    };
    (0..6).map(|_| epoch()).collect()
}

fn undisturbed() -> Vec<(Sealed, Status)> {
    history(|_, _| ())
}

/// Sends, before the first peer does, its record with four times the loan.
fn generous_peer(
    keyring: Keyring,
    edit: impl Fn(&mut Exchange),
    outcome: Result<Option<PeerRefusal>, WireError>,
) -> impl FnMut(&mut Scene, Moment) {
    move |scene, moment| {
        if moment == Moment::Counted {
            let mut exchange = scene.exchange(1);
            exchange.records[0].entries[0].loans[0].rate = STAKE;
            edit(&mut exchange);
            let reply = scene.send_as(&keyring, &exchange);
            assert_eq!(reply.map(|reply| reply.refusal), outcome);
        }
    }
}

/// Calls as a third proxy, which would take a slice. The outcome is `None` if it is let in.
fn third_proxy(
    keyring: Keyring,
    edit: impl Fn(&mut ProxyCall),
    outcome: Result<Option<Answer>, WireError>,
) -> impl FnMut(&mut Scene, Moment) {
    move |scene, _| {
        let mut call = scene.call(2);
        edit(&mut call);
        let answer = scene.send_as(&keyring, &call).map(|reply| reply.answer);
        let rebuff = answer.map(|a| Some(a).filter(|a| !matches!(a, Answer::Accepted(_))));
        assert_eq!(rebuff, outcome);
    }
}

#[test]
fn the_same_messages_have_an_effect_when_they_are_in_order() {
    assert_ne!(
        history(generous_peer(keyring(KEY), |_| (), Ok(None))),
        undisturbed()
    );
    assert_ne!(
        history(third_proxy(keyring(KEY), |_| (), Ok(None))),
        undisturbed()
    );
}

#[test]
fn another_key_or_fleet_has_no_effect() {
    for (keyring, error) in [
        (keyring(OTHER_KEY), WireError::Signature),
        (
            Keyring::new("another-fleet", KEY, None).unwrap(),
            WireError::Fleet,
        ),
    ] {
        assert_eq!(
            history(generous_peer(keyring.clone(), |_| (), Err(error))),
            undisturbed()
        );
        assert_eq!(
            history(third_proxy(keyring, |_| (), Err(error))),
            undisturbed()
        );
    }
}

#[test]
fn a_peer_that_is_out_of_place_or_time_has_no_effect() {
    let cases: [(fn(&mut Exchange), _); 6] = [
        (|e| e.from = script::id(STRANGER), PeerRefusal::Stranger),
        (|e| e.from = script::id(HOME), PeerRefusal::Stranger),
        (|e| e.to = script::id(2), PeerRefusal::Misdirected),
        (
            |e| e.epoch_length = Span::from_secs(2),
            PeerRefusal::EpochLength,
        ),
        (|e| e.sent = e.sent - Span::from_secs(3), PeerRefusal::Stale),
        (|e| e.sent = Time::NEVER, PeerRefusal::Stale),
    ];
    for (edit, refusal) in cases {
        let stray = generous_peer(keyring(KEY), edit, Ok(Some(refusal)));
        assert_eq!(history(stray), undisturbed(), "{refusal:?}");
    }
}

#[test]
fn a_known_peer_cannot_pass_on_a_record_of_a_stranger_or_of_this_region_or_of_the_future() {
    let edits: [fn(&mut Exchange); 3] = [
        |e| e.records[0].origin = script::id(STRANGER),
        |e| e.records[0].origin = script::id(HOME),
        |e| e.records[0].epoch = e.records[0].epoch + 5,
    ];
    for edit in edits {
        assert_eq!(
            history(generous_peer(keyring(KEY), edit, Ok(None))),
            undisturbed()
        );
    }
}

#[test]
fn a_proxy_that_is_out_of_place_or_time_has_no_effect() {
    let elsewhere = Answer::Refused(ProxyRefusal::OtherRegion(script::name(HOME)));
    let cases: [(fn(&mut ProxyCall), _); 3] = [
        (|call| call.region = script::id(STRANGER), elsewhere),
        (|call| call.clock = None, Answer::Stale),
        (
            |call| call.clock = Some(call.sent - Span::from_secs(3)),
            Answer::Stale,
        ),
    ];
    for (edit, answer) in cases {
        assert_eq!(
            history(third_proxy(keyring(KEY), edit, Ok(Some(answer)))),
            undisturbed()
        );
    }
}

/// The tape holds the endpoint's own calls and replies too, so this reflects them.
#[test]
fn replaying_every_message_to_both_paths_has_no_effect() {
    let mut genuine = 0;
    let replayed = history(|scene, _| {
        for body in scene.tape.clone() {
            for path in [ProxyCall::PATH, Exchange::PATH] {
                genuine += usize::from(scene.post(path, &body).is_ok());
            }
        }
    });
    assert!(
        genuine > 100,
        "only {genuine} replays got past the signature"
    );
    assert_eq!(replayed, undisturbed());
}

#[test]
fn a_replay_does_not_keep_a_stopped_proxy_on_the_roster() {
    let mut scene = Scene::serving(Script::borrowing());
    let last_words = scene.call(1);
    scene.send(&last_words).unwrap();
    scene.script.proxies = 1;
    for _ in 0..6 {
        scene.epoch(|scene, _| assert_eq!(scene.send(&last_words).unwrap().answer, Answer::Stale));
    }
    assert_eq!(scene.status().proxies.len(), 1);
}

#[test]
fn a_reply_fits_only_its_own_call() {
    // Answers the call to the first peer with a loan of its whole stake, signed for `signed_for`.
    let answered = |signed_for: Option<usize>| {
        let mut scene = Scene::serving(Script::borrowing());
        let sealed = scene.epoch(|scene, moment| {
            if moment != Moment::Counted {
                return;
            }
            scene.wall = scene.wall + Span::from_millis(150);
            let now = scene.now();
            let calls = scene.endpoint.poll(now);
            let mut reply = ExchangeReply {
                exchange: scene.exchange(1),
                refusal: None,
                baselines: Vec::new(),
            };
            reply.exchange.records[0].entries[0].loans[0].rate = STAKE;
            let body = signed_for.map_or(calls[0].body.clone(), |peer| {
                let (_, receipt) = scene.keyring.verify::<Exchange>(&calls[peer].body).unwrap();
                scene.keyring.sign_reply::<Exchange>(&reply, receipt)
            });
            scene
                .endpoint
                .handle_reply(now, calls[0].ticket.clone(), Ok(&body));
        });
        sealed.limit(0)
    };
    assert_eq!(answered(Some(0)), STAKE.scale(9, 4));
    assert_eq!(answered(Some(1)), STAKE.scale(6, 4));
    assert_eq!(answered(None), STAKE.scale(6, 4), "the call, echoed");
}

#[test]
fn a_call_that_anyone_could_send_is_a_notice_and_never_a_problem() {
    let mut scene = Scene::serving(Script::borrowing());
    let (wrong_key, _) = keyring(OTHER_KEY).sign(&scene.call(2));
    let (other_version, _) = keyring(OTHER_KEY).sign_as(VERSION + 1, &scene.call(2));
    for (body, words) in [
        (wrong_key, "different keys"),
        (other_version, "different keys"),
        (vec![0; limits::MESSAGE_BYTES + 1], "fits in a message"),
    ] {
        for path in [ProxyCall::PATH, Exchange::PATH] {
            scene.post(path, &body).unwrap_err();
            scene.post(path, b"a health check").unwrap_err();
        }
        assert_eq!(scene.problems(), []);
        let now = scene.now();
        let [notice] = &scene.endpoint.notices(now)[..] else {
            panic!("not one notice for {words}");
        };
        assert_eq!(notice.kind, NoticeKind::UnverifiedCaller);
        assert!(notice.message.contains(words), "{notice:?}");
    }
    scene.epochs(6);
    let now = scene.now();
    assert_eq!(scene.endpoint.notices(now), []);
}

#[test]
fn a_proxy_that_has_the_key_and_another_fleet_is_a_problem() {
    let mut scene = Scene::serving(Script::borrowing());
    let (call, other_fleet) = (scene.call(2), Keyring::new("blue", KEY, None).unwrap());
    scene.send_as(&other_fleet, &call).unwrap_err();
    scene.send_as(&keyring(OTHER_KEY), &call).unwrap_err();
    assert_eq!(scene.problems(), [ProblemKind::Mismatch]);
}

/// Says at every moment that an older endpoint is serving.
fn older_twin(edit: impl Fn(&mut Heartbeat)) -> impl FnMut(&mut Scene, Moment) {
    move |scene, _| {
        let mut beat = Heartbeat {
            region: script::id(HOME),
            instance: Instance {
                started: Time(2),
                nonce: 2,
            },
            sent: scene.now().wall,
            is_serving: true,
        };
        edit(&mut beat);
        scene.send(&beat).unwrap();
    }
}

#[test]
fn a_heartbeat_stops_an_endpoint_only_if_it_is_fresh_and_of_its_region() {
    assert_ne!(history(older_twin(|_| ())), undisturbed());
    let strays: [fn(&mut Heartbeat); 3] = [
        |beat| beat.region = script::id(1),
        |beat| beat.sent = beat.sent - Span::from_secs(3),
        |beat| beat.sent = Time(u64::MAX),
    ];
    for stray in strays {
        assert_eq!(history(older_twin(stray)), undisturbed());
    }
}
