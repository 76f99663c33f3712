//! Tells a new ask from a replay, which would drain the savings for nothing.

use std::collections::BTreeSet;

use tidegate_protocol::Span;
use tidegate_protocol::wire::Stamp;

use crate::endpoint::clock::Clock;

/// More asks than this in one epoch get nothing.
const MOST: usize = 100_000;

/// The asks of the last epoch.
#[derive(Debug, Default)]
pub struct Stamps(BTreeSet<Stamp>);

impl Stamps {
    /// Whether the ask was sent within `age`, which is an epoch at most, and comes for the first time.
    pub fn admit(&mut self, stamp: Stamp, age: Span, clock: Clock) -> bool {
        self.forget_old(clock);
        stamp.sent.0.abs_diff(clock.now.wall.0) < age.0
            && self.0.len() < MOST
            && self.0.insert(stamp)
    }

    pub fn forget_old(&mut self, clock: Clock) {
        while (self.0.first()).is_some_and(|oldest| clock.now.wall - oldest.sent > clock.length) {
            self.0.pop_first();
        }
    }
}
