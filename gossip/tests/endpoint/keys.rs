//! Two keys at once, and neither in anything that an operator can see.

use tidegate_protocol::Span;
use tidegate_protocol::wire::{Keyring, WireError};

use crate::scene::Scene;
use crate::script::{FLEET, KEY, Script, keyring};

const NEW_KEY: &str = "the second secret that the fleet has";
const THIRD_KEY: &str = "a secret that the fleet has never had";

fn both(key: &str, alt: &str) -> Keyring {
    Keyring::new(FLEET, key, Some(alt)).unwrap()
}

#[test]
fn a_caller_is_answered_under_whichever_of_the_two_keys_it_has() {
    let mut scene = Scene::new(Script::borrowing(), both(KEY, NEW_KEY));
    for (key, error) in [
        (KEY, None),
        (NEW_KEY, None),
        (THIRD_KEY, Some(WireError::Signature)),
    ] {
        let (call, exchange) = (scene.call(0), scene.exchange(1));
        assert_eq!(scene.send_as(&keyring(key), &call).err(), error, "{key}");
        assert_eq!(
            scene.send_as(&keyring(key), &exchange).err(),
            error,
            "{key}"
        );
    }
}

#[test]
fn neighbouring_steps_of_a_rotation_work_as_one_key_does() {
    let steps = [
        keyring(KEY),
        both(KEY, NEW_KEY),
        both(NEW_KEY, KEY),
        keyring(NEW_KEY),
    ];
    let sealed = |endpoint: &Keyring, others: &Keyring| {
        let mut scene = Scene::new(Script::borrowing(), endpoint.clone());
        scene.keyring = others.clone();
        (scene.epochs(9), scene.problems())
    };
    let with_one_key = sealed(&steps[0], &steps[0]);
    assert_eq!(with_one_key.0.plans.len(), 2);
    for [earlier, later] in steps.array_windows() {
        assert_eq!(sealed(earlier, later), with_one_key);
        assert_eq!(sealed(later, earlier), with_one_key);
    }
}

#[test]
fn a_blank_second_key_is_no_key() {
    let mut scene = Scene::new(Script::borrowing(), both(KEY, " \n"));
    let call = scene.call(0);
    // HMAC pads its key with zeros, so this one signs as an empty key would.
    assert_eq!(
        scene.send_as(&keyring(&"\0".repeat(32)), &call).err(),
        Some(WireError::Signature)
    );
}

#[test]
fn nothing_that_can_be_printed_depends_on_the_keys() {
    let printed = |key: &str, alt: &str| {
        let mut scene = Scene::new(Script::borrowing(), both(key, alt));
        scene.keyring = keyring(key);
        scene.epochs(8);
        let call = scene.call(0);
        let error = scene.send_as(&keyring(THIRD_KEY), &call).unwrap_err();
        scene.wall = scene.wall + Span::from_millis(600);
        let now = scene.now();
        let ticket = scene.endpoint.poll(now).remove(0).ticket;
        format!(
            "{:?} {:?} {ticket:?} {error}",
            scene.endpoint,
            scene.status()
        )
    };
    assert_eq!(
        printed(KEY, NEW_KEY),
        printed(&"one more".repeat(4), &"and another".repeat(4))
    );
}
