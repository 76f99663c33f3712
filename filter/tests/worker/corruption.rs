//! Shared data that is damaged, or from a later release. It lasts as long as the process, so a
//! worker has to get over it unaided.

use proptest::prelude::*;
use proptest::sample::{Index, select};
use tidegate_protocol::{Class, Span};

use crate::absurd::seeded;
use crate::gateway::{Gateway, SLICE};

const VALUES: [&str; 4] = ["/bucket/", "/lease", "/schedule", "/inbox"];

const UNREADABLE: [fn(&mut Vec<u8>); 4] = [
    |value| value[0] += 1,
    Vec::clear,
    |value| value.truncate(value.len() / 2),
    |value| value[1..].fill(0xff),
];

/// A new worker in a proxy whose bucket is partly refilled, after `damage` to one of its values.
fn damaged(name: &str, damage: impl FnOnce(&mut Vec<u8>)) -> Gateway {
    let mut gateway = Gateway::busy(1);
    gateway.idle(Span::SECOND);
    let Gateway { mut data, now, .. } = gateway;
    let held = data.0.iter_mut().find(|(key, _)| key.contains(name));
    damage(&mut held.unwrap().1.0);
    Gateway::over(data, 2, now)
}

/// Whether it is back on its plan after a few epochs, admitting its slice and reporting its demand.
fn recovers(gateway: &mut Gateway) -> bool {
    gateway.flood(Span::from_secs(4));
    gateway.calls.clear();
    let admitted = gateway.flood(Span::from_secs(2));
    let mut counts = gateway.calls.iter().flat_map(|call| &call.counts);
    counts.any(|counts| !counts.budgets.is_empty()) && admitted >= 115 && gateway.slice() == SLICE
}

#[test]
fn an_unreadable_value_is_replaced() {
    for name in VALUES {
        for (index, damage) in UNREADABLE.into_iter().enumerate() {
            assert!(
                recovers(&mut damaged(name, damage)),
                "{name}, damage {index}"
            );
        }
    }
}

/// Each number in turn becomes 2^62, which as a time is a hundred thousand years off.
#[test]
fn a_value_with_a_number_that_no_worker_could_have_written_does_not_stick() {
    const FAR: [u8; 9] = [0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x40];
    for name in VALUES {
        let mut sound = Vec::new();
        damaged(name, |value| sound.clone_from(value));
        let varints: Vec<&[u8]> = sound.split_inclusive(|&byte| byte < 0x80).collect();
        for index in 1..varints.len() {
            let mut absurd = varints.clone();
            absurd[index] = &FAR;
            let mut gateway = damaged(name, |value| *value = absurd.concat());
            assert!(recovers(&mut gateway), "{name}, number {index}");
        }
    }
}

#[test]
fn an_unreadable_bucket_brings_no_new_burst() {
    assert!(damaged("/bucket/", |_| ()).drain(Class::High) > 50);
    for damage in UNREADABLE {
        assert_eq!(damaged("/bucket/", damage).drain(Class::High), 0);
    }
}

proptest! {
    #![proptest_config(seeded(600))]

    /// A run of set bits inside a varint makes it huge, and leaves the rest of the value readable.
    #[test]
    fn absurd_numbers_in_a_value_do_not_panic_or_bring_more_than_a_burst(
        name in select(&VALUES[..]),
        at: Index,
        run in 1..18_usize,
    ) {
        let mut gateway = damaged(name, |value| {
            let at = 1 + at.index(value.len() - 1);
            value.splice(at..at, vec![0xff; run]);
        });
        prop_assert!(gateway.drain(Class::High) <= 600);
        gateway.flood(Span::from_secs(3));
    }
}
