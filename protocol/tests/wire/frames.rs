//! What the frame lets through, whatever it carries.

use proptest::prelude::*;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tidegate_protocol::KeyError;
use tidegate_protocol::limits::MESSAGE_BYTES;
use tidegate_protocol::wire::{Call, Exchange, Keyring, ProxyCall, WireError};

use crate::absurd::{distort, distortions, seeded};
use crate::contents::{KEY, full_call, full_exchange, greeting, keyring};

/// Any payload, sent as if it were an exchange.
#[derive(Serialize, Deserialize)]
struct Posing<T>(T);

impl<T: Serialize + DeserializeOwned> Call for Posing<T> {
    const KIND: u8 = Exchange::KIND;
    const PATH: &str = Exchange::PATH;
    type Reply = ();
}

fn signed(call: &impl Call) -> Vec<u8> {
    keyring().sign(call).0
}

fn read(bytes: &[u8]) -> Result<Exchange, WireError> {
    keyring().verify(bytes).map(|(exchange, _)| exchange)
}

#[test]
fn no_bit_can_change_unnoticed() {
    let sound = signed(&full_exchange());
    for bit in 0..sound.len() * 8 {
        let mut bytes = sound.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        let error = match bit / 8 {
            0 | 1 => WireError::Foreign,
            2 => WireError::Version(bytes[2]),
            _ => WireError::Signature,
        };
        assert_eq!(read(&bytes), Err(error), "bit {bit}");
    }
}

#[test]
fn a_message_that_is_cut_short_is_refused() {
    let sound = signed(&full_exchange());
    for length in 0..sound.len() {
        let read = read(&sound[..length]);
        assert!(
            matches!(read, Err(WireError::Foreign | WireError::Signature)),
            "{read:?}"
        );
    }
}

#[test]
fn a_genuine_message_is_read_only_as_its_own_kind() {
    assert_eq!(read(&signed(&full_call())), Err(WireError::Kind));
    assert_eq!(
        read(&signed(&Posing([0xff_u8; 20]))),
        Err(WireError::Malformed)
    );
}

#[test]
fn a_message_may_fill_the_limit_and_no_more() {
    let padded = |padding: usize| signed(&Posing((greeting(), "x".repeat(padding))));
    let room = MESSAGE_BYTES - (padded(MESSAGE_BYTES / 2).len() - MESSAGE_BYTES / 2);
    assert_eq!(read(&padded(room)), Ok(greeting()));
    assert_eq!(read(&padded(room + 1)), Err(WireError::TooLarge));
}

#[test]
fn space_around_a_key_is_no_part_of_it() {
    let from_a_file = Keyring::new("storefront", &format!(" {KEY}\r\n"), None).unwrap();
    assert_eq!(read(&from_a_file.sign(&greeting()).0), Ok(greeting()));
}

#[test]
fn a_key_that_is_missing_or_under_32_bytes_is_refused() {
    let short = format!(" {}\n", "k".repeat(31));
    for (key, alt, error) in [
        (" \n", KEY, Some(KeyError::Missing("TIDEGATE_KEY"))),
        (&short, KEY, Some(KeyError::Short("TIDEGATE_KEY"))),
        (KEY, &short, Some(KeyError::Short("TIDEGATE_KEY_ALT"))),
        (&"k".repeat(32), " ", None),
    ] {
        assert_eq!(Keyring::new("storefront", key, Some(alt)).err(), error);
    }
}

proptest! {
    #![proptest_config(seeded(128))]

    #[test]
    fn extreme_values_arrive_as_they_were_sent(distortions in distortions()) {
        let exchange = distort(full_exchange(), &distortions);
        prop_assert_eq!(read(&signed(&exchange)), Ok(exchange));
        let call = distort(full_call(), &distortions);
        prop_assert_eq!(keyring().verify::<ProxyCall>(&signed(&call)).unwrap().0, call);
    }
}
